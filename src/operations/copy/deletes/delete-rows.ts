/** `deletes: follow`. The rows to delete are counted before anything is written, so that too many can be refused. */
import { keyId, WHOLE_SPAN, type Key, type Span } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { memoryCheckpoints } from '../../../engine/checkpoints.js';
import { EndedEarly } from '../../../engine/control.js';
import { runBatches, type LoopResult } from '../../../engine/loop.js';
import type { Batch, Step } from '../../../engine/step.js';
import { ColcodecError, usage } from '../../../errors.js';
import type { Problem } from '../../../events.js';
import type { JobRecord } from '../../../jobs/record.js';
import type { Counts } from '../../../ledger/counts.js';
import { newRange } from '../../../ledger/ranges.js';
import { cellId } from '../../../ledger/rejects.js';
import { warningAt } from '../../../rows/warnings.js';
import { prepareLedger } from '../load/prepare-target.js';
import type { CopyPlan } from '../plan/plan.js';
import type { TableRun } from '../table-run.js';
import { deleteUnreferenced } from '../target-rows.js';
import { ExtraRows } from './extra-rows.js';

/** Comparing keys is safe to repeat, so it needs no checkpoints in the ledger. */
function loop<Name extends string, Place>(
  { context, plan }: TableRun,
  access: 'read' | 'write',
  from: Place,
  step: Step<Name, Place>,
): Promise<LoopResult<Name>> {
  const checkpoints = memoryCheckpoints(plan.target, access, [newRange(0, from)]);
  return runBatches(context.control, { checkpoints, step, table: `${plan.to.table.name} (deletes)` });
}

export const extraRowsOf = ({ plan, context }: TableRun): ExtraRows =>
  new ExtraRows(plan, context.control.settings.batchRows);

/** Holds their keys too, if there are at most `room`. */
export async function countExtraRows(run: TableRun, room: number): Promise<void> {
  const { from, to } = run.plan;
  const finder = extraRowsOf(run);
  const held = new Map<string, Key>();
  const {
    status,
    counts,
    passed: rows,
  } = await loop<'extra', Span>(run, 'read', WHOLE_SPAN, async (batch, range) => {
    const { extra, ...page } = await finder.page(batch, range);
    for (const key of extra) if (held.size <= room) held.set(keyId(key), key);
    return { ...page, counts: { extra: extra.length } };
  });
  // The table is left with no count, and so with no deletes.
  if (status !== 'done') return;
  const { extra: count = 0 } = counts;
  if (2 * count > rows && !run.full) {
    throw usage(
      `${from.table.name} no longer has ${count} of the ${rows} rows of ${to.table.name}, which is over half. Check the source and the where condition; to delete them, run with --full.`,
    );
  }
  run.extra = { count, keys: held.size <= room ? [...held.values()] : undefined };
}

/** Returns how many of the rows were not rejects already. */
async function recordLeft(
  { from, to }: CopyPlan,
  session: Session,
  record: JobRecord,
  left: Map<Key, Problem>,
): Promise<number> {
  const rejects = [...left].map(([key, { message }]) => {
    const why = `${from.table.name} no longer has the row, but it was not deleted: ${message}`;
    const warning = warningAt(to, key, undefined, { code: 'CONSTRAINT', difference: 'extra', message: why });
    return { cell: cellId(key, ' extra'), key, warning };
  });
  const cells = rejects.map(({ cell }) => cell);
  return (await record.rejects.replace(session, cells, rejects)).length;
}

/**
 * Deletes the counted rows that nothing refers to. Given the table's job, it records the others as its rejects;
 * before that job has begun, it leaves them for a second call.
 */
export async function deleteExtraRows(run: TableRun, record?: JobRecord): Promise<void> {
  const { plan, result, extra, context } = run;
  if (!extra?.count) return;
  if (run.dryRun) return void (result.deleted = extra.count);
  await prepareLedger(run);
  const finder = extraRowsOf(run);
  const { keys } = extra;
  const allowed = run.full ? Infinity : 2 * extra.count + context.control.settings.batchRows;
  type Count = 'deleted' | 'left' | 'rejected';

  async function remove({ session }: Batch, gone: Key[], deletedSoFar = 0): Promise<Counts<Count>> {
    if (deletedSoFar + gone.length > allowed)
      throw new ColcodecError(
        'ROW_COUNT',
        `${plan.from.table.name} is losing rows during the run, so its deletes were given up.`,
      );
    const left = await deleteUnreferenced(session, plan, gone);
    return {
      deleted: gone.length - left.size,
      left: left.size,
      rejected: record && (await recordLeft(plan, session, record, left)),
    };
  }

  const { status, counts } = await (keys
    ? loop(run, 'write', {}, async (batch, { passed, counts: { deleted } }) => {
        // Each key is looked up again, since the source may have the row again by now.
        const some = keys.slice(passed, passed + batch.budget.rows);
        const own = await remove(batch, await finder.among(batch, some), deleted);
        return {
          counts: own,
          checkpoint: {},
          done: passed + some.length === keys.length,
          passed: some.length,
          bytes: 0,
        };
      })
    : loop<Count, Span>(run, 'write', WHOLE_SPAN, async (batch, range) => {
        const { extra: gone, ...page } = await finder.page(batch, range);
        return { ...page, counts: await remove(batch, gone, range.counts.deleted) };
      }));
  result.deleted += counts.deleted ?? 0;
  result.rejected += counts.rejected ?? 0;
  if (status === 'done') extra.count = record ? 0 : (counts.left ?? 0);
  else if (record) throw new EndedEarly(status);
}
