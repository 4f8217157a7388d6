/** RFC 4648, sections 4 and 5. The defaults are those of MariaDB's TO_BASE64 and FROM_BASE64. */
import { constants } from 'node:buffer';
import { alphabet, blockCodec, isSkipped, PAD } from '../blocks.js';
import type { Codec } from '../codec.js';
import type { Allocate } from '../memory.js';
import { consistsOfWords } from '../plain-text.js';

const [LF, CR] = [0x0a, 0x0d];
const ER_BAD_BASE64_DATA = 1958;
const ALPHANUMERIC = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
const RANDOM = { classes: [/[A-Z]/, /[a-z]/, /\d/], distinct: 30 };

export const BASE64_ALPHABET = alphabet(`${ALPHANUMERIC}+/`, 4);
const plain = blockCodec(BASE64_ALPHABET);

/** How many bytes before `end` are line breaks at even distances. Any other break goes uncounted. */
function countEvenBreaks(text: Buffer, first: number, end: number): number {
  if (first < 0) return 0;
  const crlf = text[first - 1] === CR;
  let count = 0;
  for (let at = first; at < end && text[at] === LF; at += first + 1)
    count += crlf && text[at - 1] === CR ? 2 : 1;
  return count;
}

/**
 * Node's decoder validates nothing: it drops what it does not know, and takes `-` and `_` as digits. So those two
 * are ruled out, and then the length is the proof: every byte that is not a counted line break or final padding
 * must be a digit, or the result comes out short. Anything else is left to the plain decoder.
 */
function decodeNatively(text: Buffer, allocate: Allocate): Buffer | undefined {
  if (text.length > constants.MAX_STRING_LENGTH) return undefined;
  let end = text.length;
  while (end > 0 && isSkipped(text[end - 1])) end--;
  const padding = text[end - 1] !== PAD ? 0 : text[end - 2] !== PAD ? 1 : 2;
  const chars = text.toString('latin1', 0, end);
  const length = end - countEvenBreaks(text, chars.indexOf('\n'), end);
  if (length % 4 !== 0 || chars.includes('-') || chars.includes('_')) return undefined;
  const bytes = allocate((length / 4) * 3 - padding);
  return bytes.write(chars, 'base64') === bytes.length ? bytes : undefined;
}

/** The offset of a space that may be a `+` lost in form decoding, or -1. One after padding cannot be. */
export function suspectSpace(text: Buffer): number {
  const space = text.indexOf(0x20);
  return space >= 0 && text.lastIndexOf(PAD, space) < 0 ? space : -1;
}

export const base64: Codec = {
  ...plain,
  defaultWrap: 76,
  repairs: [...plain.repairs, 'data-uri', 'url-safe', 'plus'],
  serverCode: ER_BAD_BASE64_DATA,
  encode: (bytes, { pad }) => bytes.toString('base64').slice(0, plain.textLength(bytes.length, pad)),
  decode(text, strict, allocate) {
    const bytes = strict ? undefined : decodeNatively(text, allocate);
    return bytes ? { ok: true, bytes } : plain.decode(text, strict, allocate);
  },
  suspect(text, repairs) {
    const position = repairs.includes('plus') ? -1 : suspectSpace(text);
    if (position < 0) return undefined;
    if (consistsOfWords(text)) {
      const message = `the value reads as plain text, but was decoded; the space at position ${position} was skipped`;
      return { code: 'SUSPECT_SPACE', message, position };
    }
    const message = `the space at position ${position} may be a lost +, but was skipped`;
    return { code: 'SUSPECT_SPACE', message, position, repairs: ['plus'] };
  },
  appearance: {
    characters: 64,
    start: /^(\xef\xbb\xbf)?(data:[^,]{0,1000};base64,)?[\w+/=\r\n\\-]+$/,
    random: RANDOM,
  },
};

export const base64url: Codec = {
  ...blockCodec(alphabet(`${ALPHANUMERIC}-_`, 4)),
  encode: (bytes) => bytes.toString('base64url'),
  appearance: { characters: 64, start: /^[\w=\r\n-]+$/, random: RANDOM },
};
