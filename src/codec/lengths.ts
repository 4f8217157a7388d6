import { constants } from 'node:buffer';
import { CODECS, type CodecName } from './codecs.js';
import { layoutOf } from './layout.js';
import type { EncodeOptions } from './types.js';

/** The exact length of the text for `byteLength` bytes, line breaks included. The default codec is base64. */
export function encodedLength(
  byteLength: number,
  options: EncodeOptions & { codec?: CodecName } = {},
): number {
  const layout = layoutOf(options.codec ?? 'base64', options);
  const length = CODECS[layout.codec].textLength(byteLength, layout.pad);
  return length > 0 && layout.wrap > 0 ? length + Math.floor((length - 1) / layout.wrap) : length;
}

/** The most bytes that text of this length can decode to: padding and white space make it fewer. */
export function decodedLength(length: number, { codec = 'base64' }: { codec?: CodecName } = {}): number {
  return CODECS[codec].mostBytes(length);
}

function longestInput(maxTextLength: number): number {
  let fits = 0;
  for (let step = 2 ** 31; step >= 1; step /= 2)
    if (encodedLength(fits + step) <= maxTextLength) fits += step;
  return fits;
}

const INT32_MAX = 2 ** 31 - 1;

/** TO_BASE64's longest input: the server keeps the result's length, with a terminator, in a signed 32-bit integer. */
export const MAX_ENCODE_INPUT: number = longestInput(INT32_MAX - 1);

/** FROM_BASE64's longest input: its length must fit the same integer, and the result is shorter. */
export const MAX_DECODE_INPUT: number = INT32_MAX;

/** `toBase64`'s longest input in the default layout: its result must fit Node's longest string. */
export const MAX_STRING_ENCODE_INPUT: number = longestInput(constants.MAX_STRING_LENGTH);
