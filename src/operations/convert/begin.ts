import { Reader } from '../../db/reader.js';
import { splitKeys } from '../../engine/split.js';
import type { Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { findColumn } from '../../plan/checks/columns.js';
import { matchHistory, type ColumnJob } from '../../plan/checks/history.js';
import { requireTable } from '../../plan/checks/table.js';
import { checkTargetsFree } from '../../plan/checks/target.js';
import { addColumnNotice, type Plan } from '../../plan/conversion.js';
import type { ConvertSettings } from '../../plan/options.js';
import type { Context } from '../../engine/context.js';

export function findJob(
  jobs: Job[],
  { db, spec }: Plan,
  { again, shard }: ConvertSettings,
): ColumnJob | undefined {
  return matchHistory(jobs, {
    kind: 'convert',
    spec,
    again,
    sharded: shard !== undefined,
    currentSchema: db.dialect.server.currentSchema,
  });
}

/** Returns whether the targets are wholly colcodec's own. */
export async function checkTargets(
  context: Context,
  plan: Plan,
  known: Job[],
  settings: ConvertSettings,
): Promise<boolean | undefined> {
  const { db, table, spec, pairs, source } = plan;
  if (!spec.into) return undefined;
  const targets = pairs.map(({ target, current }) => (current === undefined ? undefined : target));
  const check = (jobs: Job[]): Promise<boolean> =>
    context.persist(() =>
      db.read((session) =>
        checkTargetsFree(db.dialect, session, {
          table,
          spec,
          targets,
          filter: source.filter,
          jobs,
          overwrite: settings.overwrite,
        }),
      ),
    );
  try {
    return await check(known);
  } catch (error) {
    // The data may be that of a process that began the same job a moment ago.
    const jobs = await context.jobsOn(await context.findLedger(table.schema), table);
    if (jobs[0]?.id === known[0]?.id) throw error;
    return check(jobs);
  }
}

export const missingTargets = ({ pairs }: Plan): Plan['destination']['columns'] =>
  pairs.filter(({ current }) => current === undefined).map(({ target }) => target);

export function announceTargets({ control }: Context, plan: Plan): void {
  for (const { name } of missingTargets(plan)) control.settings.onNotice?.(addColumnNotice(plan.table, name));
}

export async function addTargets(context: Context, plan: Plan): Promise<void> {
  const { db } = context;
  for (const column of missingTargets(plan)) {
    await context.persist(() =>
      db.exclusive(`table ${plan.table.sql.parts[0]}`, async (session) => {
        const table = await requireTable(db.dialect, session, plan.table.name, plan.table.schema);
        if (!findColumn(db.dialect, table, column.name))
          await db.dialect.ddl.addColumn(session, table, column);
      }),
    );
  }
}

/** Records a new job, unless another process has just begun the same one. */
export async function beginJob(
  context: Context,
  ledger: Ledger,
  plan: Plan,
  settings: ConvertSettings,
  seen: { jobs: Job[]; ownsTargets?: boolean },
): Promise<ColumnJob> {
  const ranges = await splitKeys(plan.db, new Reader(plan.db.dialect, plan.source), context.control);
  await context.persist(() => ledger.create());
  return context.persist(() =>
    ledger.exclusive(async (session) => {
      const jobs = await ledger.jobs.onTable(session, plan.table);
      // `again` speaks of the jobs that the user knew, not of one that has run since.
      const found = findJob(jobs, plan, {
        ...settings,
        again: settings.again && jobs[0]?.id === seen.jobs[0]?.id,
      });
      if (found) return found;
      const spec = { ...plan.spec, ownsTargets: seen.ownsTargets };
      const job = await ledger.jobs.add(session, {
        kind: 'convert',
        table: plan.table,
        state: 'running',
        spec,
      });
      await ledger.ranges.add(session, job.id, ranges);
      return job;
    }),
  );
}
