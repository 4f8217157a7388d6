/** `deletes: follow`. The rows to delete are counted before anything is written, so that too many can be refused. */
import { keyId, type Key } from '../../../db/schema.js';
import { memoryCheckpoints } from '../../../engine/checkpoints.js';
import { EndedEarly } from '../../../engine/control.js';
import { runBatches, type LoopResult } from '../../../engine/loop.js';
import type { Batch, Step } from '../../../engine/step.js';
import { ColcodecError } from '../../../errors.js';
import type { Problem } from '../../../events.js';
import { newRange } from '../../../ledger/ranges.js';
import { cellId } from '../../../ledger/rejects.js';
import { warningAt } from '../../../rows/warnings.js';
import type { TableRun } from '../table-run.js';
import { deleteUnreferenced } from '../target-rows.js';
import { ExtraRows, type ExtraPage } from './extra-rows.js';

/** Comparing keys is safe to repeat, so it needs no checkpoints in the ledger. */
function loop({ context, plan }: TableRun, access: 'read' | 'write', step: Step): Promise<LoopResult> {
  return runBatches(context.control, {
    checkpoints: memoryCheckpoints(plan.target, access, [newRange(0, { after: null, upto: null }, 0)]),
    step,
    table: `${plan.to.table.name} (deletes)`,
  });
}

export const extraRowsOf = ({ plan, context }: TableRun): ExtraRows =>
  new ExtraRows(plan, context.control.settings.batchRows);

/** Holds their keys too, if there are at most `room`. */
export async function countExtraRows(run: TableRun, room: number): Promise<void> {
  const { from, to } = run.plan;
  const finder = extraRowsOf(run);
  const held = new Map<string, Key>();
  const { status, counts } = await loop(run, 'read', async (batch) => {
    const { extra, ...page } = await finder.page(batch);
    for (const key of extra) if (held.size <= room) held.set(keyId(key), key);
    return { ...page, counts: { extra: extra.length, rows: page.passed }, warnings: [] };
  });
  // The table is left with no count, and so with no deletes.
  if (status !== 'done') return;
  const { extra: count = 0, rows = 0 } = counts;
  if (2 * count > rows && !run.full) {
    throw new ColcodecError(
      'USAGE',
      `${from.table.name} no longer has ${count} of the ${rows} rows of ${to.table.name}, which is over half. Check the source and the where condition; to delete them, run with --full.`,
    );
  }
  run.extra = { count, keys: held.size <= room ? [...held.values()] : undefined };
}

async function recordLeft(
  { plan, ledger }: TableRun,
  { session }: Batch,
  job: number,
  left: Map<Key, Problem>,
): Promise<number> {
  const rejects = [...left].map(([key, { message }]) => ({
    cell: cellId(key, ' extra'),
    key,
    warning: warningAt(plan.to, key, undefined, {
      code: 'CONSTRAINT',
      difference: 'extra',
      message: `${plan.from.table.name} no longer has the row, but it was not deleted: ${message}`,
    }),
  }));
  const recorded = await ledger.rejects.find(
    session,
    job,
    rejects.map(({ cell }) => cell),
  );
  await ledger.rejects.remove(session, recorded);
  await ledger.rejects.add(session, job, rejects);
  return rejects.length - recorded.length;
}

/**
 * Deletes the counted rows that nothing refers to. Given the table's job, it records the others as its rejects;
 * before that job has begun, it leaves them for a second call.
 */
export async function deleteExtraRows(run: TableRun, job?: number): Promise<void> {
  const { plan, result, extra, context } = run;
  if (!extra?.count) return;
  if (run.dryRun) return void (result.deleted = extra.count);
  const finder = extraRowsOf(run);
  const { keys } = extra;
  // Each key is looked up again, since the source may have the row again by now.
  const nextHeld = async (batch: Batch, all: Key[]): Promise<ExtraPage> => {
    const start = Number(batch.range.after?.[0] ?? 0);
    const some = all.slice(start, start + batch.budget.rows);
    const end = start + some.length;
    return {
      extra: await finder.among(batch, some),
      after: [String(end)],
      done: end === all.length,
      passed: some.length,
      bytes: 0,
    };
  };
  const allowed = run.full ? Infinity : 2 * extra.count + context.control.settings.batchRows;
  const { status, counts } = await loop(run, 'write', async (batch) => {
    const { extra: gone, ...page } = await (keys ? nextHeld(batch, keys) : finder.page(batch));
    if ((batch.range.counts.deleted ?? 0) + gone.length > allowed)
      throw new ColcodecError(
        'ROW_COUNT',
        `${plan.from.table.name} is losing rows during the run, so its deletes were given up.`,
      );
    const left = await deleteUnreferenced(batch.session, plan, gone);
    const rejected = job === undefined ? 0 : await recordLeft(run, batch, job, left);
    return { ...page, counts: { deleted: gone.length - left.size, left: left.size, rejected }, warnings: [] };
  });
  result.deleted += counts.deleted ?? 0;
  result.rejected += counts.rejected ?? 0;
  if (status === 'done') extra.count = job === undefined ? (counts.left ?? 0) : 0;
  else if (job !== undefined) throw new EndedEarly(status);
}
