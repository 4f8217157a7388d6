/** Starts a round of undo, unless another job is in the way. */
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import { unfinishedConflict } from '../../history/commands.js';
import { isObsolete } from '../../history/rules/comparable.js';
import { canCover, overlap, same, standingOn, touchedBy, writtenBy } from '../../history/rules/requests.js';
import { columnJobs, hasEnded, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { Undo } from './restore.js';

/** Newest first. */
export const laterJobs = (jobs: Job[], job: Undo['job']): ColumnJob[] =>
  standingOn(jobs, job.spec.columns).filter(({ id }) => id > job.id);

/** Whether another round over an undone job could only find values of its own. */
export function canRepeat(jobs: Job[], job: Undo['job']): boolean {
  if (job.spec.into) return true;
  const isCovered = laterJobs(jobs, job).some(
    (other) => canCover(other, job) || !same(other.spec.key, job.spec.key),
  );
  return job.spec.spelling !== undefined && !isCovered && !isObsolete(jobs, job);
}

function checkNoneInTheWay(jobs: Job[], { job }: Undo): void {
  const columns = writtenBy(job.spec);
  const unfinished = columnJobs(jobs).find(
    (other) => other.id !== job.id && !hasEnded(other) && overlap(touchedBy(other.spec), columns),
  );
  if (unfinished) throw unfinishedConflict(unfinished);
  // A forgotten job cannot be undone, and what it covered no longer matches. Nor does what a later `into` replaced.
  const later = standingOn(jobs, columns).find(
    (other) =>
      other.id > job.id &&
      other.state !== 'forgotten' &&
      !(job.spec.into && other.spec.into) &&
      canCover(other, job),
  );
  if (later) {
    throw new ColcodecError(
      'JOB_CONFLICT',
      `Job ${later.id} came later on the same columns, and may have written over this one's values. Undo or forget that one first.`,
    );
  }
}

/** Turns the job's ranges round, unless a round is under way. Each waits for any batch in flight, and no later batch goes forward. */
export async function beginRound(
  session: Session,
  undo: Undo,
  { afresh }: { afresh: boolean },
): Promise<void> {
  const { ledger, job } = undo;
  const jobs = await ledger.jobs.onTable(session, job.table);
  const state = jobs.find(({ id }) => id === job.id)?.state;
  const ranges = await ledger.ranges.list(session, job.id);
  if (!state || (state === 'undoing' && !afresh && ranges.some(({ done }) => !done))) return;
  if (state === 'undone' && !canRepeat(jobs, job)) return;
  checkNoneInTheWay(jobs, undo);
  for (const { no, phase } of ranges) {
    const range = await ledger.ranges.lock(session, job.id, no, phase);
    const zero = {
      left: 0,
      refused: 0,
      original: 0,
      undoRows: 0,
      undoPage: 0,
      undoRepeats: Number(phase === 'undo'),
    };
    await ledger.ranges.save(session, job.id, {
      ...range,
      phase: 'undo',
      after: null,
      done: false,
      counts: { ...range.counts, ...zero },
    });
  }
  await ledger.rejects.drop(session, job.id);
  // A run that has just finished may be moving the state too.
  for (const from of ['running', 'done', 'undone'] as const)
    await ledger.jobs.move(session, job.id, from, 'undoing');
}
