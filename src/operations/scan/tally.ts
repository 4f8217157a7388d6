import { narrow } from '../../codec/charsets.js';
import { likelyLayouts } from '../../codec/layout.js';
import { REPAIRS, type CodecName, type RepairName } from '../../codec/types.js';
import { lengthOf, type Cell } from '../../db/reader.js';
import type { Column } from '../../db/schema.js';
import type { Counts } from '../../ledger/ranges.js';
import { charsetOf } from '../../values/transform.js';
import { classify, type Kind } from './classify.js';

export interface Contents {
  /** `unsure`: the values decode, but so do short words, digests and UUIDs. */
  holds: Kind | 'mixed' | 'unsure' | 'empty';
  /** Of the values that are neither NULL nor empty, from 0 to 1. */
  shares: Partial<Record<Kind, number>>;
  bytes: number;
  /** For encoded values. */
  codec?: CodecName;
  /** Characters per line, or 0 for one line. */
  wrap?: number;
  crlf?: boolean;
  /** The repairs that some of them need. */
  repairs?: RepairName[];
  decodesTo?: 'text' | 'binary' | 'mixed';
  savedBytes?: number;
}

/** Counts what some cells seem to be. Each stands for `weight` of the column's. */
export function tallyCells(column: Column, cells: Cell[], weight: number): Counts {
  const counts: Counts = {};
  const add = (name: string, amount = 1): void => void (counts[name] = (counts[name] ?? 0) + amount * weight);
  const charset = charsetOf(column);
  for (const cell of cells) {
    add('bytes', lengthOf(cell));
    if (!Buffer.isBuffer(cell) || cell.length === 0) continue;
    const { kind, readings } = classify(cell, charset);
    const sure = kind !== 'text' && kind !== 'binary';
    add('values');
    add(`kind ${kind}`);
    if (sure) add(`sure ${readings[0].codec}`);
    else if (readings.some(({ repairs }) => repairs.length === 0)) add('decodable');
    for (const { codec, repairs, decodedBytes, decodedIsText } of readings) {
      // Almost any word decodes once it is padded, so a repair counts only for a value that has other evidence.
      if (!sure && repairs.length > 0 && codec !== 'base64url') continue;
      if (!repairs.includes('url-safe')) add(`${codec} from ${kind}`);
      add(`${codec} values`);
      add(`${codec} saved`, cell.length - decodedBytes);
      if (decodedIsText) add(`${codec} text`);
      for (const repair of repairs) add(`${codec} repair ${repair}`);
    }
    if (sure && cell.includes(0x0a)) {
      const [{ wrap, newline }] = likelyLayouts(
        charset?.wide ? narrow(cell, charset) : cell,
        readings[0].codec,
      );
      if (wrap > 0 && wrap <= 1000) add(`wrap ${wrap}`);
      if (newline === '\r\n') add('crlf');
    }
  }
  return counts;
}

const KINDS: Kind[] = ['binary', 'text', 'base64', 'base64url', 'base32', 'hex', 'data-uri', 'twice-encoded'];
const CODECS: CodecName[] = ['base64', 'base64url', 'base32', 'hex'];

/** A kind with this share names the column. A few damaged values do not make it a mix. */
const MOST = 0.95;
/** Less evidence than this turns up by chance among words and ids. */
const CHANCE = 0.1;

export function summarise(counts: Counts): Contents {
  const count = (name: string): number => counts[name] ?? 0;
  const total = count('values');
  const bytes = Math.round(count('bytes'));
  if (total === 0) return { holds: 'empty', shares: {}, bytes };

  const byKind = Object.fromEntries(KINDS.map((kind) => [kind, count(`kind ${kind}`)])) as Record<
    Kind,
    number
  >;
  const sure = total - byKind.text - byKind.binary;
  const hasEvidence = sure >= CHANCE * total || (sure > 0 && count('decodable') < CHANCE * total);
  const fitting = (name: CodecName): number => count(`${name} values`) - count(`${name} repair url-safe`);
  const [codec] = hasEvidence
    ? CODECS.filter((name) => count(`sure ${name}`) > 0).sort((a, b) => fitting(b) - fitting(a))
    : [];
  if (codec) {
    // Values that the column's codec decodes count toward it, even if they look like less on their own.
    for (const kind of [
      'text',
      ...CODECS.filter((other) => other !== codec && (other !== 'hex' || count('sure hex') < CHANCE * total)),
    ] as const) {
      byKind[codec] += count(`${codec} from ${kind}`);
      byKind[kind] -= count(`${codec} from ${kind}`);
    }
  } else {
    for (const kind of KINDS.slice(2)) [byKind.text, byKind[kind]] = [byKind.text + byKind[kind], 0];
  }
  const ranked = KINDS.filter((kind) => byKind[kind] > 1e-6).sort((a, b) => byKind[b] - byKind[a]);
  const shares = Object.fromEntries(
    ranked.map((kind) => [kind, Math.round((1e4 * byKind[kind]) / total) / 1e4]),
  );
  const holds = byKind[ranked[0]] >= MOST * total ? ranked[0] : 'mixed';
  if (!codec) return { holds: count('decodable') + sure >= MOST * total ? 'unsure' : holds, shares, bytes };
  if (holds === 'text' || holds === 'binary') return { holds, shares, bytes };

  const [wrap] = Object.keys(counts)
    .filter((name) => name.startsWith('wrap '))
    .sort((a, b) => count(b) - count(a));
  const textShare = count(`${codec} text`) / count(`${codec} values`);
  return {
    holds,
    shares,
    bytes,
    codec,
    wrap: wrap ? Number(wrap.slice('wrap '.length)) : 0,
    crlf: count('crlf') > 0,
    repairs: REPAIRS.filter((repair) => count(`${codec} repair ${repair}`) > 0),
    decodesTo: textShare >= MOST ? 'text' : textShare <= 1 - MOST ? 'binary' : 'mixed',
    savedBytes: Math.round(count(`${codec} saved`)),
  };
}
