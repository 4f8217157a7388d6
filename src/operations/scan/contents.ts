/** From the counts of a column's values to a judgement of the column. */
import { CODEC_NAMES, type CodecName } from '../../codec/codecs.js';
import type { CompressionName } from '../../codec/compression.js';
import { REPAIRS, type RepairName } from '../../codec/types.js';
import type { Column } from '../../db/schema.js';
import type { Counts } from '../../ledger/counts.js';
import type { Kind } from './classify.js';

export interface Contents {
  /** `unsure`: the values decode, but so do short words, digests and UUIDs. The last two cannot be converted. */
  holds: Kind | 'mixed' | 'unsure' | 'empty' | 'json' | 'large-object';
  /** Of the values that are neither NULL nor empty, from 0 to 1. `unsure` ones decode with `codec`, but may be words. */
  shares: Partial<Record<Kind | 'unsure', number>>;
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
  /** Where every value decodes to the same few bytes, as digests, tokens and UUIDs do: how, and to how many. */
  oneLength?: { codec: CodecName; bytes: number };
  /** The shares of the values that are compressed, as stored or once decoded. */
  compressed?: Partial<Record<CompressionName, number>>;
  /** All the layers that most values have, as `--codec` takes them: `base64`, `gzip` or `base64+gzip`. */
  form?: string;
  /** For a binary column: it holds text in Latin-1, or UUIDs in this order. `withUtf8` says that some text is UTF-8.
   * With `isDeclared` it is a latin1 text column, which has such text. */
  latin1?: { withUtf8: boolean; isDeclared?: boolean };
  uuidOrder?: CodecName;
  /** The encoded strings within JSON documents. */
  jsonFields?: { path: string; form: string; repairs: RepairName[] }[];
  /** The share of the bytes that lies in data: URIs within other text, such as HTML or JSON. */
  embeddedDataUris?: number;
}

/** A UUID shows nothing of whether it is meant as encoded bytes. */
const JUDGED_CODECS = CODEC_NAMES.filter((name) => !name.startsWith('uuid'));
const KINDS: Kind[] = ['binary', 'text', ...JUDGED_CODECS, 'data-uri', 'twice-encoded'];

/** A kind with this share names the column. A few damaged values do not make it a mix. */
const MOST = 0.95;
/** Less evidence than this turns up by chance among words and ids. */
const CHANCE = 0.1;

function judge(counts: Counts<string>): Contents {
  const count = (name: string): number => counts[name] ?? 0;
  const total = count('values');
  const bytes = Math.round(count('bytes'));
  if (total === 0) return { holds: 'empty', shares: {}, bytes };

  const all = [...KINDS, 'unsure' as const];
  const byKind = Object.fromEntries(all.map((kind) => [kind, count(`kind ${kind}`)]));
  const sure = total - byKind.text - byKind.binary;
  const hasEvidence = sure >= CHANCE * total || (sure > 0 && count('decodable') < CHANCE * total);
  const fitting = (name: CodecName): number => count(`${name} values`) - count(`${name} repair url-safe`);
  const [codec] = hasEvidence
    ? JUDGED_CODECS.filter((name) => count(`sure ${name}`) > 0).sort((a, b) => fitting(b) - fitting(a))
    : [];
  if (codec) {
    // Values that the column's codec decodes count toward it, even if they look like less on their own.
    for (const kind of [
      'text',
      ...JUDGED_CODECS.filter(
        (other) => other !== codec && (other !== 'hex' || count('sure hex') < CHANCE * total),
      ),
    ] as const) {
      byKind[codec] += count(`${codec} from ${kind}`);
      byKind[kind] -= count(`${codec} from ${kind}`);
    }
    byKind.unsure = count(`${codec} doubtful`);
    byKind[codec] -= byKind.unsure;
  } else {
    for (const kind of KINDS.slice(2)) [byKind.text, byKind[kind]] = [byKind.text + byKind[kind], 0];
  }
  const ranked = all.filter((kind) => byKind[kind] > 1e-6).sort((a, b) => byKind[b] - byKind[a]);
  const shares = Object.fromEntries(ranked.map((kind) => [kind, share(byKind[kind], total)]));
  const holds = byKind[ranked[0]] >= MOST * total ? ranked[0] : 'mixed';
  if (!codec) return { holds: count('decodable') + sure >= MOST * total ? 'unsure' : holds, shares, bytes };
  if (holds === 'text' || holds === 'binary') return { holds, shares, bytes };

  const [wrap = 0] = rankedUnder(counts, 'wrap ')[0] ?? [];
  const textShare = count(`${codec} text`) / count(`${codec} values`);
  return {
    holds,
    shares,
    bytes,
    codec,
    wrap: Number(wrap),
    crlf: count('crlf') > 0,
    repairs: REPAIRS.filter((repair) => count(`${codec} repair ${repair}`) > 0),
    decodesTo: textShare >= MOST ? 'text' : textShare <= 1 - MOST ? 'binary' : 'mixed',
    savedBytes: Math.round(count(`${codec} saved`)),
  };
}

