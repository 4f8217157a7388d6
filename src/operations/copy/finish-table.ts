/** What is left for a table once all tables are written: its sequences, and what there is to say about it. */
import { defersRejects, isDeferred, isExtra } from './deferred/rows.js';
import { showChanges } from './plan/schema-changes.js';
import { warn, type TableRun } from './table-run.js';

/** Reports the rejects that were not reported as their batch committed. */
async function reportRejects({ context, ledger, plan }: TableRun, job: number): Promise<void> {
  const ids = { after: 0, upto: await context.read((session) => ledger.rejects.lastId(session, job)) };
  while (ids.after < ids.upto) {
    const { rejects, after } = await context.read((session) => ledger.rejects.page(session, job, ids));
    ids.after = after;
    for (const { warning } of rejects)
      if (plan.mode === 'replace' || isExtra(warning) || (defersRejects(plan) && isDeferred(warning)))
        context.control.settings.onWarning?.(warning);
  }
}

async function advanceSequences(run: TableRun): Promise<void> {
  const { context, plan, result } = run;
  const { table } = plan.to;
  // Without an index, finding the highest value takes a scan, which a night with no change is spared.
  const isIndexed = (name: string): boolean => table.indexes.some(({ columns }) => columns[0] === name);
  if (!plan.facts.sequenced.some((name) => result.copied > 0 || isIndexed(name))) return;
  for (const name of await context.write((session) =>
    context.db.dialect.copying.advanceSequences(session, table),
  )) {
    const message = `This account may not advance the sequence ${name}, so an insert into ${table.name} may collide with a copied row. Grant it SELECT and UPDATE on the sequence.`;
    warn(run, 'NOT_CARRIED', message);
  }
}

export async function finishTable(run: TableRun): Promise<void> {
  const { context, ledger, plan, result, job } = run;
  const { from, to } = plan;
  // The time limit came before its rows to delete were all counted.
  if (result.status === 'done' && plan.followsDeletes && !result.created && !run.extra)
    result.status = context.control.earlyEnd ?? 'stopped';
  // Another table's error came before its last deletes.
  if (result.status === 'done' && run.extra?.count && !run.dryRun) result.status = 'skipped';
  if (job !== undefined) {
    await advanceSequences(run);
    const { rejected, deleted } = result;
    if (rejected > 0) await reportRejects(run, job);
    if (plan.followsDeletes && rejected + deleted > 0)
      await context.write((session) => ledger.jobs.move(session, job, 'done', 'done', { rejected, deleted }));
  }
  if (result.altered > 0) {
    const columns = run.alteredColumns.size > 0 ? `, in ${[...run.alteredColumns].join(', ')}` : '';
    const rows = `${result.altered} of the rows written to ${to.table.name}`;
    warn(
      run,
      'ALTERED',
      `A trigger changed ${rows}${columns}, so they differ from ${from.table.name}. Disable it, or leave the column out with omit: true.`,
    );
  }
  for (const name of run.untypedColumns) {
    const message = `The data: URIs in ${from.table.name}.${name} lose their media types as they are decoded. To keep those, copy a view that has them in a column of their own.`;
    warn(run, 'NOT_CARRIED', message);
  }
  const shown = showChanges(plan.changes.filter(({ followed }) => !followed));
  if (shown && (result.rejected > 0 || run.reshaped))
    warn(
      run,
      'SCHEMA_CHANGE',
      `${to.table.name} cannot hold all that ${from.table.name} can. Set schemaChanges: follow, or run: ${shown}`,
    );
}
