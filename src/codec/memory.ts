/** Gives memory for a result, which need not be cleared. */
export type Allocate = (length: number) => Buffer;

const BLOCK_BYTES = 30 * 2 ** 20;
let allocated = 0;

/**
 * glibc hands freed memory back to the system after each collection, and faulting it in again costs more than the
 * codec. It stops that once it has freed a block this large. The block is never touched, so it takes no memory.
 */
export function keepFreedMemory(): void {
  Buffer.allocUnsafeSlow(BLOCK_BYTES);
  allocated = -Infinity;
}

export const fresh: Allocate = (length) => {
  if ((allocated += length) > BLOCK_BYTES) keepFreedMemory();
  return Buffer.allocUnsafe(length);
};

export function copyOf(bytes: Buffer, allocate: Allocate): Buffer {
  const copy = allocate(bytes.length);
  copy.set(bytes);
  return copy;
}

/** The values end to end. Results that were allocated one after another already lie so, and are not copied. */
export function joined(values: readonly (Buffer | null | undefined)[], allocate: Allocate): Buffer {
  let first: Buffer | undefined;
  let [length, adjacent] = [0, true];
  for (const value of values) {
    if (!value?.length) continue;
    first ??= value;
    adjacent &&= value.byteOffset === first.byteOffset + length && value.buffer === first.buffer;
    length += value.length;
  }
  if (first && adjacent) return Buffer.from(first.buffer, first.byteOffset, length);
  const bytes = allocate(length);
  let at = 0;
  for (const value of values) {
    if (!value) continue;
    bytes.set(value, at);
    at += value.length;
  }
  return bytes;
}
