import { MAX_CELL_BYTES } from '../db/cells.js';
import type { Server } from '../db/dialect/server.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { ValueStep } from './steps.js';
import { charsetOf } from './text.js';

export function tooLarge(length: number): Problem {
  return {
    code: 'TOO_LARGE',
    message: `the value of ${length} bytes is over colcodec's limit of ${MAX_CELL_BYTES / 2 ** 20} MiB for a cell`,
  };
}

export function overServerLimit(length: number, { valueLimit }: Server): Problem | undefined {
  if (length <= valueLimit.bytes) return undefined;
  return {
    code: 'TOO_LARGE',
    message: `${length} bytes are more than ${valueLimit.setting} allows (${valueLimit.bytes})`,
  };
}

function countCharacters(text: string): number {
  let count = text.length;
  for (let i = 0; i < text.length; i++) if ((text.charCodeAt(i) & 0xfc00) === 0xdc00) count--;
  return count;
}

/** MariaDB stores some UUIDs with their groups swapped, and refuses those that it could not tell from such a one. */
function refusedUuid(text: Buffer): Problem | undefined {
  const [version, variant] = [14, 19].map((at) => parseInt(text.toString('latin1', at, at + 2), 16));
  if (version < 0x80 || variant === 0 || variant > 0x80) return undefined;
  return {
    code: 'BAD_VALUE',
    message:
      "MariaDB's type uuid takes none whose third group starts with 8 to f, and whose fourth with 01 to 80",
  };
}

/** Rejects bytes that the column would not give back exactly. Text must already be valid in its character set. */
export function makeFit(column: Column, server: Server): ValueStep {
  const { type, maxBytes = Infinity, maxChars = Infinity, fixed } = column;
  const charset = charsetOf(column);
  const space = charset?.encode(' ');
  const tooLong = (message: string): Problem => ({ code: 'TOO_LONG', message });
  if (column.family === 'uuid' && server.product === 'MariaDB') return (text) => refusedUuid(text) ?? text;
  return (bytes) => {
    const { length } = bytes;
    if (length > MAX_CELL_BYTES) return tooLarge(length);
    if (charset && !server.textHoldsNul && bytes.includes(0))
      return { code: 'NOT_TEXT', message: `${server.product} text cannot hold a NUL` };
    if (length > maxBytes) return tooLong(`${length} bytes do not fit ${type}`);
    if (length > maxChars) {
      const characters = countCharacters(charset?.decode(bytes) ?? bytes.toString('latin1'));
      if (characters > maxChars) return tooLong(`${characters} characters do not fit ${type}`);
    }
    if (fixed && !space && length < maxBytes)
      return tooLong(`${type} would pad the value of ${length} bytes`);
    if (fixed && space && bytes.subarray(-space.length).equals(space))
      return tooLong(`${type} would trim the value's trailing space`);
    return overServerLimit(length, server) ?? bytes;
  };
}
