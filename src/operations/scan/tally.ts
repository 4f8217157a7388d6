import { isAscii, isUtf8 } from 'node:buffer';
import { LATIN1, UTF8 } from '../../codec/charsets.js';
import { likelyLayouts } from '../../codec/layout.js';
import { lengthOf, type Cell } from '../../db/cells.js';
import type { Column } from '../../db/schema.js';
import type { Counts } from '../../ledger/counts.js';
import { asNarrow, charsetOf } from '../../values/text.js';
import { classify, isDoubtful, isEncoded } from './classify.js';
import { compressionOf, embeddedBytes, isLatin1Text, longStringsOf, uuidOrdersOf } from './inside.js';

/** The longest BINARY(n). */
const LONGEST_FIXED = 255;

/** No more paths than this are counted in a column's documents. */
const MOST_PATHS = 20;

/** What is noted of a column besides its counts. */
export interface Observer {
  /** Those that have been counted so far. */
  paths: Set<string>;
  see?(row: number, isEncoded: boolean | undefined): void;
}

function tallyFields(text: string, { paths }: Observer, add: (name: string, amount?: number) => void): void {
  for (const [path, value] of longStringsOf(text)) {
    const { kind, readings } = classify(value, undefined);
    const isSure = kind !== 'text' && kind !== 'binary';
    if (isSure && paths.size < MOST_PATHS) paths.add(path);
    if (!paths.has(path)) continue;
    add(`field ${path} values`);
    if (!isSure) continue;
    const [{ codec, compression, repairs }] = readings;
    add(`field ${path} form ${[codec, compression ?? []].flat().join('+')}`);
    for (const repair of repairs) add(`field ${path} repair ${repair}`);
  }
}

/** Counts what some cells seem to be. Each stands for `weight` of the column's. */
export function tallyCells(
  column: Column,
  cells: Cell[],
  weight: number,
  observer: Observer,
): Counts<string> {
  const counts: Counts<string> = {};
  const add = (name: string, amount = 1): void => void (counts[name] = (counts[name] ?? 0) + amount * weight);
  const charset = charsetOf(column);
  for (const [row, cell] of cells.entries()) {
    add('bytes', lengthOf(cell));
    if (!Buffer.isBuffer(cell) || cell.length === 0) continue;
    const text = asNarrow(cell, charset);
    const guess = classify(cell, charset);
    const { kind, readings } = guess;
    observer.see?.(row, isEncoded(text, guess));
    const sure = kind !== 'text' && kind !== 'binary';
    add('values');
    add(`kind ${kind}`);
    const compression = sure ? readings[0].compression : compressionOf(cell);
    if (compression) add(`compressed ${compression}`);
    if (sure && readings[0].inner) add(`inner ${readings[0].inner}`);
    if (kind === 'text') tallyFields((charset ?? UTF8).decode(cell) ?? '', observer, add);
    if (charset === LATIN1 && !isAscii(cell)) add(isUtf8(cell) ? 'utf8' : 'declared latin1');
    if (!charset && !sure) {
      for (const order of uuidOrdersOf(cell)) add(`order ${order}`);
      if (isLatin1Text(cell)) add('latin1');
      else if (kind === 'text' && !isAscii(cell)) add('utf8');
    }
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
