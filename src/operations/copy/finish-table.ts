/** What is left for a table once all tables are written: its sequences, and what there is to say about it. */
import type { JobRecord } from '../../jobs/record.js';
import { defersRejects, isDeferred, isExtra } from './deferred/rows.js';
import type { DroppedUnique } from './plan/dropped-uniques.js';
import type { CopyPlan } from './plan/plan.js';
import { adviceOn, showChanges } from './plan/schema-changes.js';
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

function describeDropped({ from, to }: CopyPlan, unique: DroppedUnique): string {
  const { index, columns, wasDropped, statements } = unique;
  const which = index.primary ? 'its primary key' : `its index ${index.name}`;
  const way = wasDropped ? 'Set schemaChanges: follow, or run' : 'To let them in, run';
  const advice =
    statements.length > 0
      ? `${way}: ${showChanges([unique])}`
      : `To let them in, change ${which}, and any foreign key that refers to it.`;
  return `${from.table.name} is ${wasDropped ? 'no longer' : 'not'} unique on (${columns.join(', ')}) in the source. In the target ${to.table.name} is, by ${which}, and rejects rows that repeat a value. ${advice}`;
}

async function warnOfUniques({ context, plan, record, result }: TableRun): Promise<void> {
  const left = plan.droppedUniques.filter(({ followed }) => !followed);
  if (left.length === 0) return;
  const mayHaveRejected =
    record &&
    result.rejected > 0 &&
    (await context.read((session) => record.rejects.count(session, ['CONSTRAINT']))) > 0;
  for (const unique of left)
    if (unique.wasDropped || mayHaveRejected)
      context.control.warn('SCHEMA_CHANGE', describeDropped(plan, unique));
}

export async function finishTable(run: TableRun): Promise<void> {
  const { context, plan, result, record } = run;
  const { from, to } = plan;
  // The table is not done if the time limit came before its rows to delete were all counted.
  if ((record || result.status === 'done') && plan.followsDeletes && !result.created && !run.extra) {
    result.status = context.control.earlyEnd ?? 'stopped';
    const message = `The time limit came before the keys of ${to.table.name} were all compared, so none of its rows were deleted. The comparison starts anew in each run, and needs a --max-runtime that it fits in.`;
    if (result.status === 'stopped') context.control.warn('NOT_CARRIED', message);
  }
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
  const advice = adviceOn(plan.changes);
  if (advice && (result.rejected > 0 || run.reshaped))
    context.control.warn(
      'SCHEMA_CHANGE',
      `${to.table.name} cannot hold all that ${from.table.name} can. ${advice}`,
    );
  await warnOfUniques(run);
}
