import type { Codec } from './codec.js';
import type { DecodeResult } from './types.js';

const SKIPPED = -2;
const INVALID = -1;
export const PAD = 0x3d;

/** An RFC 4648 alphabet whose text comes in padded blocks. */
export interface Alphabet {
  letters: Buffer;
  /** Each byte's digit value, or a negative mark. */
  values: Int8Array;
  /** Bits per character. */
  bits: number;
  /** Characters per block. */
  block: number;
}

/** The bytes that FROM_BASE64 skips anywhere: 09 to 0D, space, and latin1's no-break space. */
export function isSkipped(byte: number): boolean {
  return (byte >= 0x09 && byte <= 0x0d) || byte === 0x20 || byte === 0xa0;
}

export function alphabet(letters: string, block: number): Alphabet {
  const values = Int8Array.from({ length: 256 }, (_, byte) =>
    isSkipped(byte) ? SKIPPED : letters.indexOf(String.fromCharCode(byte)),
  );
  return { letters: Buffer.from(letters), values, bits: Math.log2(letters.length), block };
}

/** Encodes to one unpadded line. */
function encodeDigits(bytes: Buffer, { letters, bits }: Alphabet): Buffer {
  const out = Buffer.allocUnsafe(Math.ceil((bytes.length * 8) / bits));
  const mask = (1 << bits) - 1;
  let pending = 0;
  let held = 0;
  let size = 0;
  for (let i = 0; i < bytes.length; i++) {
    pending = (pending << 8) | bytes[i];
    for (held += 8; held >= bits; held -= bits) out[size++] = letters[(pending >> (held - bits)) & mask];
  }
  if (held > 0) out[size] = letters[(pending << (bits - held)) & mask];
  return out;
}

/** Decodes byte by byte. This defines what is accepted, and where a fault lies. */
export function decodeBlocks(text: Buffer, { values, bits, block }: Alphabet, strict: boolean): DecodeResult {
  const out = Buffer.allocUnsafe(Math.floor((text.length * bits) / 8));
  let size = 0;
  let pending = 0;
  let held = 0;
  let inBlock = 0;
  let lastDigit = 0;
  let padded = false;
  for (let i = 0; i < text.length; i++) {
    const byte = text[i];
    const value = values[byte];
    if (value === SKIPPED) {
      if (strict && byte !== 0x0a && byte !== 0x0d) return { ok: false, position: i };
      continue;
    }
    if (value !== INVALID && !padded) {
      pending = (pending << bits) | value;
      held += bits;
      if (held >= 8) out[size++] = pending >> (held -= 8);
      lastDigit = i;
    } else {
      // Padding can only follow a digit that completed a byte, and ends with its block.
      if (byte !== PAD || inBlock === 0 || held >= bits) return { ok: false, position: i };
      if (strict && pending & ((1 << held) - 1)) return { ok: false, position: lastDigit };
      padded = true;
    }
    if (++inBlock === block) inBlock = 0;
  }
  return inBlock === 0 ? { ok: true, bytes: out.subarray(0, size) } : { ok: false, position: text.length };
}

/** What follows from an alphabet alone. */
export function blockCodec(digits: Alphabet): Omit<Codec, 'appearance'> {
  const { bits, block } = digits;
  return {
    block,
    repairs: ['bom', 'escaped-newlines', 'padding', 'chunks'],
    encode(bytes, { lowerCase }) {
      const text = encodeDigits(bytes, digits).toString('latin1');
      return lowerCase ? text.toLowerCase() : text;
    },
    decode: (text, strict) => decodeBlocks(text, digits, strict),
    textLength(byteLength, pad) {
      const count = Math.ceil((byteLength * 8) / bits);
      return pad ? Math.ceil(count / block) * block : count;
    },
    mostBytes: (textLength) => (Math.ceil(textLength / block) * block * bits) / 8,
  };
}
