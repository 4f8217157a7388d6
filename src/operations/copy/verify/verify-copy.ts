import type { z } from 'zod';
import type { KnexInstance } from '../../../db/knex-instance.js';
import { Control, orEarlyEnd, type EarlyEnd } from '../../../engine/control.js';
import { requireDone } from '../../../engine/loop.js';
import { ColcodecError, type ErrorCode } from '../../../errors.js';
import { TableRunner } from '../../../jobs/tables.js';
import { addCounts, figuresOf, type Counts } from '../../../ledger/counts.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../../plan/options/parse.js';
import { names } from '../../../plan/options/schemas.js';
import { jobFilePolicy, listTables, openDatabases, openJob, planTable } from '../open.js';
import { describeAhead } from '../plan/described-ahead.js';
import { jobRules, jobShape } from '../plan/job-schema.js';
import type { CopyPlan } from '../plan/plan.js';
import { addedColumns } from '../plan/schema-changes.js';
import type { SourceAndTarget } from '../plan/source.js';
import type { TableJob } from '../plan/table-jobs.js';
import { checkViewKey } from '../plan/view-key.js';
import { compareTable, type VerifyCount } from './compare-table.js';

const verifyOptions = optionsOf(...RUN_OPTIONS)
  .extend({ ...jobShape, table: names.optional() })
  .check(jobRules);
export type VerifyCopyOptions = z.input<typeof verifyOptions>;

interface Differences {
  /** Source rows compared. */
  checked: number;
  /** The sum of the next three. */
  mismatches: number;
  missing: number;
  extra: number;
  differing: number;
  /** Source rows that the target cannot hold, which a run leaves out. */
  rejected: number;
}

interface VerifiedTable extends Differences {
  from: string;
  to: string;
  error?: { code: ErrorCode; message: string };
}

export interface VerifyCopyResult extends Differences {
  /** `failed` if, with `onError: continue`, some table could not be compared. */
  status: 'done' | EarlyEnd | 'failed';
  tables: VerifiedTable[];
}

function figures({
  checked = 0,
  missing = 0,
  extra = 0,
  differing = 0,
  rejected = 0,
}: Counts<VerifyCount>): Differences {
  return { checked, mismatches: missing + extra + differing, missing, extra, differing, rejected };
}

function checkComparable({ exists, changes, to }: CopyPlan): void {
  if (!exists)
    throw new ColcodecError('NO_TABLE', `The target has no table ${to.table.name} yet. Run the job first.`);
  const [added] = addedColumns(changes);
  if (added)
    throw new ColcodecError(
      'NO_COLUMN',
      `${to.table.name} has no column ${added.name} yet. Run the job first.`,
    );
}

/** Adds each table to `tables` as it is done. */
async function verifyTables(
  control: Control,
  sides: SourceAndTarget,
  settings: z.output<typeof verifyOptions>,
  tables: VerifiedTable[],
): Promise<'done' | EarlyEnd> {
  const jobs = await listTables(control, sides, settings);
  const scope = await openJob(control, sides, settings);
  const runner = new TableRunner<TableJob>({
    ...jobFilePolicy(control, settings.onError),
    onFailure: ({ from, to }, { code, message }) =>
      tables.push({ from, to, ...figures({}), error: { code, message } }),
  });
  const plans = new Map<TableJob, CopyPlan>();
  const described = describeAhead(scope, jobs);
  await runner.checkAll(jobs, async (job) => {
    const plan = await planTable(control, scope, job, [...plans.values()], await described(job));
    checkComparable(plan);
    await checkViewKey(control, plan);
    plans.set(job, plan);
  });
  for (const [job, plan] of plans) {
    await runner.attempt([job], async () => {
      const compared = await compareTable(control, plan);
      tables.push({ from: plan.from.table.name, to: plan.to.table.name, ...figures(compared.counts) });
      requireDone(compared);
    });
  }
  return 'done';
}

/** Compares each source table with its target, and names missing, extra and differing rows. It only reads. */
export async function verifyCopy(
  source: KnexInstance,
  target: KnexInstance,
  options: VerifyCopyOptions,
): Promise<VerifyCopyResult> {
  const settings = parseOptions(verifyOptions, options);
  const control = new Control(settings);
  const sides = await openDatabases(control, source, target);
  const tables: VerifiedTable[] = [];
  const status = await orEarlyEnd(() => verifyTables(control, sides, settings, tables));
  const counts = tables.map((table) =>
    figuresOf(table, 'checked', 'missing', 'extra', 'differing', 'rejected'),
  );
  return {
    status: status === 'done' && tables.some(({ error }) => error) ? 'failed' : status,
    ...figures(addCounts<VerifyCount>({}, ...counts)),
    tables,
  };
}
