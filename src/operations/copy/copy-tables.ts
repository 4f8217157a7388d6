import type { Knex } from 'knex';
import { z } from 'zod';
import { Control, orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import type { TableJob } from '../../plan/copy/job-schema.js';
import { planCopy, type CopyPlan } from '../../plan/copy/plan.js';
import { parseOptions } from '../../plan/options.js';
import { Context } from '../../engine/context.js';
import { copyOptions, openEnds, planAll } from './open.js';
import { copiedTable, copyTable, type CopiedTable, type CopySettings } from './table.js';

const runOptions = copyOptions.extend({
  dryRun: z.boolean().default(false),
  full: z.boolean().default(false),
});
export type CopyOptions = z.input<typeof runOptions>;

export interface CopyResult {
  name: string;
  status: 'done' | EarlyEnd;
  /** Sums over the tables. */
  copied: number;
  converted: number;
  rejected: number;
  tables: CopiedTable[];
}

async function createTarget(context: Context, { target, to }: CopyPlan): Promise<void> {
  const { catalog, copying } = target.dialect;
  await context.persist(() =>
    target.exclusive(`table ${to.table.sql.parts[0]}`, async (session) => {
      if (!(await catalog.describe(session, to.table.name, to.table.schema)))
        await copying.createTable(session, to.table, to.key);
    }),
  );
}

async function runTable(
  control: Control,
  planned: CopyPlan,
  job: TableJob,
  settings: CopySettings,
): Promise<CopiedTable> {
  const context = new Context(planned.target, control);
  const { cursor, from, exists } = planned;
  if (cursor && cursor.index === undefined) {
    control.settings.onNotice?.({
      code: 'NO_CURSOR_INDEX',
      message: `The cursor ${from.table.name}.${cursor.column.name} has no index, so each run scans the whole table. Add one.`,
    });
  }
  const ledger = await context.findLedger(planned.to.table.schema);
  let plan = planned;
  if (!settings.dryRun) {
    if (!exists) {
      await createTarget(context, planned);
      plan = await context.persist(() => planCopy(planned, job));
    }
    await context.persist(() => ledger.create());
  }
  return { ...(await copyTable(control, plan, ledger, settings)), created: !exists };
}

/** Copies tables from one database to another, or within one, converting the listed columns on the way. The source is only read. */
export async function copyTables(source: Knex, target: Knex, options: CopyOptions): Promise<CopyResult> {
  const settings = parseOptions(runOptions, options);
  const control = new Control(settings);
  const ends = await openEnds(source, target);
  const tables: CopiedTable[] = [];
  const plans = await orEarlyEnd(() => planAll(control, ends, settings.tables));
  for (const [i, plan] of typeof plans === 'string' ? [] : plans.entries()) {
    const result =
      (i > 0 && control.earlyEnd) ||
      (await orEarlyEnd(() => runTable(control, plan, settings.tables[i], settings)));
    tables.push(typeof result === 'string' ? copiedTable(plan, result) : result);
  }
  const sum = (field: 'copied' | 'converted' | 'rejected'): number =>
    tables.reduce((total, table) => total + table[field], 0);
  const status =
    typeof plans === 'string' ? plans : (tables.find((table) => table.status !== 'done')?.status ?? 'done');
  return {
    name: settings.name,
    status,
    copied: sum('copied'),
    converted: sum('converted'),
    rejected: sum('rejected'),
    tables,
  };
}
