/** Makes a missing target table, or follows the source's schema changes in one that exists. */
import { DatabaseError } from '../../../db/failure.js';
import type { Table } from '../../../db/schema.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { publishedColumns, publishedLedger, publishedTables } from '../../../plan/checks/published.js';
import { madeComment } from '../plan/design.js';
import type { DroppedUnique } from '../plan/dropped-uniques.js';
import { planCopy } from '../plan/plan.js';
import { addedColumns, showChanges, type SchemaChange } from '../plan/schema-changes.js';
import { latestCopyJob } from '../stored-jobs.js';
import type { TableRun } from '../table-run.js';

async function createTable({ context, plan }: TableRun): Promise<void> {
  const { target, to } = plan;
  const { catalog, copying } = target.dialect;
  await context.persist(() =>
    // One lock for the schema, which may have to be made too.
    target.exclusive(`schema ${to.table.schema}`, async (session) => {
      if (!(await catalog.describe(session, to.table.name, to.table.schema)))
        await copying.createTable(session, to.table, to.key, madeComment(plan.name, plan.job, plan.mode));
    }),
  );
}

/** Done first, so that a run which dies right after adding a column is still followed by a full pass. */
async function distrustWatermark({ context, ledger, plan }: TableRun): Promise<void> {
  await context.write(async (session) => {
    const job = await latestCopyJob(session, ledger, plan);
    if (job) await ledger.jobs.saveSpec(session, { ...job, spec: { ...job.spec, shape: 'altered' } });
  });
}

async function alterTable({ context, plan }: TableRun, change: SchemaChange | DroppedUnique): Promise<void> {
  const { dialect } = plan.target;
  const isDone = (table: Table): boolean =>
    'index' in change
      ? !table.indexes.some(({ name, unique }) => unique && name === change.index.name)
      : !change.before && findColumn(dialect, table, change.after.name) !== undefined;
  await context
    .altering(plan.to.table, async (session, table) => {
      // An earlier try may have got through.
      if (isDone(table)) return;
      await dialect.copying.holdOffMaintenance(session, table);
      for (const statement of change.statements) await session.run(statement);
    })
    .catch((error: unknown) => {
      if (error instanceof DatabaseError) error.message = `${showChanges([change])} failed. ${error.message}`;
      throw error;
    });
}

/** A subscriber of the target stops at a table or a column that it lacks. */
async function warnSubscribers({ context, plan }: TableRun): Promise<void> {
  const { dialect } = plan.target;
  const { table } = plan.to;
  const added = addedColumns(plan.changes);
  if (plan.exists && added.length === 0) return;
  const notices = await context.read((session) =>
    plan.exists
      ? publishedColumns(dialect, session, table, added)
      : publishedTables(dialect, session, table.schema, table.name),
  );
  context.control.announce(notices);
}

/** Comes before any write to a table's rows. The table's schema must exist by then. */
export async function prepareLedger({ context, claims, ledger, dryRun }: TableRun): Promise<void> {
  if (!ledger.exists)
    for (const notice of await context.read((session) => publishedLedger(session, ledger)))
      context.control.noticeOnce(notice);
  if (dryRun) return;
  await context.persist(() => ledger.create());
  await claims.takeInNewLedger(ledger);
}

export async function prepareTarget(run: TableRun): Promise<void> {
  const { context, plan, dryRun } = run;
  const followed = [...plan.changes, ...plan.droppedUniques].filter((change) => change.followed);
  run.result.created = !plan.exists;
  if (followed.length > 0) {
    const message = `${dryRun ? 'Would alter' : 'Altering'} ${plan.to.table.name}: ${showChanges(followed)}`;
    context.control.inform('ALTER', message);
  }
  await warnSubscribers(run);
  if (!plan.exists && !dryRun) await createTable(run);
  await prepareLedger(run);
  if (dryRun) return;
  if (addedColumns(plan.changes).length > 0) await distrustWatermark(run);
  for (const change of followed) await alterTable(run, change);
  if (!plan.exists || followed.length > 0)
    run.plan = await context.persist(() => planCopy(plan, plan.job, { origin: plan.origin }));
}
