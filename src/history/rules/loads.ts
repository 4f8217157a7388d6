/** Imports and copies convert values on their way in, and keep no fingerprints. So no other job can skip those cells. */
import type { Direction } from '../../codec/types.js';
import { ColcodecError } from '../../errors.js';
import type { Job, JobOf } from '../../ledger/jobs.js';

export type LoadJob = JobOf<'import'> | JobOf<'copy'>;

export const loadJobs = (jobs: Job[]): LoadJob[] =>
  jobs.filter((job) => job.kind === 'import' || job.kind === 'copy');

export const loadedBy = (job: LoadJob): string[] =>
  job.kind === 'import' ? job.spec.columns : (job.spec.filled ?? []);

/** The columns into which the job wrote values that it had converted in this direction. */
export function convertedBy(job: LoadJob, direction: Direction): string[] {
  if (job.kind === 'copy') return job.spec.converted?.[direction] ?? [];
  return direction === 'encode' && job.spec.flags.encode ? job.spec.columns.slice(-1) : [];
}

export function loadedRefusal(job: LoadJob, column: string, direction: Direction): ColcodecError {
  return new ColcodecError(
    'JOB_CONFLICT',
    `Job ${job.id} has already ${direction}d the values that it ${job.kind === 'copy' ? 'copied' : 'imported'} into ${job.table.name}.${column}. ` +
      `--again would ${direction} every value, so those of job ${job.id} a second time.`,
  );
}