const share = (part: number, whole: number): number => Math.round((1e4 * part) / whole) / 1e4;

function oneLengthOf(counts: Counts<string>, codec: CodecName, total: number): Contents['oneLength'] {
  const prefix = `${codec} length `;
  const [label, ...others] = Object.keys(counts).filter((name) => name.startsWith(prefix));
  // Weighted counts are not exact.
  if (label === undefined || others.length > 0 || total < 2 || total - (counts[label] ?? 0) > 1e-3)
    return undefined;
  return { codec, bytes: Number(label.slice(prefix.length)) };
}

/** Hex of fewer bytes is as likely a number. */
const SHORTEST_DIGEST = 16;

/** Columns that hold bytes or text in a form that colcodec does not convert. */
export function otherForm({ family, variant }: Column): 'json' | 'large-object' | undefined {
  return family === 'json' ? 'json' : variant === 'large-object' ? variant : undefined;
}

/** What follows `prefix` in the names of some counts, the largest count first. */
function rankedUnder(counts: Counts<string>, prefix: string): [name: string, count: number][] {
  return Object.entries(counts)
    .flatMap(([label, count = 0]): [string, number][] =>
      label.startsWith(prefix) ? [[label.slice(prefix.length), count]] : [],
    )
    .sort(([, a], [, b]) => b - a);
}

/** The one of them that this share of `total` has, if there is one. */
function usual(counts: Counts<string>, prefix: string, total: number, share = MOST): string | undefined {
  const [name, count = 0] = rankedUnder(counts, prefix)[0] ?? [];
  return count >= share * total ? name : undefined;
}

function jsonFieldsOf(counts: Counts<string>): Contents['jsonFields'] {
  const fields = rankedUnder(counts, 'field ').flatMap(([label, total]) => {
    const [path, what] = label.split(' ');
    const form = what === 'values' && usual(counts, `field ${path} form `, total);
    const repairs = REPAIRS.filter((repair) => counts[`field ${path} repair ${repair}`]);
    return form ? { path, form, repairs } : [];
  });
  return fields.length > 0 ? fields : undefined;
}

function layersOf(
  column: Column,
  counts: Counts<string>,
  { codec }: Contents,
): Pick<Contents, 'form' | 'latin1' | 'uuidOrder'> {
  const { values = 0, latin1 = 0, utf8, 'kind binary': binary = 0 } = counts;
  const encoded = values - binary - (counts['kind text'] ?? 0);
  const inside =
    (codec ? usual(counts, 'compressed ', encoded) : usual(counts, 'compressed ', values, CHANCE)) ??
    (codec && usual(counts, 'inner ', encoded));
  const form = [codec ?? [], inside ?? []].flat().join('+') || undefined;
  if (form) return { form };
  if (column.charset === 'latin1')
    return {
      latin1:
        utf8 && utf8 >= CHANCE * (counts['declared latin1'] ?? 0)
          ? { withUtf8: true, isDeclared: true }
          : undefined,
    };
  // Both orders fit a few values by chance.
  const uuidOrder = values >= 8 ? (usual(counts, 'order ', values) as CodecName | undefined) : undefined;
  return {
    uuidOrder,
    latin1: latin1 > 0 && latin1 >= MOST * binary ? { withUtf8: Boolean(utf8) } : undefined,
  };
}

export function summarise(column: Column, counts: Counts<string>): Contents {
  const { values = 0, bytes = 0, embedded } = counts;
  const holds = otherForm(column);
  if (holds === 'large-object') return { holds, shares: {}, bytes: 0 };
  const contents: Contents = holds ? { holds, shares: {}, bytes: Math.round(bytes) } : judge(counts);
  const compressed = rankedUnder(counts, 'compressed ').map(([name, count]) => [name, share(count, values)]);
  const digest = (['hex', 'uuid'] as const)
    .map((codec) => oneLengthOf(counts, codec, values))
    .find((found) => found && found.bytes >= SHORTEST_DIGEST);
  return {
    ...contents,
    ...layersOf(column, counts, contents),
    jsonFields: jsonFieldsOf(counts),
    oneLength: contents.codec ? oneLengthOf(counts, contents.codec, values) : holds ? undefined : digest,
    compressed: compressed.length > 0 ? Object.fromEntries(compressed) : undefined,
    embeddedDataUris: embedded ? share(embedded, bytes) : undefined,
  };
}
