const BLOCK_BYTES = 4 * 2 ** 20;

/** Text that waits to be written, in memory that is used again. Strings here have one character for each byte. */
export class HeldText {
  private readonly blocks: Buffer[] = [];
  private length = 0;

  add(text: string | Buffer): void {
    for (let at = 0; at < text.length;) {
      const block = (this.blocks[Math.floor(this.length / BLOCK_BYTES)] ??=
        Buffer.allocUnsafeSlow(BLOCK_BYTES));
      const offset = this.length % BLOCK_BYTES;
      const count =
        typeof text === 'string'
          ? block.write(at === 0 ? text : text.slice(at), offset, 'latin1')
          : text.copy(block, offset, at);
      at += count;
      this.length += count;
    }
  }

  /** They last until the next `add`. */
  take(): Buffer[] {
    const { length } = this;
    this.length = 0;
    return this.blocks
      .slice(0, Math.ceil(length / BLOCK_BYTES))
      .map((block, i) => block.subarray(0, length - i * BLOCK_BYTES));
  }
}
