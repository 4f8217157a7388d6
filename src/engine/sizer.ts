import type { Budget } from '../db/reader.js';

const TARGET_MS = 500;
const FIRST_ROWS = 100;
const GROWTH = 4;

/** Steers batches toward transactions of half a second, within the bounds on rows and bytes. */
export class Sizer {
  private rows: number;

  constructor(private readonly bounds: Budget) {
    this.rows = Math.min(FIRST_ROWS, bounds.rows);
  }

  get budget(): Budget {
    return { rows: this.rows, bytes: this.bounds.bytes };
  }

  observe({ passed, bytes }: { passed: number; bytes: number }, ms: number): void {
    if (passed === 0) return;
    // A short batch at the end of a range is mostly fixed cost, and says little. On a slow link every batch is,
    // so time alone never shrinks them below the first size.
    const byTime = Math.max((passed * TARGET_MS) / ms, ms < TARGET_MS ? this.rows : FIRST_ROWS);
    const byBytes = (0.9 * this.bounds.bytes * passed) / Math.max(bytes, 1);
    this.rows = Math.max(1, Math.floor(Math.min(this.bounds.rows, this.rows * GROWTH, byTime, byBytes)));
  }

  /** A smaller batch meets fewer of the application's locks. */
  backOff(): void {
    this.rows = Math.ceil(this.rows / 2);
  }
}
