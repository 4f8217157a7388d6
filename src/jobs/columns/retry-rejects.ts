import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { runBatches, type LoopResult } from '../../engine/loop.js';
import type { Step } from '../../engine/step.js';
import { addCounts, newRange } from '../../ledger/ranges.js';
import type { Context } from '../context.js';
import { convertByKeys, type ColumnWork } from './by-keys.js';

/** Takes a job's rejected cells again. Each leaves the ledger in the transaction that converts it. */
export async function retryRejects(context: Context, converter: ColumnWork): Promise<LoopResult> {
  const { plan, dryRun } = converter;
  const { ledger, job } = converter.records;
  const [upto, size] = await context.read(async (session) => [
    await ledger.rejects.lastId(session, job),
    await ledger.rejects.count(session, job),
  ]);

  // The checkpoint is a reject's id. A cell that is rejected again gets a new one, beyond `upto`.
  const step: Step = async (batch) => {
    const { session, range } = batch;
    await converter.guard?.(session);
    // Range 0 stands for the job: its lock keeps two such runs, and an undo, apart.
    const home = dryRun ? undefined : await ledger.ranges.lock(session, job, 0, 'run');
    const { rejects, after } = await ledger.rejects.page(
      session,
      job,
      { after: Number(range.after?.[0] ?? 0), upto },
      batch.budget.rows,
    );
    const found = await convertByKeys(
      batch,
      converter,
      rejects.map(({ key }) => key),
      new Set(rejects.map(({ cell }) => cell)),
    );
    if (home)
      await ledger.ranges.save(session, job, {
        ...home,
        counts: addCounts(home.counts, found.counts, { rejected: -rejects.length }),
      });
    return {
      ...found,
      after: [String(after)],
      done: after === upto,
      passed: rejects.length,
    };
  };
  const checkpoints = memoryCheckpoints(plan.db, dryRun ? 'read' : 'write', [
    newRange(0, { after: null, upto: null }, size),
  ]);
  return runBatches(context.control, { checkpoints, step, table: plan.table.name });
}
