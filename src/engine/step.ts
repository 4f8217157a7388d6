/** What the loop and the work on one page know of each other. */
import type { Budget } from '../db/cells.js';
import type { Page } from '../db/reading/reader.js';
import type { Key } from '../db/schema.js';
import type { Session } from '../db/session.js';
import type { Warning } from '../events.js';
import type { Counts, Range } from '../ledger/ranges.js';

export interface Batch {
  session: Session;
  range: Range;
  budget: Budget;
  /** The server refused a row on the last attempt: find out which, and let the others through. */
  careful: boolean;
  /** Writes need not be waited for: their failure ends the batch, and their memory lasts until they are done. */
  overlaps?: boolean;
}

export interface Findings {
  counts: Counts;
  warnings: Warning[];
}

export interface Outcome extends Findings {
  /** The new checkpoint. */
  after: Key | null;
  done: boolean;
  passed: number;
  bytes: number;
}

/** One page's work, inside its batch's transaction. It may be run again, so it changes nothing outside that. */
export type Step = (batch: Batch) => Promise<Outcome>;

/** Thrown by a step to have its batch rolled back and begun again at once. */
export class Redo extends Error {}

export function outcomeOf({ span, last, passed, bytes }: Page, findings: Findings): Outcome {
  return { ...findings, after: span.upto, done: last, passed, bytes };
}
