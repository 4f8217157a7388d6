import type { Budget } from '../db/reader.js';

const TARGET_MS = 500;
const FIRST_ROWS = 100;
const GROWTH = 4;

/** The most that is in memory at once. More rows would outlive V8's young generation, and be costly to collect. */
export const LARGEST_PAGE: Budget = { rows: 3000, bytes: 4 * 2 ** 20 };

export function pageWithin({ rows, bytes }: Budget): Budget {
  return { rows: Math.min(rows, LARGEST_PAGE.rows), bytes: Math.min(bytes, LARGEST_PAGE.bytes) };
}

interface Spent {
  passed: number;
  bytes: number;
}

/** Steers batches toward transactions of half a second, within the bounds on rows and bytes. A batch is one or more pages. */
export class Sizer {
  private readonly page: Budget;
  private rows: number;

  constructor(private readonly bounds: Budget) {
    this.page = pageWithin(bounds);
    this.rows = Math.min(FIRST_ROWS, bounds.rows);
  }

  /** For the next page. */
  get budget(): Budget {
    return { rows: this.rows, bytes: this.page.bytes };
  }

  /** Learns from a page. */
  observe({ passed, bytes }: Spent, ms: number): void {
    if (passed === 0) return;
    // A short page at the end of a range is mostly fixed cost, and says little. On a slow link every page is,
    // so time alone never shrinks them below the first size.
    const byTime = Math.max((passed * TARGET_MS) / ms, ms < TARGET_MS ? this.rows : FIRST_ROWS);
    const byBytes = (0.9 * this.page.bytes * passed) / Math.max(bytes, 1);
    this.rows = Math.max(1, Math.floor(Math.min(this.page.rows, this.rows * GROWTH, byTime, byBytes)));
  }

  /** Whether a batch that has spent this much has room for another page. */
  hasRoom({ passed, bytes }: Spent, ms: number): boolean {
    const { rows } = this;
    return (
      passed > 0 &&
      passed + rows <= this.bounds.rows &&
      bytes + this.page.bytes <= this.bounds.bytes &&
      (ms * (passed + rows)) / passed <= TARGET_MS
    );
  }

  /** A smaller batch meets fewer of the application's locks. */
  backOff(): void {
    this.rows = Math.ceil(this.rows / 2);
  }
}
