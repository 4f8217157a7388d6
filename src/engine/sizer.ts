import type { Budget } from '../db/cells.js';
import { rowsThatFit } from '../db/reading/reader.js';

export const TARGET_MS = 500;
const FIRST_ROWS = 100;
export const GROWTH = 4;

/** The most that is in memory at once. More rows would outlive V8's young generation, and be costly to collect. */
export const LARGEST_PAGE: Budget = { rows: 3000, bytes: 4 * 2 ** 20 };

export function pageWithin({ rows, bytes }: Budget): Budget {
  return { rows: Math.min(rows, LARGEST_PAGE.rows), bytes: Math.min(bytes, LARGEST_PAGE.bytes) };
}

export interface Spent {
  passed: number;
  bytes: number;
}

/** Steers batches toward transactions of half a second, within the bounds on rows and bytes. A batch is one or more pages. */
export class Sizer {
  private readonly page: Budget;
  private rows: number;
  private latencyMs = Infinity;
  /** What the latest page took. Unknown counts as too long. */
  private pageMs = Infinity;

  constructor(
    private readonly bounds: Budget,
    firstRows = FIRST_ROWS,
  ) {
    this.page = pageWithin(bounds);
    this.rows = Math.min(firstRows, bounds.rows);
  }

  /** For the next page. */
  get budget(): Budget {
    return { rows: this.rows, bytes: this.page.bytes };
  }

  /** Learns from a page, which took `ms` and waited for the network `trips` times. */
  observe(page: Spent, ms: number, trips: { count: number; quickestMs: number }): void {
    this.latencyMs = Math.min(this.latencyMs, trips.quickestMs);
    if (page.passed === 0) return;
    this.pageMs = ms;
    // A smaller page would not shorten the waits, and would need more of them.
    const work = Math.max(ms - Math.max(trips.count, 1) * this.latencyMs, 0);
    // A short page at the end of a range is mostly fixed cost, and says little.
    const byTime = Math.max((page.passed * TARGET_MS) / work, work < TARGET_MS ? this.rows : FIRST_ROWS);
    const byBytes = rowsThatFit(this.page.bytes, page);
    this.rows = Math.max(1, Math.floor(Math.min(this.page.rows, this.rows * GROWTH, byTime, byBytes)));
  }

  roomAfter({ passed, bytes }: Spent): Budget['room'] {
    return { rows: this.bounds.rows - passed, bytes: this.bounds.bytes - bytes };
  }

  /** Whether a batch that has spent this much in `ms` has room for another page, after one of `pending` rows. */
  hasRoom({ passed, bytes }: Spent, ms: number, pending = 0): boolean {
    const rows = passed + pending + this.rows;
    return (
      passed + pending > 0 &&
      rows <= this.bounds.rows &&
      bytes + (pending > 0 ? 2 : 1) * this.page.bytes <= this.bounds.bytes &&
      (passed > 0 ? (ms * rows) / passed : ms + 2 * this.pageMs) <= TARGET_MS
    );
  }

  /** A smaller batch meets fewer of the application's locks. */
  backOff(): void {
    this.rows = Math.ceil(this.rows / 2);
  }
}
