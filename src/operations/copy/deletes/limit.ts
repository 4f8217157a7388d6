/** `maxDeletes`: a source that has lost most of its rows is more likely broken than right. */
import { countRows } from '../../../db/reading/keys.js';
import { and, sql } from '../../../db/sql.js';
import { usage } from '../../../errors.js';
import type { TableRun } from '../table-run.js';

/** So many may always go by default. A table of locks or of settings is often emptied. */
const FEW_ROWS = 10;

/** Why `count` of the target's `rows` may not go, if they may not. */
export function whyTooMany({ plan, full }: TableRun, count: number, rows: number): string | undefined {
  const { from, to, mode, job } = plan;
  const { maxDeletes } = job;
  const loss = `${from.table.name} no longer has ${count} of the ${rows} rows of ${to.table.name}`;
  const check = 'Check the source and the where condition; to delete them,';
  if (maxDeletes === undefined) {
    const isAllowed = full || mode === 'replace' || count <= Math.max(FEW_ROWS, rows / 2);
    return isAllowed
      ? undefined
      : `${loss}, which is over half. ${check} run with --full, or set maxDeletes: 100%.`;
  }
  const most = typeof maxDeletes === 'number' ? maxDeletes : (rows * parseFloat(maxDeletes)) / 100;
  return count <= most
    ? undefined
    : `${loss}, which is over maxDeletes: ${maxDeletes}. ${check} raise maxDeletes.`;
}

/** Before anything is written. Rows that turn out to be rejects are counted again as the table is replaced. */
export async function checkReplaceLimit(run: TableRun): Promise<void> {
  const { context, plan } = run;
  const { source, from, to, job } = plan;
  if (job.maxDeletes === undefined) return;
  const before = await context.read((session) => countRows(session, to.table));
  const after = await context.control.read(source, (session) =>
    session.number(sql`SELECT COUNT(*) FROM ${from.table.sql} WHERE ${and(from.filter)}`),
  );
  const reason = whyTooMany(run, before - after, before);
  if (reason) throw usage(reason);
}
