import { isUtf8 } from 'node:buffer';
import type { Charset } from '../../codec/charsets.js';
import { CODECS, NARROWEST_FIRST, type CodecName } from '../../codec/codecs.js';
import { decode } from '../../codec/decode.js';
import { readsAsPlainText } from '../../codec/plain-text.js';
import { expandRepairs } from '../../codec/repairs.js';
import type { RepairName } from '../../codec/types.js';
import { asNarrow } from '../../values/text.js';
import { compressionOf, type Compression } from './inside.js';

export type Kind = 'binary' | 'text' | CodecName | 'data-uri' | 'twice-encoded';

export interface Reading {
  codec: CodecName;
  repairs: RepairName[];
  decodedBytes: number;
  decodedIsText: boolean;
  /** Of the decoded bytes. */
  compression?: Compression;
}

/** What one value seems to be. */
export interface Guess {
  /** What the value itself gives evidence for. */
  kind: Kind;
  /** Every way in which it decodes, the narrowest alphabet first. Short words and digests decode too. */
  readings: Reading[];
}

/** Enough to judge by. */
const HEAD = 4096;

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

function hasControls(bytes: Buffer): boolean {
  return bytes
    .subarray(0, HEAD)
    .some((byte) => (byte < 0x20 && (byte < 0x09 || byte > 0x0d)) || byte === 0x7f);
}

const isText = (bytes: Buffer): boolean => !hasControls(bytes) && isUtf8(bytes);

function hasEvidence(
  head: string,
  length: number,
  { codec, repairs, decodedIsText, compression }: Reading,
  bytes: Buffer,
): boolean {
  if (compression || SIGNATURES.some((signature) => bytes.toString('hex', 0, 4).startsWith(signature)))
    return true;
  // Digits alone are more likely a number, and up to 128 hex digits a digest or an id.
  if (codec === 'hex')
    return length > 128 || repairs.length > 0 || (decodedIsText && length >= (/[a-f]/i.test(head) ? 12 : 32));
  if (decodedIsText && bytes.length >= 6) return true;
  if (head.endsWith('=') && repairs.length === 0) return true;
  // Encoded bytes soon use all of the alphabet. Names, paths and words do not, and tokens are shorter.
  const { random } = CODECS[codec].appearance;
  if (!random || length <= 64) return false;
  return (
    random.classes.every((pattern) => pattern.test(head)) &&
    new Set(head.slice(0, 256)).size >= random.distinct
  );
}

function guessEncoded(text: Buffer, depth: number): Partial<Guess> & Pick<Guess, 'readings'> {
  const head = text.toString('latin1', 0, HEAD);
  const readings: Reading[] = [];
  let kind: Kind | undefined;
  for (const codec of NARROWEST_FIRST) {
    if (!CODECS[codec].appearance.start.test(head)) continue;
    const result = decode(text, { codec, strict: codec === 'hex', repairs: expandRepairs('all', codec) });
    if (!result.ok || (result.repairs && readsAsPlainText(text, result.bytes))) continue;
    const reading = {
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
    else
      kind =
        depth === 0 && reading.decodedIsText && guessEncoded(result.bytes, 1).kind ? 'twice-encoded' : codec;
    // The reading that has the evidence comes first.
    readings.unshift(...readings.splice(-1));
  }
  return { kind, readings };
}

/** Whether a value that decodes, but has no other evidence, could as well be a word or a number. */
export function isDoubtful(stored: Buffer, { decodedIsText }: Reading): boolean {
  const head = stored.toString('latin1', 0, HEAD);
  return !decodedIsText && !(head.length >= 20 && /\d/.test(head) && /[a-z]/i.test(head));
}

/** `charset` is the column's, if it is a text column. */
export function classify(stored: Buffer, charset: Charset | undefined): Guess {
  const bytes = asNarrow(stored, charset);
  const { kind, readings } = guessEncoded(bytes, 0);
  const readable = charset ? !hasControls(bytes) : isText(bytes);
  return { kind: kind ?? (readable ? 'text' : 'binary'), readings };
}
