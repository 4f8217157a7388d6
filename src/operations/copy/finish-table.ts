/** What is left for a table once all tables are written: its sequences, and what there is to say about it. */
import type { JobRecord } from '../../jobs/record.js';
import { defersRejects, isDeferred, isExtra } from './deferred/rows.js';
import { showChanges } from './plan/schema-changes.js';
import type { TableRun } from './table-run.js';

/** Reports the rejects that were not reported as their batch committed. */
async function reportRejects({ context, plan }: TableRun, record: JobRecord): Promise<void> {
  for await (const warning of record.rejects.warnings(context))
    if (plan.mode === 'replace' || isExtra(warning) || (defersRejects(plan) && isDeferred(warning)))
      context.control.settings.onWarning?.(warning);
}

async function advanceSequences({ context, plan, result }: TableRun): Promise<void> {
  const { table } = plan.to;
  // Without an index, finding the highest value takes a scan, which a night with no change is spared.
  const isIndexed = (name: string): boolean => table.indexes.some(({ columns }) => columns[0] === name);
  if (!plan.facts.sequenced.some((name) => result.copied > 0 || isIndexed(name))) return;
  for (const message of await context.advanceSequences(table, 'a copied'))
    context.control.warn('NOT_CARRIED', message);
}

export async function finishTable(run: TableRun): Promise<void> {
  const { context, plan, result, record } = run;
  const { from, to } = plan;
  // The table is not done if the time limit came before its rows to delete were all counted.
  if (result.status === 'done' && plan.followsDeletes && !result.created && !run.extra)
    result.status = context.control.earlyEnd ?? 'stopped';
  // Nor is it if another table's error ended the run before this table's last deletes.
  if (result.status === 'done' && run.extra?.count && !run.dryRun) result.status = 'skipped';
  if (record) {
    await advanceSequences(run);
    const { rejected, deleted } = result;
    if (rejected > 0) await reportRejects(run, record);
    if (plan.followsDeletes && rejected + deleted > 0)
      await context.write((session) => record.transition(session, 'recount', { rejected, deleted }));
  }
  if (result.altered > 0) {
    const columns = run.alteredColumns.size > 0 ? `, in ${[...run.alteredColumns].join(', ')}` : '';
    const rows = `${result.altered} of the rows written to ${to.table.name}`;
    context.control.warn(
      'ALTERED',
      `A trigger changed ${rows}${columns}, so they differ from ${from.table.name}. Disable it, or leave the column out with omit: true.`,
    );
  }
  for (const name of run.columnsLosingMediaTypes) {
    const message = `The data: URIs in ${from.table.name}.${name} lose their media types as they are decoded. To keep those, copy a view that has them in a column of their own.`;
    context.control.warn('NOT_CARRIED', message);
  }
  const shown = showChanges(plan.changes.filter(({ followed }) => !followed));
  if (shown && (result.rejected > 0 || run.reshaped))
    context.control.warn(
      'SCHEMA_CHANGE',
      `${to.table.name} cannot hold all that ${from.table.name} can. Set schemaChanges: follow, or run: ${shown}`,
    );
}
