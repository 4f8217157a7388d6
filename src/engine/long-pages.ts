import type { Budget } from '../db/cells.js';
import { rowsThatFit } from '../db/reading/reader.js';
import { GROWTH, TARGET_MS, type Spent } from './sizer.js';

interface LongPage {
  budget: Budget;
  /** To be called if it has gone through. */
  learn(page: Spent): void;
}

/**
 * Sizes pages whose rows stay on the server. They take no memory here, so one may be all that its batch has room for. They
 * grow while they go through, and the one after a page that did not is of the usual size again.
 */
export class LongPages {
  /** The latest page, if it went through, and the rows that the next may have by its time. */
  private latest?: Spent & { mostRows: number };

  constructor(private readonly mostBytes = Infinity) {}

  next(usual: Budget): LongPage {
    const { room = usual } = usual;
    const bytes = Math.min(Math.max(room.bytes, usual.bytes), this.mostBytes);
    const { latest } = this;
    const longer = latest ? Math.min(latest.mostRows, room.rows, rowsThatFit(bytes, latest)) : 0;
    const rows = Math.max(usual.rows, longer);
    const began = performance.now();
    this.latest = undefined;
    const learn = (page: Spent): void => {
      const inTime = Math.floor((page.passed * TARGET_MS) / (performance.now() - began));
      this.latest = { ...page, mostRows: Math.min(GROWTH * rows, inTime) };
    };
    return { budget: { ...usual, rows, bytes }, learn };
  }
}
