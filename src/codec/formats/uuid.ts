/** UUIDs as RFC 9562 spells them. The bytes are in the order of the digits, as UNHEX gives them. */
import type { Codec } from '../codec.js';
import type { DecodeResult } from '../types.js';
import { hex } from './hex.js';

const UUID_BYTES = 16;
const DASHED = 'xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx';
const PLAIN = DASHED.replaceAll('-', '');
const DASH = 0x2d;
const WITH_DASHES = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;

const isDigit = (byte: number): boolean =>
  (byte >= 0x30 && byte <= 0x39) || ((byte | 0x20) >= 0x61 && (byte | 0x20) <= 0x66);

const addDashes = (hex: string): string =>
  `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;

/** Takes 32 digits in either case, with all four dashes or, unless `strict`, with none. */
function decodeUuid(text: Buffer, strict: boolean): DecodeResult {
  const shape = strict || text[DASHED.indexOf('-')] === DASH ? DASHED : PLAIN;
  for (let i = 0; i < shape.length; i++)
    if (!(shape[i] === '-' ? text[i] === DASH : isDigit(text[i]))) return { ok: false, position: i };
  if (text.length > shape.length) return { ok: false, position: shape.length };
  return { ok: true, bytes: Buffer.from(text.toString('latin1').replaceAll('-', ''), 'hex') };
}

/** Its dashes count as its padding. */
export const uuid: Codec = {
  letterCase: 'lower',
  repairs: ['bom'],
  encode(bytes, style) {
    const digits = hex.encode(bytes, style);
    return style.pad ? addDashes(digits) : digits;
  },
  decode: decodeUuid,
  textLength: (_, pad) => (pad ? DASHED : PLAIN).length,
  mostBytes: () => UUID_BYTES,
  refusal: ({ length }) =>
    length === UUID_BYTES ? undefined : `a UUID has ${UUID_BYTES} bytes, and this value has ${length}`,
  appearance: { characters: 17, start: WITH_DASHES, likeBase64: [{ fits: WITH_DASHES, enough: 1 }] },
};

/** The same bytes, with these parts of them in turn. */
const rearranged = (bytes: Buffer, ...parts: [start: number, end: number][]): Buffer =>
  Buffer.concat(parts.map(([start, end]) => bytes.subarray(start, end)));

/** As MySQL's UUID_TO_BIN(x, 1): the third group comes first and the first third, so that a version 1 UUID sorts by time. */
export const uuidSwapped: Codec = {
  ...uuid,
  encode: (bytes, style) => uuid.encode(rearranged(bytes, [4, 8], [2, 4], [0, 2], [8, 16]), style),
  decode(text, strict) {
    const result = decodeUuid(text, strict);
    return result.ok
      ? { ok: true, bytes: rearranged(result.bytes, [6, 8], [4, 6], [0, 4], [8, 16]) }
      : result;
  },
  appearance: { ...uuid.appearance, sameAs: 'uuid', likeBase64: [] },
};
