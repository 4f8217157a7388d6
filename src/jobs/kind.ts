import type { Session } from '../db/session.js';
import type { JobCounts } from '../ledger/counts.js';
import type { Job } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Context } from './context.js';

/** The fields of a job's status that depend on its kind. */
export interface JobDetails {
  columns: string[];
  into?: string[];
  /** For a copy: the job file's name, the source table, the cursor's watermark and the rows written. An import has `from` and `copied`. */
  name?: string;
  from?: string;
  watermark?: string;
  copied?: number;
  /** For a swap under way: entries in its log of changed keys. */
  backlog?: number;
}

/** What `status`, `undo` and `forget` ask of a kind of job. Each kind has this in its own folder, as kind.ts. */
export interface JobKind<J extends Job> {
  details(job: J, counts: JobCounts, ledger: Ledger, session: Session): JobDetails | Promise<JobDetails>;
  /** The command that takes an unfinished job further. */
  nextCommand(job: J): string;
  /** For a job that has kept nothing to put back. */
  whyNoUndo: string;
  /** Refuses a job that not even --force may forget. */
  checkForgettable?(job: J): void;
  /** Why the job is not to be forgotten, and what --force would do. */
  lossIfForgotten?(job: J, ledger: Ledger, session: Session): Promise<string | undefined>;
  /** Refuses if a column that the job has left in its table holds a value's only copy. */
  checkLeftColumn?(job: J, context: Context, ledger: Ledger): Promise<void>;
  /** Drops that column, and returns its name. */
  dropLeftColumn?(job: J, context: Context): Promise<string | undefined>;
  /** Whether the history must go on knowing of the job once it is forgotten. */
  isRemembered?(job: J): boolean;
}
