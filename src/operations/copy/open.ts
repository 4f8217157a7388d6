/** What `run` and `verify` both begin with: the two databases, the job's tables, and what becomes of a table's error. */
import { Database } from '../../db/database.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { sameTable } from '../../db/schema.js';
import type { Control } from '../../engine/control.js';
import { ColcodecError, usage } from '../../errors.js';
import { KnownLedgers } from '../../history/look-up/ledgers.js';
import type { TablePolicy } from '../../jobs/tables.js';
import { requireSchema } from '../../plan/checks/table.js';
import type { Described } from './plan/described-ahead.js';
import type { JobSettings } from './plan/job-schema.js';
import { planCopy, type CopyPlan } from './plan/plan.js';
import type { SourceAndTarget } from './plan/source.js';
import { chosenTables, tableJobs, unmatched, type TableJob } from './plan/table-jobs.js';
import { sourceFollowsTarget, type JobScope } from './plan/target.js';

/** Times cross as UTC, whatever zone either session or this process is in. */
export const openSource = async (control: Control, source: KnexInstance): Promise<Database> =>
  (await Database.open(source, control, 'the source')).inUtc();

export async function openDatabases(
  control: Control,
  source: KnexInstance,
  target: KnexInstance,
): Promise<SourceAndTarget> {
  const from = await openSource(control, source);
  return {
    source: from,
    target: source === target ? from : (await Database.open(target, control, 'the target')).inUtc(),
  };
}

async function allTables(
  control: Control,
  { source }: SourceAndTarget,
  job: JobSettings,
): Promise<TableJob[]> {
  if (!job.include) return tableJobs(job, undefined, []);
  const schema = requireSchema(source.dialect, job.defaults?.fromSchema);
  const available = await control.read(source, (session) =>
    source.dialect.catalog.listTables(session, schema),
  );
  const jobs = tableJobs(job, schema, available);
  if (jobs.length === 0)
    throw new ColcodecError(
      'NO_TABLE',
      `include matches no table in ${schema} that is not excluded and that this account can see.`,
    );
  for (const pattern of unmatched(job.include, available)) {
    const message = `The pattern ${pattern} matches no table in ${schema}. A view must be listed under tables.`;
    control.noticeOnce({ level: 'warn', code: 'NO_MATCH', message });
  }
  return jobs;
}

/** The job's tables, or those of them that `table` names. */
export const listTables = async (
  control: Control,
  sides: SourceAndTarget,
  job: JobSettings & { table?: string[] },
): Promise<TableJob[]> => chosenTables(await allTables(control, sides, job), job.table);

export async function openJob(control: Control, sides: SourceAndTarget, job: JobSettings): Promise<JobScope> {
  const foreignKeys = await control.read(sides.target, sides.target.dialect.copying.foreignKeys);
  const replica = await control.persist(sides.source, () => sourceFollowsTarget(sides));
  const ledgers = {
    source: new KnownLedgers(control, sides.source),
    target: new KnownLedgers(control, sides.target),
  };
  return { ...sides, ...replica, name: job.name, foreignKeys, ledgers };
}

/** The same job, with its source as it is at the time of each read. */
export function outsideSnapshot(control: Control, scope: JobScope): JobScope {
  const source = scope.source.live;
  return { ...scope, source, ledgers: { ...scope.ledgers, source: new KnownLedgers(control, source) } };
}

/** Plans a table, and refuses it if one of the `earlier` has the same target. */
export async function planTable(
  control: Control,
  scope: JobScope,
  job: TableJob,
  earlier: CopyPlan[],
  known: Described,
): Promise<CopyPlan> {
  const plan = await control.persist(scope.target, () => planCopy(scope, job, known));
  const rival = earlier.find(({ to }) => sameTable(to.table, plan.to.table));
  if (!rival) return plan;
  throw usage(
    `${job.from} and ${rival.job.from} would both go to ${job.to}. Rename one with to, or exclude it.`,
  );
}

/** What a job file's `onError` makes of a table's error. */
export function jobFilePolicy(
  control: Control,
  onError: JobSettings['onError'],
): Omit<TablePolicy<{ from: string }>, 'onFailure'> {
  return {
    nameOf: ({ from }) => from,
    goesOnAfter({ code, message }) {
      // Without a server, each further table would only wait as long and fail too.
      if (onError !== 'continue' || code === 'CONNECTION') return false;
      control.announce([{ level: 'error', code: 'TABLE_FAILED', message }]);
      return true;
    },
  };
}
