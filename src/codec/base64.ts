import { constants } from 'node:buffer';
import { ALPHABETS, decodeBlocks, isSkipped, PAD } from './blocks.js';
import type { DecodeResult } from './types.js';

/**
 * Unlike `Buffer.from`, `atob` validates. It follows WHATWG's forgiving-base64, which accepts nothing that
 * FROM_BASE64 refuses except missing padding, and takes `=` only where the padding is complete.
 */
function decodeNatively(text: Buffer): Buffer | undefined {
  if (text.length > constants.MAX_STRING_LENGTH) return undefined;
  let decoded: string;
  try {
    decoded = atob(text.toString('latin1'));
  } catch {
    return undefined;
  }
  let last = text.length - 1;
  while (last >= 0 && isSkipped(text[last])) last--;
  const padding = (3 - (decoded.length % 3)) % 3;
  for (let i = 0; i < padding; i++) if (text[last - i] !== PAD) return undefined;
  if (text[last - padding] === PAD) return undefined;
  return Buffer.from(decoded, 'latin1');
}

export function decodeBase64(text: Buffer, strict: boolean): DecodeResult {
  const bytes = strict ? undefined : decodeNatively(text);
  return bytes ? { ok: true, bytes } : decodeBlocks(text, ALPHABETS.base64, strict);
}

/** The offset of a space that may be a `+` lost in form decoding, or -1. One after padding cannot be. */
export function suspectSpace(text: Buffer): number {
  const space = text.indexOf(0x20);
  return space >= 0 && text.lastIndexOf(PAD, space) < 0 ? space : -1;
}
