import type { Codec } from '../codec.js';
import type { DecodeResult } from '../types.js';

const NOT_HEX = /[^0-9A-Fa-f]/;

/** As UNHEX: either case, no white space, and an odd length read as if it began with `0`. */
function decodeHex(text: Buffer, strict: boolean): DecodeResult {
  const digits = text.toString('latin1');
  const position = digits.search(NOT_HEX);
  if (position >= 0) return { ok: false, position };
  const odd = digits.length % 2 === 1;
  if (odd && strict) return { ok: false, position: digits.length };
  return { ok: true, bytes: Buffer.from(odd ? `0${digits}` : digits, 'hex') };
}

export const hex: Codec = {
  letterCase: 'upper',
  repairs: ['bom', 'prefix'],
  encode: (bytes, { lowerCase }) => (lowerCase ? bytes.toString('hex') : bytes.toString('hex').toUpperCase()),
  decode: decodeHex,
  textLength: (byteLength) => byteLength * 2,
  mostBytes: (textLength) => Math.ceil(textLength / 2),
  suspect({ length }, repairs) {
    // A byte-order mark has three bytes, and a prefix two.
    if (length % 2 === (repairs.includes('bom') ? 1 : 0)) return undefined;
    const message =
      'the hex has an odd number of digits, so it may be cut short; it was read as if it began with 0';
    return { code: 'SUSPECT_LENGTH', message, position: length };
  },
  appearance: {
    characters: 16,
    start: /^([0\\]x)?[0-9a-f]+$/i,
    likeBase64: [
      { fits: /^[0\\]x([\da-f]{2})*$/i, enough: 4, repair: 'prefix' },
      { fits: /^(([\da-f]{2})+|([\dA-F]{2})+)$/, enough: 8 },
    ],
  },
};
