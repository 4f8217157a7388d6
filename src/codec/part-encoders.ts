/**
 * Encoders from a part of one buffer into another. For a short value these loops beat a call into Node, and they leave
 * nothing to collect.
 */
import { PAD } from './blocks.js';
import { BASE64_ALPHABET } from './formats/base64.js';
import type { Layout } from './layout.js';

/** Encodes the bytes from `start` to `end`, and returns where the text ends. It takes at most four bytes for every two, and four more. */
export type PartEncoder = (data: Buffer, start: number, end: number, out: DataView, at: number) => number;

/** For each number of two digits, those two as they lie in memory. */
function pairsOf(letters: Buffer): Uint16Array {
  const { length } = letters;
  return Uint16Array.from(
    { length: length ** 2 },
    (_, i) => letters[Math.floor(i / length)] | (letters[i % length] << 8),
  );
}

function hexEncoder(digits: string): PartEncoder {
  const pairs = pairsOf(Buffer.from(digits));
  return (data, start, end, out, from) => {
    let [i, at] = [start, from];
    for (; i + 1 < end; i += 2, at += 4) out.setInt32(at, pairs[data[i]] | (pairs[data[i + 1]] << 16), true);
    if (i === end) return at;
    out.setUint16(at, pairs[data[i]], true);
    return at + 2;
  };
}

function base64Encoder(): PartEncoder {
  const pairs = pairsOf(BASE64_ALPHABET.letters);
  const digitsOf = (bits: number): number => pairs[bits >> 12] | (pairs[bits & 0xfff] << 16);
  return (data, start, end, out, from) => {
    let [i, at] = [start, from];
    for (; i + 2 < end; i += 3, at += 4)
      out.setInt32(at, digitsOf((data[i] << 16) | (data[i + 1] << 8) | data[i + 2]), true);
    if (i === end) return at;
    const hasTwo = i + 1 < end;
    out.setInt32(at, digitsOf((data[i] << 16) | (hasTwo ? data[i + 1] << 8 : 0)), true);
    if (!hasTwo) out.setUint8(at + 2, PAD);
    out.setUint8(at + 3, PAD);
    return at + 4;
  };
}

/** Only for hex, and for padded base64 in one line. */
export function partEncoder({ codec, wrap, pad, lowerCase }: Layout): PartEncoder | undefined {
  if (codec === 'hex') return hexEncoder(lowerCase ? '0123456789abcdef' : '0123456789ABCDEF');
  return codec === 'base64' && pad && wrap === 0 ? base64Encoder() : undefined;
}
