import { limitsFor } from '../../history/limits.js';
import type { JobKind } from '../../jobs/kind.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { KeySpec, LoadSpec } from '../../ledger/specs.js';
import { commandLine } from '../../plan/options/command-line.js';

/** The source's definition, as far as the target has to follow it. */
export interface SourceRecord {
  /** By name. `type` is a digest. */
  columns: Record<string, { type: string; nullable: boolean }>;
  /** The columns of each unique index. */
  uniques: string[][];
}

/** What the ledger stores of a copy. Later releases must go on reading it. */
export interface CopySpec extends KeySpec, LoadSpec {
  name: string;
  from: string;
  /** A digest of the table's settings and columns. A change calls for a full pass. */
  settings: string;
  /** The cursor's value that counts as copied once this job is done. */
  watermark?: string;
  /** The watermark that this job starts from. Absent for a full pass. */
  since?: string;
  /** Whether it walks the cursor's index and not the key's. */
  byCursor?: boolean;
  /** It is a full pass that `--full` asked for. */
  requested?: boolean;
  /** It is a full pass that took the place of an unfinished one, to try to read all rows in one run. */
  secondTry?: boolean;
  /** The target had no rows when the job began. */
  fresh?: boolean;
  /** A digest of both tables' types and of the source's storage. A change calls for a full pass. */
  shape?: string;
  /** A digest of what the source's ledger has on the columns. A change calls for a full pass. */
  conversions?: string;
  /** The target, which colcodec made, gets its indexes at the end of this job. */
  firstLoad?: boolean;
  source?: SourceRecord;
}

declare module '../../ledger/specs.js' {
  interface Specs {
    copy: CopySpec;
  }
}

export type CopyJob = JobOf<'copy'>;

export const copyKind: JobKind<CopyJob> = {
  details: ({ spec: { name, from, watermark } }, { copied = 0 }) => ({
    columns: [],
    name,
    from,
    watermark,
    copied,
  }),
  nextCommand: (job) => commandLine('run JOBFILE', limitsFor(job)),
  whyNoUndo: 'Its source is unchanged',
};
