import { LARGEST_PAGE } from './sizer.js';

/** A page is held as it was read, as results, which encoding makes larger, and as parameters. */
const SLAB_BYTES = 4 * LARGEST_PAGE.bytes;

/**
 * One worker's memory for a page's values. Fresh buffers outlive the young generation while the
 * worker waits for the server, and only full collections free them, which for large cells is half the client's time.
 */
export class Arena {
  private slab?: ArrayBuffer;
  private used = 0;

  /** The bytes are not cleared, and last until `reset`. What does not fit gets memory of its own. */
  allocate = (length: number): Buffer => {
    if (this.used + length > SLAB_BYTES) return Buffer.allocUnsafe(length);
    // Pages that are never written take no memory.
    this.slab ??= Buffer.allocUnsafeSlow(SLAB_BYTES).buffer;
    this.used += length;
    return Buffer.from(this.slab, this.used - length, length);
  };

  reset(): void {
    this.used = 0;
  }
}
