import { LARGEST_PAGE } from './sizer.js';

/** A page is held as it was read, as results, which encoding makes larger, and as parameters. */
const SLAB_BYTES = 4 * LARGEST_PAGE.bytes;
/** V8 counts untouched memory too, so a full slab for each of many small tables would cost a full collection each. */
const FIRST_SLAB_BYTES = 2 ** 17;

/**
 * One worker's memory for a page's values. Fresh buffers outlive the young generation while the
 * worker waits for the server, and only full collections free them, which for large cells is half the client's time.
 */
export class Arena {
  private slab?: ArrayBuffer;
  private used = 0;

  /** The bytes are not cleared, and last until `reset`. What does not fit gets memory of its own. */
  allocate = (length: number): Buffer => {
    const end = this.used + length;
    if (end > SLAB_BYTES) return Buffer.allocUnsafe(length);
    // Pages that are never written take no memory. An outgrown slab lasts as long as the values in it.
    if (!this.slab || end > this.slab.byteLength)
      this.slab = Buffer.allocUnsafeSlow(end > FIRST_SLAB_BYTES ? SLAB_BYTES : FIRST_SLAB_BYTES).buffer;
    this.used = end;
    return Buffer.from(this.slab, end - length, length);
  };

  reset(): void {
    this.used = 0;
  }
}
