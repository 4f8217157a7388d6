/**
 * A row that breaks a constraint of the target may only need another row to be written first. It is recorded as a
 * reject like any other, but is tried again once all tables are loaded, and reported only if it fails then too.
 */
import { Reader } from '../../../db/reading/reader.js';
import type { Key } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import type { Batch } from '../../../engine/step.js';
import type { Warning } from '../../../events.js';
import type { Reject } from '../../../ledger/rejects.js';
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

export type StoredReject = Reject & { id: number };

/** A job's rejects, a page at a time. */
export async function* rejectPages(
  session: Session,
  { ledger }: TableRun,
  job: number,
): AsyncGenerator<StoredReject[]> {
  const ids = { after: 0, upto: await ledger.rejects.lastId(session, job) };
  while (ids.after < ids.upto) {
    const { rejects, after } = await ledger.rejects.page(session, job, ids);
    ids.after = after;
    yield rejects;
  }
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
