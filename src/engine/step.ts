/** What the loop and the work on one page know of each other. */
import type { Budget } from '../db/cells.js';
import type { Work } from '../db/database.js';
import type { Page } from '../db/reading/reader.js';
import type { Span } from '../db/schema.js';
import type { Session } from '../db/session.js';
import type { Warning } from '../events.js';
import { addCounts, type Counts } from '../ledger/counts.js';
import type { Range } from '../ledger/ranges.js';

export interface Batch {
  session: Session;
  budget: Budget;
  /** The server refused a row on the last attempt: find out which, and let the others through. */
  careful: boolean;
  /** Writes need not be waited for: their failure ends the batch, and their memory lasts until they are done. */
  overlaps?: boolean;
}

export interface Findings<Name extends string> {
  counts: Counts<Name>;
  warnings: Warning[];
}

/** How far a page got. */
export interface Advance<Place = Span> {
  /** What changes in the range's place. */
  checkpoint: Partial<Place>;
  done: boolean;
  passed: number;
  bytes: number;
}

/** Tells at little cost whether a few values that a page wrote are still there. */
export type Witness = Work<boolean>;

export type Outcome<Name extends string, Place = Span> = Advance<Place> &
  Partial<Findings<Name>> & { witness?: Witness };

/** One page's work, inside its batch's transaction. It may be run again, so it changes nothing outside that. */
export type Step<Name extends string, Place = Span> = (
  batch: Batch,
  range: Range<Place>,
) => Promise<Outcome<Name, Place>>;

/** Thrown by a step to have its batch rolled back and begun again at once. */
export class Redo extends Error {}

export const pastPage = ({ span, last, passed, bytes }: Omit<Page, 'rows'>): Advance => ({
  checkpoint: { after: span.upto },
  done: last,
  passed,
  bytes,
});

export function allFindings<Name extends string>(all: Findings<Name>[]): Findings<Name> {
  return {
    counts: addCounts<Name>({}, ...all.map(({ counts }) => counts)),
    warnings: all.flatMap(({ warnings }) => warnings),
  };
}
