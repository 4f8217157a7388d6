/** A small table's time goes on waiting for answers, so several are loaded side by side. */
import { sameTable } from '../../db/schema.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { TableRun } from './table-run.js';

const MOST_ROWS = 25_000;

/** The server has no estimate for a view, and mostly none for the parent of partitions. */
export const isSmall = ({ plan }: TableRun): boolean =>
  plan.mode === 'upsert' &&
  !plan.origin.isView &&
  !plan.from.table.hasPartitionTables &&
  plan.from.table.estimatedRows <= MOST_ROWS;

export const refersTo = ({ plan }: TableRun, others: TableRun[]): boolean =>
  plan.references.some(({ parent }) => others.some((other) => sameTable(other.plan.to.table, parent.table)));

/**
 * The first of `runs`, as far as they are small and none bears on another. A trigger may bear on any. The table that is the
 * first to use its ledger goes alone, since it makes and claims that: `ready` has the ledgers that have been used.
 */
export function smallTablesAtFront(runs: TableRun[], ready: Set<Ledger>): TableRun[] {
  const group: TableRun[] = [];
  for (const run of runs) {
    const isRelated =
      refersTo(run, group) ||
      (run.plan.referrers.length > 0 && group.some((other) => refersTo(other, [run])));
    if (!isSmall(run) || isRelated || run.plan.facts.triggers.length > 0 || !ready.has(run.ledger)) break;
    group.push(run);
  }
  return group;
}
