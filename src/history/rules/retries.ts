/** Which jobs' rejects can still be taken again. */
import { jobConflict } from '../../errors.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { formOf } from '../../values/recipe.js';
import { unfinishedConflict } from '../commands.js';
import {
  repeats,
  sameColumns,
  standingOn,
  unfinishedInTheWay,
  writtenBy,
  type HasSpec,
} from './relations.js';

/** Newest first. Once a job has turned the columns back, or a swap has replaced them, earlier rejects mean nothing. */
export function retryableJobs(
  jobs: Job[],
  request: HasSpec,
  canSkip: (job: ColumnJob) => boolean,
): ColumnJob[] {
  const unfinished = unfinishedInTheWay(jobs, request);
  if (unfinished) throw unfinishedConflict(unfinished);
  const { into, recipe } = request.spec;
  const found: ColumnJob[] = [];
  for (const job of standingOn(jobs, writtenBy(request))) {
    const { kind, state, spec } = job;
    if (kind === 'swap' || !repeats(request, job) || Boolean(spec.into) !== Boolean(into)) break;
    // A rerun of `into` takes the same rows again, which outdates the rejects of the run before.
    const isOutdated = into && found.some((later) => [undefined, spec.where].includes(later.spec.where));
    if (
      state === 'done' &&
      sameColumns(job, request) &&
      formOf(spec.recipe) === formOf(recipe) &&
      !isOutdated
    )
      found.push(job);
    // The retry of an earlier job must leave this job's cells alone, and can do so only if it can tell which they are.
    if (into ? !sameColumns(job, request) : !canSkip(job)) break;
  }
  return found;
}

/** A source that has been converted since no longer holds the values that the job rejected. */
export function checkSourceUnchanged(jobs: Job[], job: ColumnJob): void {
  const later = job.spec.into && standingOn(jobs, job.spec.columns).find((other) => other.id > job.id);
  if (!later) return;
  throw jobConflict(
    `Job ${later.id} has written to ${later.table.name}.${writtenBy(later).join(', ')} since job ${job.id} filled ${writtenBy(job).join(', ')} from it, ` +
      'so the rejected values may be gone. Nothing was written. Undo that job first.',
  );
}
