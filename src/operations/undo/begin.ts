/** Starts a round of undo, unless another job is in the way. */
import type { Session } from '../../db/session.js';
import type { UndoneJob } from '../../history/look-up/originals.js';
import { canUndoAgain, checkNoLaterJob } from '../../history/rules/undoing.js';

/** Turns the job's ranges round, unless a round is under way. Each waits for any batch in flight, and no later batch goes forward. */
export async function beginRound(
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
