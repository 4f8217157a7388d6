/** What a value can hold that colcodec names, but does not convert. */
import { constants, inflateSync } from 'node:zlib';

export const COMPRESSIONS = ['gzip', 'zlib'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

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

export function compressionOf(bytes: Buffer): Compression | undefined {
  if (bytes[0] === 0x1f && bytes[1] === 0x8b && bytes[2] === 0x08) return 'gzip';
  // MariaDB's COMPRESS puts a length of four bytes first.
  return startsZlib(bytes, 0) || startsZlib(bytes, 4) ? 'zlib' : undefined;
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
