/** When a job can be undone, as far as the other jobs on its table tell. */
import { jobConflict } from '../../errors.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { unfinishedConflict } from '../commands.js';
import { hasExactRecords } from '../older-formats/adapter.js';
import {
  conversionOf,
  hasMisleadingRecords,
  hidingJob,
  isInForce,
  isReversed,
  mayHaveOverwritten,
  pipelineOf,
  sameJson,
  standingOn,
  unfinishedOn,
  writtenBy,
} from './relations.js';

/** Newest first. */
export const laterJobs = (jobs: Job[], job: ColumnJob): ColumnJob[] =>
  standingOn(jobs, job.spec.columns).filter(({ id }) => id > job.id);

/** Whether one more undo of an undone job could only find values of its own, such as a restore has brought back. */
export function canUndoAgain(jobs: Job[], job: ColumnJob): boolean {
  if (job.spec.into) return true;
  const isHidden = laterJobs(jobs, job).some(
    (other) => mayHaveOverwritten(other, job) || !sameJson(other.spec.key, job.spec.key),
  );
  return hasExactRecords(job) && !isHidden && !hasMisleadingRecords(jobs, job);
}

export function checkNoLaterJob(jobs: Job[], job: ColumnJob): void {
  const others = jobs.filter(({ id }) => id !== job.id);
  const unfinished = unfinishedOn(others, writtenBy(job));
  if (unfinished) throw unfinishedConflict(unfinished);
  // This job would count as undone, though its layer is still there.
  const standing = standingOn(others, writtenBy(job));
  const isThere = (other: ColumnJob): boolean =>
    isInForce(other, standing) &&
    !isReversed(conversionOf(other), pipelineOf(other).layers, writtenBy(job)[0], standing);
  const hiding = job.spec.into ? undefined : hidingJob(job, job, standing.filter(isThere));
  if (hiding)
    throw jobConflict(
      `Job ${hiding.id} has converted this one's values further. ${hiding.state === 'forgotten' ? 'It is forgotten, so convert them back' : 'Undo that one'} first.`,
    );
  // A forgotten job cannot be undone first, and undo sees that the values which it wrote are not this job's. The same
  // goes for the values that a later `into` has replaced.
  const later = standing.find(
    (other) =>
      other.id > job.id &&
      other.state !== 'forgotten' &&
      !(job.spec.into && other.spec.into) &&
      mayHaveOverwritten(other, job),
  );
  if (!later) return;
  throw jobConflict(
    `Job ${later.id} came later on the same columns, and may have written over this one's values. Undo or forget that one first.`,
  );
}
