/** The codec's public functions. A string argument stands for its UTF-8 bytes. */
import type { CodecName } from './codecs.js';
import { decode } from './decode.js';
import { encodeToString } from './encode.js';
import { decodedLength, encodedLength } from './lengths.js';
import { expandRepairs } from './repairs.js';
import {
  asBuffer,
  type DecodeOptions,
  type DecodeResult,
  type EncodeOptions,
  type PacketLimit,
} from './types.js';

type Input = Uint8Array | string;

function decodeInput(codec: CodecName, text: Input, { strict = false, repair }: DecodeOptions): DecodeResult {
  return decode(asBuffer(text), { codec, strict, repairs: repair ? expandRepairs(repair, codec) : [] });
}

/** As MariaDB's TO_BASE64: lines of 76 characters, with no final newline. */
export function toBase64(bytes: Input, options: EncodeOptions & PacketLimit): string | null;
export function toBase64(bytes: Input, options?: EncodeOptions): string;
export function toBase64(bytes: Input, options: EncodeOptions & Partial<PacketLimit> = {}): string | null {
  const input = asBuffer(bytes);
  // The server counts a terminator too.
  if (encodedLength(input.length, options) + 1 > (options.maxAllowedPacket ?? Infinity)) return null;
  return encodeToString('base64', input, options);
}

/** As MariaDB's FROM_BASE64, with the position that its warning 1958 names. */
export function fromBase64(text: Input, options: DecodeOptions & Partial<PacketLimit> = {}): DecodeResult {
  const input = asBuffer(text);
  if (decodedLength(input.length) > (options.maxAllowedPacket ?? Infinity)) {
    return { ok: false, position: 0, tooLarge: true };
  }
  return decodeInput('base64', input, options);
}

/** RFC 4648, section 5. */
export function toBase64Url(bytes: Input, options: EncodeOptions = {}): string {
  return encodeToString('base64url', asBuffer(bytes), options);
}

export function fromBase64Url(text: Input, options: DecodeOptions = {}): DecodeResult {
  return decodeInput('base64url', text, options);
}

/** RFC 4648, section 6. */
export function toBase32(bytes: Input, options: EncodeOptions = {}): string {
  return encodeToString('base32', asBuffer(bytes), options);
}

export function fromBase32(text: Input, options: DecodeOptions = {}): DecodeResult {
  return decodeInput('base32', text, options);
}

/** As HEX: upper case, on one line. */
export function toHex(bytes: Input, { lower }: Pick<EncodeOptions, 'lower'> = {}): string {
  return encodeToString('hex', asBuffer(bytes), { lower });
}

/** As UNHEX. */
export function fromHex(text: Input, options: DecodeOptions = {}): DecodeResult {
  return decodeInput('hex', text, options);
}
