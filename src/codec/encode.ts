import { ALPHABETS, encodeDigits, PAD } from './blocks.js';
import { layoutOf, textLength, type Layout } from './layout.js';
import type { CodecName, EncodeOptions } from './types.js';

function digits(bytes: Buffer, { codec, lowerCase }: Layout): string {
  if (codec === 'base64' || codec === 'base64url') return bytes.toString(codec);
  if (codec === 'hex') return lowerCase ? bytes.toString('hex') : bytes.toString('hex').toUpperCase();
  const text = encodeDigits(bytes, ALPHABETS.base32).toString('latin1');
  return lowerCase ? text.toLowerCase() : text;
}

/** Encodes to ASCII bytes in the given layout. */
export function encode(bytes: Buffer, layout: Layout): Buffer {
  const { wrap, newline, finalNewline } = layout;
  const length = textLength(bytes.length, layout);
  const width = wrap || length;
  const lines = length === 0 ? 0 : Math.ceil(length / width);
  const endsLine = finalNewline === 'always' || (finalNewline === 'full-line' && length % width === 0);
  const breaks = lines === 0 ? 0 : lines - (endsLine ? 0 : 1);
  const out = Buffer.allocUnsafe(length + breaks * newline.length);

  // The text is written once, at the end of the buffer, and then each line moves down to its place.
  let from = out.length - length;
  const written = out.write(digits(bytes, layout), from, 'latin1');
  for (let i = from + written; i < out.length; i++) out[i] = PAD;
  for (let line = 0, to = 0; line < breaks; line++) {
    const end = Math.min(from + width, out.length);
    out.copyWithin(to, from, end);
    to += end - from;
    from = end;
    for (let i = 0; i < newline.length; i++) out[to++] = newline.charCodeAt(i);
  }
  return out;
}

export function encodeToString(codec: CodecName, bytes: Buffer, options: EncodeOptions): string {
  return encode(bytes, layoutOf(codec, options)).toString('latin1');
}
