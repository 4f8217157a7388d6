/** Drops a finished swap's old column, once the table shows that it holds no value's only copy. */
import type { Column, Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { sql } from '../../db/sql.js';
import { requireDone } from '../../engine/loop.js';
import { ColcodecError, jobConflict } from '../../errors.js';
import { jobCommand } from '../../history/commands.js';
import { openAudit, runAudit } from '../../jobs/audit/audit.js';
import type { Context } from '../../jobs/context.js';
import type { Ledger } from '../../ledger/ledger.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { plural } from '../../plural.js';

export async function findOldColumn(
  session: Session,
  { db: { dialect } }: Context,
  job: SwapJob,
): Promise<{ table: Table; old: Column } | undefined> {
  const table = await dialect.catalog.describe(session, job.table.name, job.table.schema);
  const old = table && findColumn(dialect, table, namesOfSwap(job).old);
  return old && { table, old };
}

export async function checkNoOnlyCopy(job: SwapJob, context: Context, ledger: Ledger): Promise<void> {
  if (job.state !== 'done' || !(await context.read((session) => findOldColumn(session, context, job))))
    return;
  const refusal = (why: string): ColcodecError =>
    jobConflict(
      `Job ${job.id} on ${job.table.name} is not forgotten, because ${why}. --force would drop ${namesOfSwap(job).old} for good.`,
    );
  const audit = await openAudit(context, ledger, job).catch((error: unknown) => {
    if (!(error instanceof ColcodecError && error.refused)) throw error;
    throw refusal(`its new column cannot be compared with the old one: ${error.message.replace(/\.$/, '')}`);
  });
  const [{ source, target }] = audit.plan.pairs;
  const { length } = context.db.dialect.values;
  const only = sql`(${length(source)} > 0 AND COALESCE(${length(target)}, 0) = 0)`;
  const { unconverted = 0, changed = 0 } = requireDone(
    await runAudit(context.control, audit, { ranges: [], only }),
  ).counts;
  const { converted = 0 } = await context.read((session) => audit.record.counts(session));
  // The application may have emptied some cells. If it is most of them, the column may as well have been made again.
  const lacking = unconverted + (2 * changed > converted ? changed : 0);
  if (lacking > 0)
    throw refusal(
      `the old column may hold the only copy of ${plural(lacking, 'value')}. \`${jobCommand('verify', job)}\` lists them`,
    );
}

export async function dropOldColumn(job: SwapJob, context: Context): Promise<string | undefined> {
  if (job.state !== 'done') return undefined;
  return context.write(async (session) => {
    const found = await findOldColumn(session, context, job);
    if (found) await context.db.dialect.ddl.dropColumn(session, found.table, found.old);
    return found?.old.name;
  });
}
