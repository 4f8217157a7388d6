/**
 * A row that breaks a constraint of the target may only need another row to be written first. It is recorded as a
 * reject like any other, but is tried again once all tables are loaded, and reported only if it fails then too.
 */
import { Reader } from '../../../db/reading/reader.js';
import type { Key } from '../../../db/schema.js';
import { runInTransaction } from '../../../engine/loop.js';
import type { Batch, Step } from '../../../engine/step.js';
import type { Warning } from '../../../events.js';
import type { JobRecord } from '../../../jobs/record.js';
import type { RejectIds } from '../../../jobs/reject-log.js';
import type { StoredReject } from '../../../ledger/rejects.js';
import type { CopyPlan } from '../plan/plan.js';
import { convertRows, readAcross, type CopiedRow } from '../rows.js';
import type { TableRun } from '../table-run.js';

/** Whether the table has constraints that tie one row to another. */
export function defersRejects({ mode, to, references, referrers, facts, followsDeletes }: CopyPlan): boolean {
  const tied = references.length + referrers.length > 0 || facts.uniques.length > 1 || followsDeletes;
  return tied && mode === 'upsert' && !to.table.nonTransactional;
}

export const isDeferred = ({ code, column }: Warning): boolean =>
  code === 'CONSTRAINT' && column === undefined;

/** The reject is a row that is to be deleted, and its key is the target's. */
export const isExtra = ({ difference }: Warning): boolean => difference === 'extra';

/** The rows that earlier attempts have shown cannot be written or deleted. They stay rejects. */
export interface Excluded {
  /** By `TargetRow.id`. */
  writes: Set<string>;
  /** By the target's key. */
  deletes: Set<string>;
  /** Rows were deleted from under a key that refers to other columns than the table's key, and it broke. */
  otherKeys?: boolean;
}

/** A table's rejects, within the one transaction that writes the deferred rows. */
export interface DeferredRejects {
  run: TableRun;
  record: JobRecord;
  batch: Batch;
}

/** Shows `visit` the rejects, a page at a time. The transaction can keep whole tables from their writers, so it never pauses. */
export async function visitRejects(
  { run, record, batch: { session } }: DeferredRejects,
  visit: (rejects: StoredReject[]) => Promise<void>,
): Promise<void> {
  const step: Step<never, RejectIds> = async ({ budget }, ids) => {
    const [rejects, advance] = await record.rejects.page(session, ids, budget.rows);
    await visit(rejects);
    return advance;
  };
  const ids = await record.rejects.ids(session);
  if (ids.lastId > 0)
    await runInTransaction(run.context.control, { db: run.plan.target, session }, ids, {
      step,
      unpaced: true,
    });
}

/** Shows `visit` the source's rows with these keys, as they are now. */
export function visitSourceRows(
  { session, budget }: Batch,
  plan: CopyPlan,
  keys: Key[],
  visit: (rows: CopiedRow[]) => Promise<void>,
): Promise<void> {
  return readAcross(plan, 'source', session, async (own) => {
    for await (const rows of new Reader(plan.source.dialect, plan.from).byKeys(own, keys, budget.bytes))
      await visit(convertRows(plan, rows));
  });
}
