import { constants } from 'node:buffer';
import { ALPHABETS, decodeBlocks, isSkipped, PAD } from './blocks.js';
import type { Allocate } from './memory.js';
import type { DecodeResult } from './types.js';

const [LF, CR] = [0x0a, 0x0d];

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

export function decodeBase64(text: Buffer, strict: boolean, allocate: Allocate): DecodeResult {
  const bytes = strict ? undefined : decodeNatively(text, allocate);
  return bytes ? { ok: true, bytes } : decodeBlocks(text, ALPHABETS.base64, strict);
}

/** The offset of a space that may be a `+` lost in form decoding, or -1. One after padding cannot be. */
export function suspectSpace(text: Buffer): number {
  const space = text.indexOf(0x20);
  return space >= 0 && text.lastIndexOf(PAD, space) < 0 ? space : -1;
}
