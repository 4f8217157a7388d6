/** Counts the rows that a cursor has not brought. One can appear with an old cursor, as when its key is changed. */
import type { Database } from '../../../db/database.js';
import type { Table } from '../../../db/schema.js';
import { and, sql, type Sql } from '../../../db/sql.js';
import type { TableRun } from '../table-run.js';
import { isPicked } from './cursor-ranges.js';

/**
 * Where the source is being written, only the rows that no later run would read are counted, on both sides. The others
 * may have come since the pass. Undefined for the target if it has no such column, and all its rows then count.
 */
function settledRows({ plan }: TableRun, watermark: string): Record<'source' | 'target', Sql | undefined> {
  const { cursor, target, mappings } = plan;
  const to = mappings.find(({ origin }) => origin === cursor?.column)?.to;
  const kinds = [to?.family, cursor?.column.family];
  const isAlike =
    kinds[0] === kinds[1] || kinds.every((family) => family === 'datetime' || family === 'instant');
  const inTarget = cursor && to && isAlike && { source: target, cursor: { ...cursor, column: to } };
  return {
    source: sql`NOT ${isPicked(plan, watermark)}`,
    target: inTarget ? sql`NOT ${isPicked(inTarget, watermark)}` : undefined,
  };
}

/** For a table whose deletes are followed, after a pass over its changed rows. */
export async function countMissedRows(run: TableRun): Promise<number> {
  const { context, plan, result, extra } = run;
  const { watermark } = result;
  // A zero date is the watermark only if all rows have it, and then all were read.
  if (watermark === undefined || watermark.startsWith('0000-')) return 0;
  const counted = run.isHeldStill ? undefined : settledRows(run, watermark);
  const count = (db: Database, table: Table, condition: Sql): Promise<number> =>
    context.control.read(db, (session) =>
      session.number(sql`SELECT COUNT(*) FROM ${table.sql} WHERE ${condition}`),
    );
  const due = await count(plan.source, plan.from.table, and(plan.from.filter, counted?.source));
  const present = await count(plan.target, plan.to.table, and(counted?.target));
  const yetToGo = run.isHeldStill ? (extra?.count ?? 0) : 0;
  return Math.max(0, due - (present - yetToGo) - result.rejected);
}
