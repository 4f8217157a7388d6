/** Deflate (RFC 1951), bare and in the wrappers of zlib (RFC 1950), gzip (RFC 1952) and MySQL's COMPRESS(). */
import { createRequire } from 'node:module';
import { gunzipSync, inflateRawSync, inflateSync, type Zlib } from 'node:zlib';
import type * as Pako from 'pako';

export const COMPRESSION_NAMES = ['gzip', 'zlib', 'deflate', 'mysql-compress'] as const;
export type CompressionName = (typeof COMPRESSION_NAMES)[number];

export const isCompression = (name: string): name is CompressionName =>
  (COMPRESSION_NAMES as readonly string[]).includes(name);

export type Inflated =
  | { ok: true; bytes: Buffer }
  /** `reason` says what is wrong with the data. Without it, the data is only too large. */
  | { ok: false; reason?: string; position?: number };

let loaded: typeof Pako | undefined;
const pako = (): typeof Pako => (loaded ??= createRequire(import.meta.url)('pako') as typeof Pako);

/** zlib chooses the wrapper by the sign and size of `windowBits`. */
const WRAPPERS = {
  gzip: { windowBits: 31, inflate: gunzipSync },
  zlib: { windowBits: 15, inflate: inflateSync },
  deflate: { windowBits: -15, inflate: inflateRawSync },
};
type Wrapper = (typeof WRAPPERS)[keyof typeof WRAPPERS];

const [SPACE, DOT] = [0x20, 0x2e];
const LENGTH_BYTES = 4;

/**
 * Node's own zlib compresses a value differently on different releases and processors, so a later check would take its
 * result for a mismatch. pako gives the bytes of the original zlib everywhere.
 */
function deflate(bytes: Buffer, { windowBits }: Wrapper): Buffer {
  const result = pako().deflate(bytes, { windowBits, legacyHash: true });
  return Buffer.from(result.buffer, result.byteOffset, result.length);
}

export function compress(name: CompressionName, bytes: Buffer): Buffer {
  if (name !== 'mysql-compress') return deflate(bytes, WRAPPERS[name]);
  if (bytes.length === 0) return bytes;
  const length = Buffer.alloc(LENGTH_BYTES);
  length.writeUInt32LE(bytes.length);
  const stream = deflate(bytes, WRAPPERS.zlib);
  // The server adds a dot after a final space, which a CHAR column would trim.
  return Buffer.concat([length, stream, Buffer.from(stream.at(-1) === SPACE ? [DOT] : [])]);
}

/** A larger result is measured before it is held. */
const HELD_UNMEASURED = 8 * 2 ** 20;
/** This much inflates to at most about 16 MiB. */
const MEASURED_AT_ONCE = 2 ** 14;

/** Inflates piece by piece and keeps nothing, which Node's zlib can do only asynchronously. */
function inflatesPast(stream: Buffer, { windowBits }: Wrapper, limit: number): boolean {
  const inflater = new (pako().Inflate)({ windowBits });
  let length = 0;
  inflater.onData = (piece) => void (length += piece.length);
  for (let at = 0; at < stream.length && length <= limit; at += MEASURED_AT_ONCE)
    if (!inflater.push(stream.subarray(at, at + MEASURED_AT_ONCE))) break;
  return length > limit;
}

/** `end` is where the stream ended. zlib ignores whatever follows. */
function inflateUpTo(stream: Buffer, wrapper: Wrapper, limit: number): Inflated & { end?: number } {
  try {
    const { buffer, engine } = wrapper.inflate(stream, { maxOutputLength: limit, info: true }) as unknown as {
      buffer: Buffer;
      engine: Zlib;
    };
    return { ok: true, bytes: buffer, end: engine.bytesWritten };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    if (code === 'ERR_BUFFER_TOO_LARGE') return { ok: false };
    if (code === 'Z_BUF_ERROR') return { ok: false, reason: 'it is cut short', position: stream.length };
    if (code?.startsWith('Z_')) return { ok: false, reason: message.toLowerCase() };
    throw error;
  }
}

function inflateStream(stream: Buffer, wrapper: Wrapper, limit: number): Inflated & { end?: number } {
  const first = inflateUpTo(stream, wrapper, Math.min(limit, HELD_UNMEASURED));
  if (first.ok || first.reason || limit <= HELD_UNMEASURED || inflatesPast(stream, wrapper, limit))
    return first;
  return inflateUpTo(stream, wrapper, limit);
}

/** An empty value stays empty. Data that would inflate past `limit` bytes is never held whole. */
export function inflate(name: CompressionName, data: Buffer, limit: number): Inflated {
  if (data.length === 0) return { ok: true, bytes: data };
  const isMysql = name === 'mysql-compress';
  const start = isMysql ? Math.min(LENGTH_BYTES, data.length) : 0;
  const result = inflateStream(data.subarray(start), WRAPPERS[isMysql ? 'zlib' : name], limit);
  if (!result.ok) return result.position === undefined ? result : { ...result, position: data.length };

  let end = start + (result.end as number);
  if (isMysql && data[end - 1] === SPACE && data[end] === DOT) end++;
  if (end < data.length) return { ok: false, reason: 'other bytes follow its end', position: end };
  if (isMysql && data.readUInt32LE() !== result.bytes.length)
    return { ok: false, reason: 'it states another length than it has', position: 0 };
  return { ok: true, bytes: result.bytes };
}
