import { DatabaseError, isRetryable } from '../../../db/failure.js';
import { areFastPathsOn } from '../../../db/fast-paths.js';
import type { Key } from '../../../db/schema.js';
import type { Advance, Batch, Findings } from '../../../engine/step.js';
import type { RowCount } from '../../../ledger/counts.js';

/** What a shortcut has made of a page. */
export interface ShortcutPage {
  advance: Advance;
  findings: Findings<RowCount>;
  /** The source's keys of the rows that are left for the plain way. */
  others: Key[];
  /** A write that is still on its way. The batch waits for it, and fails with it. */
  writing?: Promise<void>;
}

const MOST_PAGES_PASSED = 64;

/** The loop takes it for a refused row. So it rolls the batch back and runs it again as a careful one, with no shortcut. */
export class NeedsCare extends DatabaseError {
  constructor() {
    super({ code: 'BAD_VALUE', message: 'a page needs a closer look' }, 'A page needs a closer look.');
  }
}

/**
 * A quick way through a table's pages that does not always lead through. It never decides that a row is bad: the plain
 * way does, cell by cell. After each miss in a row, twice as many pages go the plain way before the next try.
 */
export class Shortcut {
  private misses = 0;
  private pagesToPass = 0;

  /** Undefined if the page is to go the plain way. */
  async attempt(
    { session, careful }: Batch,
    work: () => Promise<ShortcutPage | undefined>,
  ): Promise<ShortcutPage | undefined> {
    if (careful || !areFastPathsOn() || this.pagesToPass-- > 0) return undefined;
    const giveUp = (error: unknown): never => this.giveUp(error);
    const page = await work().catch(giveUp);
    if (page) session.later(Promise.resolve(page.writing).then(() => (this.misses = 0), giveUp));
    else this.miss();
    return page;
  }

  /** An error that is more than the shortcut's own comes again on the plain way. */
  private giveUp(error: unknown): never {
    if (!(error instanceof DatabaseError) || isRetryable(error)) throw error;
    this.miss();
    throw new NeedsCare();
  }

  private miss(): void {
    this.pagesToPass = Math.min(2 ** this.misses++ - 1, MOST_PAGES_PASSED);
  }
}
