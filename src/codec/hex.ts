import type { DecodeResult } from './types.js';

const NOT_HEX = /[^0-9A-Fa-f]/;

/** As UNHEX: either case, no white space, and an odd length read as if it began with `0`. */
export function decodeHex(text: Buffer, strict: boolean): DecodeResult {
  const digits = text.toString('latin1');
  const position = digits.search(NOT_HEX);
  if (position >= 0) return { ok: false, position };
  const odd = digits.length % 2 === 1;
  if (odd && strict) return { ok: false, position: digits.length };
  return { ok: true, bytes: Buffer.from(odd ? `0${digits}` : digits, 'hex') };
}
