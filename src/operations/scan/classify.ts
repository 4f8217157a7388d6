import { isUtf8 } from 'node:buffer';
import type { Charset } from '../../codec/charsets.js';
import { CODECS, NARROWEST_FIRST, type CodecName } from '../../codec/codecs.js';
import type { CompressionName } from '../../codec/compression.js';
import { decode } from '../../codec/decode.js';
import { readsAsPlainText } from '../../codec/plain-text.js';
import { expandRepairs } from '../../codec/repairs.js';
import type { RepairName } from '../../codec/types.js';
import { asNarrow } from '../../values/text.js';
import { compressionOf, hasControls, HEAD } from './inside.js';

export type Kind = 'binary' | 'text' | CodecName | 'data-uri' | 'twice-encoded';

export interface Reading {
  codec: CodecName;
  repairs: RepairName[];
  decodedBytes: number;
  decodedIsText: boolean;
  /** Of the decoded bytes. */
  compression?: CompressionName;
  /** The decoded bytes are text in this codec. */
  inner?: CodecName;
  /** It is just what an encoder makes of random bytes, less any padding. */
  isRandom?: boolean;
}

/** What one value seems to be. */
export interface Guess {
  /** What the value itself gives evidence for. */
  kind: Kind;
  /** Every way in which it decodes, the narrowest alphabet first. Short words and digests decode too. */
  readings: Reading[];
}

/** PNG, JPEG, GIF, PDF, ZIP, RIFF, zstd, OLE. */
const SIGNATURES = [
  '89504e47',
  'ffd8ff',
  '47494638',
  '25504446',
  '504b0304',
  '52494646',
  '28b52ffd',
  'd0cf11e0',
];

const isText = (bytes: Buffer): boolean => !hasControls(bytes) && isUtf8(bytes);

function hasEvidence(
  head: string,
  length: number,
  { codec, repairs, decodedIsText, compression, isRandom }: Reading,
  bytes: Buffer,
): boolean {
  if (compression || SIGNATURES.some((signature) => bytes.toString('hex', 0, 4).startsWith(signature)))
    return true;
  // Digits alone are more likely a number, and up to 128 hex digits a digest or an id.
  if (codec === 'hex')
    return length > 128 || repairs.length > 0 || (decodedIsText && length >= (/[a-f]/i.test(head) ? 12 : 32));
  if (decodedIsText && bytes.length >= 6) return true;
  if (head.endsWith('=') && repairs.length === 0) return true;
  // An API's token, such as `sk_` and letters.
  if (/^[a-z]{2,8}_[a-zA-Z\d]+$/.test(head)) return false;
  // Of its few digits, only these two tell a short value from a token of letters and numbers.
  if (isRandom && /[-_]/.test(head)) return true;
  // Encoded bytes soon use all of the alphabet. Names, paths and words do not, and tokens are shorter.
  const { random } = CODECS[codec].appearance;
  if (!random || length <= 64) return false;
  return (
    random.classes.every((pattern) => pattern.test(head)) &&
    new Set(head.slice(0, 256)).size >= random.distinct
  );
}

/** The digits of 12 bytes. */
const SHORTEST_RANDOM = 16;

/** Two in five random digits are of each case. Names and slugs are nearly all of one. */
const isRandomBase64Url = (head: string, bytes: Buffer): boolean =>
  head.length >= SHORTEST_RANDOM &&
  [/[A-Z]/g, /[a-z]/g].every((letters) => (head.match(letters)?.length ?? 0) >= head.length / 5) &&
  bytes.toString('base64url', 0, (3 * HEAD) / 4) === head.replace(/=+$/, '');

function guessEncoded(text: Buffer, depth: number): Partial<Guess> & Pick<Guess, 'readings'> {
  const head = text.toString('latin1', 0, HEAD);
  const readings: Reading[] = [];
  let kind: Kind | undefined;
  for (const codec of NARROWEST_FIRST) {
    if (!CODECS[codec].appearance.start.test(head)) continue;
    const result = decode(text, { codec, strict: codec === 'hex', repairs: expandRepairs('all', codec) });
    if (!result.ok) continue;
    const isRandom = codec === 'base64url' && isRandomBase64Url(head, result.bytes);
    if (result.repairs && !isRandom && readsAsPlainText(text, result.bytes)) continue;
    const reading: Reading = {
      isRandom,
      codec,
      repairs: result.repairs ?? [],
      decodedBytes: result.bytes.length,
      decodedIsText: isText(result.bytes),
      compression: compressionOf(result.bytes),
    };
    readings.push(reading);
    if (reading.repairs.includes('url-safe') && !reading.repairs.includes('data-uri')) continue;
    // Whatever is valid hex is judged as hex alone: a long digest would pass for base64.
    if (
      kind ||
      CODECS.uuid.appearance.start.test(head) ||
      (codec !== 'hex' && readings[0].codec === 'hex' && !reading.decodedIsText)
    )
      continue;
    if (reading.repairs.includes('data-uri')) kind = 'data-uri';
    else if (!hasEvidence(head, text.length, reading, result.bytes)) continue;
    else {
      const within = depth === 0 && reading.decodedIsText ? guessEncoded(result.bytes, 1) : undefined;
      reading.inner = within?.kind && within.readings[0].codec;
      kind = reading.inner ? 'twice-encoded' : codec;
    }
    // The reading that has the evidence comes first.
    readings.unshift(...readings.splice(-1));
  }
  return { kind, readings };
}

/** Whether a value that decodes, but has no other evidence, could as well be a word or a number. */
export function isDoubtful(stored: Buffer, { decodedIsText, isRandom }: Reading): boolean {
  const head = stored.toString('latin1', 0, HEAD);
  return !decodedIsText && !isRandom && !(head.length >= 20 && /\d/.test(head) && /[a-z]/i.test(head));
}

/** `charset` is the column's, if it is a text column. */
export function classify(stored: Buffer, charset: Charset | undefined): Guess {
  const bytes = asNarrow(stored, charset);
  const { kind, readings } = guessEncoded(bytes, 0);
  const readable = charset ? !hasControls(bytes) : isText(bytes);
  return { kind: kind ?? (readable ? 'text' : 'binary'), readings };
}

/** Whether a value is encoded or compressed. Undefined if it could be either. */
export function isEncoded(stored: Buffer, { kind, readings }: Guess): boolean | undefined {
  if (kind !== 'text' && (kind !== 'binary' || compressionOf(stored))) return true;
  const plain = readings.filter(({ repairs }) => repairs.length === 0);
  if (plain.length === 0) return false;
  return plain.some((reading) => !isDoubtful(stored, reading)) || undefined;
}
