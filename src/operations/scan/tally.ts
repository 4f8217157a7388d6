import { likelyLayouts } from '../../codec/layout.js';
import { lengthOf, type Cell } from '../../db/cells.js';
import type { Column } from '../../db/schema.js';
import type { Counts } from '../../ledger/counts.js';
import { asNarrow, charsetOf } from '../../values/text.js';
import { classify, isDoubtful } from './classify.js';
import { compressionOf, embeddedBytes } from './inside.js';

/** The longest BINARY(n). */
const LONGEST_FIXED = 255;

/** Counts what some cells seem to be. Each stands for `weight` of the column's. */
export function tallyCells(column: Column, cells: Cell[], weight: number): Counts<string> {
  const counts: Counts<string> = {};
  const add = (name: string, amount = 1): void => void (counts[name] = (counts[name] ?? 0) + amount * weight);
  const charset = charsetOf(column);
  for (const cell of cells) {
    add('bytes', lengthOf(cell));
    if (!Buffer.isBuffer(cell) || cell.length === 0) continue;
    const text = asNarrow(cell, charset);
    const { kind, readings } = classify(cell, charset);
    const sure = kind !== 'text' && kind !== 'binary';
    add('values');
    add(`kind ${kind}`);
    const compression = sure ? readings[0].compression : compressionOf(cell);
    if (compression) add(compression);
    if (kind === 'text') add('embedded', (embeddedBytes(text) * cell.length) / text.length);
    if (sure) add(`sure ${readings[0].codec}`);
    else if (readings.some(({ repairs }) => repairs.length === 0)) add('decodable');
    for (const reading of readings) {
      const { codec, repairs, decodedBytes, decodedIsText } = reading;
      // Almost any word decodes once it is padded, so a repair counts only for a value that has other evidence.
      if (!sure && repairs.length > 0 && codec !== 'base64url') continue;
      if (!repairs.includes('url-safe')) add(`${codec} from ${kind}`);
      if (kind === 'text' && !repairs.includes('url-safe') && isDoubtful(text, reading))
        add(`${codec} doubtful`);
      if (decodedBytes <= LONGEST_FIXED && kind !== 'data-uri') add(`${codec} length ${decodedBytes}`);
      add(`${codec} values`);
      add(`${codec} saved`, cell.length - decodedBytes);
      if (decodedIsText) add(`${codec} text`);
      for (const repair of repairs) add(`${codec} repair ${repair}`);
    }
    if (sure && cell.includes(0x0a)) {
      const [{ wrap, newline }] = likelyLayouts(text, readings[0].codec);
      if (wrap > 0 && wrap <= 1000) add(`wrap ${wrap}`);
      if (newline === '\r\n') add('crlf');
    }
  }
  return counts;
}
