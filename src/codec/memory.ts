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
