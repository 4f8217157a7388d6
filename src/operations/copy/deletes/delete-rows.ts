/** `deletes: follow`. The rows to delete are counted before anything is written, so that too many can be refused. */
import { keyId, WHOLE_SPAN, type Key, type Span } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { memoryCheckpoints } from '../../../engine/checkpoints.js';
import { EndedEarly } from '../../../engine/control.js';
import { type Loop, runBatches, type LoopResult } from '../../../engine/loop.js';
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
import { whyTooMany } from './limit.js';

/** The keys of rows to delete that a run holds, over all tables. A table with more is read again for them. */
const HELD_KEYS = 100_000;

/** Comparing keys is safe to repeat, so it needs no checkpoints in the ledger. */
const loopFrom = <Place>(
  { plan }: TableRun,
  access: 'read' | 'write',
  from: Place,
): Pick<Loop<string, Place>, 'checkpoints' | 'table'> => ({
  checkpoints: memoryCheckpoints(plan.target, access, [newRange(0, from)]),
  table: `${plan.to.table.name} (deletes)`,
});

export const extraRowsOf = ({ plan, context }: TableRun): ExtraRows =>
  new ExtraRows(plan, context.control.settings.batchRows);

/** Counts each table's rows to delete, and holds their keys as far as there is room. */
export class ExtraRowCounter {
  private room = HELD_KEYS;
  /** The counts that have begun. */
  private readonly begun = new Map<
    TableRun,
    ReturnType<typeof loopFrom<Span>> & { held: Map<string, Key> }
  >();

  /** Goes on from where it was paused. A table whose count does not get to its end has no deletes. */
  async count(run: TableRun, mustPause?: () => boolean): Promise<void> {
    if (!run.plan.followsDeletes) return;
    const finder = extraRowsOf(run);
    const begun = this.begun.get(run) ?? {
      ...loopFrom<Span>(run, 'read', WHOLE_SPAN),
      held: new Map<string, Key>(),
    };
    this.begun.set(run, begun);
    const { held, ...loop } = begun;
    const { status, counts, passed } = await runBatches<'extra'>(run.context.control, {
      ...loop,
      mustPause,
      step: async (batch, range) => {
        const { extra, ...page } = await finder.page(batch, range);
        for (const key of extra) if (held.size < this.room) held.set(keyId(key), key);
        return { ...page, counts: { extra: extra.length } };
      },
    });
    if (status !== 'done') return;
    this.begun.delete(run);
    const { extra: count = 0 } = counts;
    const reason = whyTooMany(run, count, passed);
    if (reason) throw usage(reason);
    run.extra = { count, keys: held.size === count ? [...held.values()] : undefined };
    this.room -= run.extra.keys?.length ?? 0;
  }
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
  const allowed =
    run.full && plan.job.maxDeletes === undefined
      ? Infinity
      : 2 * extra.count + context.control.settings.batchRows;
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

  const loop = <Place>(from: Place, step: Step<Count, Place>): Promise<LoopResult<Count>> =>
    runBatches(context.control, { ...loopFrom(run, 'write', from), step });
  const { status, counts } = await (keys
    ? loop({}, async (batch, { passed, counts: { deleted } }) => {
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
    : loop<Span>(WHOLE_SPAN, async (batch, range) => {
        const { extra: gone, ...page } = await finder.page(batch, range);
        return { ...page, counts: await remove(batch, gone, range.counts.deleted) };
      }));
  result.deleted += counts.deleted ?? 0;
  result.rejected += counts.rejected ?? 0;
  if (status === 'done') extra.count = record ? 0 : (counts.left ?? 0);
  else if (record) throw new EndedEarly(status);
}
