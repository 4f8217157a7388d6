/** What a value can hold besides encoded text. */
import { isAscii, isUtf8 } from 'node:buffer';
import { constants, inflateSync } from 'node:zlib';
import type { CodecName } from '../../codec/codecs.js';
import { inflate, type CompressionName } from '../../codec/compression.js';

/** Inflating this much gives at most about 256 KiB. */
const TRIED_BYTES = 256;

/** RFC 1950's header turns up by chance, so the start of the stream must inflate too. */
function startsZlib(bytes: Buffer, at: number): boolean {
  if (bytes.length < at + 8 || bytes[at] !== 0x78 || bytes.readUInt16BE(at) % 31 !== 0) return false;
  const finishFlush = bytes.length > at + TRIED_BYTES ? constants.Z_SYNC_FLUSH : constants.Z_FINISH;
  try {
    inflateSync(bytes.subarray(at, at + TRIED_BYTES), { finishFlush });
    return true;
  } catch {
    return false;
  }
}

/** Raw deflate has no header. But other bytes are seldom a whole stream that ends just where they do. */
function isRawDeflate(bytes: Buffer): boolean {
  if (bytes.length < 8 || isAscii(bytes)) return false;
  const result = inflate('deflate', bytes, 2 ** 18);
  return result.ok ? result.bytes.length > 0 : result.reason === undefined;
}

export function compressionOf(bytes: Buffer): CompressionName | undefined {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b && bytes[2] === 0x08) return 'gzip';
  if (startsZlib(bytes, 0)) return 'zlib';
  // COMPRESS() puts a length of four bytes first.
  if (startsZlib(bytes, 4)) return 'mysql-compress';
  return isRawDeflate(bytes) ? 'deflate' : undefined;
}

/** Enough to judge by. */
export const HEAD = 4096;

export const hasControls = (bytes: Buffer): boolean =>
  bytes.subarray(0, HEAD).some((byte) => (byte < 0x20 && (byte < 0x09 || byte > 0x0d)) || byte === 0x7f);

/** Text that is not UTF-8. In Latin-1 it is mostly ASCII, and in other alphabets it has spaces between its words. */
export function isLatin1Text(bytes: Buffer): boolean {
  const head = bytes.subarray(0, HEAD);
  return (
    !hasControls(head) &&
    (head.filter((byte) => byte > 0x7f).length <= head.length / 3 ||
      head.indexOf(0x20) !== head.lastIndexOf(0x20)) &&
    !isUtf8(bytes)
  );
}

/** The order of a UUID's 16 bytes, by where they have its version. Only version 1 gains by being swapped. */
export function uuidOrdersOf(bytes: Buffer): CodecName[] {
  if (bytes.length !== 16 || bytes[8] >> 6 !== 2) return [];
  const isVersion = (byte: number): boolean => [1, 3, 4, 5, 6, 7].includes(byte >> 4);
  return [
    ...(isVersion(bytes[6]) ? ['uuid' as const] : []),
    ...(isVersion(bytes[0]) ? ['uuid-swapped' as const] : []),
  ];
}

/** A shorter string is not worth a column. */
const SHORTEST_FIELD = 64;
const DEEPEST = 6;

/** The long strings of a JSON document, by their paths. A key that could be data, such as an address, is not followed. */
export function* longStringsOf(text: string): Generator<[path: string, value: Buffer]> {
  function* within(value: unknown, path: string, depth: number): Generator<[string, Buffer]> {
    if (typeof value === 'string' && value.length >= SHORTEST_FIELD) yield [path, Buffer.from(value)];
    if (typeof value !== 'object' || value === null || depth === DEEPEST) return;
    if (Array.isArray(value)) return yield* within(value[0], `${path}[0]`, depth + 1);
    for (const [key, inner] of Object.entries(value))
      if (/^[a-z_][a-z_]{0,29}\d{0,3}$/i.test(key)) yield* within(inner, `${path}.${key}`, depth + 1);
  }
  if (text.length < SHORTEST_FIELD || !/^\s*[[{]/.test(text)) return;
  try {
    yield* within(JSON.parse(text), '$', 0);
  } catch {
    // It is no JSON.
  }
}

/** JSON may write a slash as `\/`. */
const EMBEDDED = /data:[^,"'\s]{0,200};base64,[\w+/=\\-]*/gi;

/** How many bytes of the text lie in base64 data: URIs. */
export function embeddedBytes(text: Buffer): number {
  // A value that starts so is a damaged URI, and not within anything.
  if (!text.includes(';base64,') || /^data:/i.test(text.toString('latin1', 0, 5))) return 0;
  let total = 0;
  for (const [uri] of text.toString('latin1').matchAll(EMBEDDED)) total += uri.length;
  return total;
}
