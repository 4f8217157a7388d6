import type { CellHistory } from '../../history/look-up/cell-history.js';
import type { Reversal } from '../../history/look-up/reversal.js';
import type { Plan } from '../../plan/conversion.js';
import type { Fallback, Keeping } from '../../rows/conversion.js';
import type { JobRecord } from '../record.js';
import type { Examples } from './examples.js';

/** What it takes to convert columns within their table, in place, into others, or into a swap's shadow. */
export interface ColumnWork {
  plan: Plan;
  fallback: Fallback;
  /** A dry run of a new job has none. */
  record?: JobRecord;
  /** For an `into` job. A swap's shadow has nothing worth keeping. */
  keeping?: Keeping;
  /** The cells that it knows to be converted are skipped. */
  history?: CellHistory;
  /** For a job that turns another back. It decides for each cell, in place of `history`. */
  reversal?: Reversal;
  /** For a dry run with `--show`. */
  examples?: Examples;
  /** A swap's exchange has locked its tables, and can record no result. */
  isUnderLock?: boolean;
}

/** The same, for a job that has begun. */
export type RecordedWork = ColumnWork & { record: JobRecord };
