/** Starts an undo, unless another job is in the way. */
import type { Session } from '../../db/session.js';
import type { UndoneJob } from '../../history/look-up/originals.js';
import { canUndoAgain, checkNoLaterJob } from '../../history/rules/undoing.js';
import { JobRecord } from '../../jobs/record.js';
import type { UndoPlace } from '../../ledger/ranges.js';
import { unlistSpent } from './spent.js';

/**
 * Sets each of the job's ranges back to its start, for undoing. An undo that is under way goes on instead, unless it must
 * begin `afresh`. Each range waits for any batch in flight, and no later batch converts.
 */
export async function beginUndo(
  session: Session,
  undo: UndoneJob,
  { afresh }: { afresh: boolean },
): Promise<void> {
  const { ledger, job } = undo;
  const jobs = await ledger.jobs.onTable(session, job.table);
  const state = jobs.find(({ id }) => id === job.id)?.state;
  const ranges = await ledger.ranges.list(session, job.id);
  if (!state || (state === 'undoing' && !afresh && ranges.some(({ done }) => !done))) return;
  if (state === 'undone' && !canUndoAgain(jobs, job)) return;
  checkNoLaterJob(jobs, job);
  for (const { no, phase } of ranges) {
    const range = await ledger.ranges.lock(session, job.id, no, phase);
    const counts = { ...range.counts, left: 0, refused: 0, original: 0 };
    const start: UndoPlace = { after: null, upto: range.upto, undoPage: 0, isRepeat: phase === 'undo' };
    await ledger.ranges.save(session, job.id, {
      ...range,
      ...start,
      phase: 'undo',
      passed: 0,
      done: false,
      counts,
    });
  }
  await unlistSpent(session, undo);
  await new JobRecord(ledger, job.id).transition(session, 'beginUndo');
}
