/** Makes `into` targets, and refuses those that hold other data. */
import { Reader } from '../../db/reading/reader.js';
import { and, runsOf, type Sql } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { requireDone, runBatches } from '../../engine/loop.js';
import type { Step } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import { standingOn } from '../../history/rules/relations.js';
import { holdsData, holdsOwnResults } from '../../history/sampling/targets.js';
import { hasFinished } from '../../ledger/jobs.js';
import { newRange, type Range } from '../../ledger/ranges.js';
import { findColumn } from '../../plan/checks/columns.js';
import { publishedColumns, publishedLedger } from '../../plan/checks/published.js';
import { alterRightNotices } from '../../plan/checks/table.js';
import { addColumnNotice, columnsToAdd, type Pair } from '../../plan/conversion.js';
import type { Run } from './options.js';

/** Rows for one statement, unless a range has more. */
const SCAN_ROWS = 50_000;

/** Whether any row meets the condition. The workers share the ranges, so no statement reads the whole of a large table. */
async function anyRow({ context, plan }: Run, ranges: Range[], condition: Sql): Promise<boolean> {
  const reader = new Reader(plan.db.dialect, { ...plan.source, scope: condition });
  const runs = [...runsOf(ranges, Infinity, SCAN_ROWS, ({ size }) => size)];
  const spans = runs.map((run, i) =>
    newRange(i, { after: run[0].after, upto: runs[i + 1]?.[0].after ?? null }),
  );
  let found = false;
  const step: Step<never> = async ({ session }, span) => {
    if (!found && (await reader.keyAt(session, span, 1))) found = true;
    return { checkpoint: {}, done: true, passed: 0, bytes: 0 };
  };
  // A check that the time limit cut short would keep the job from ever beginning.
  const checkpoints = memoryCheckpoints(plan.db, 'read', spans);
  requireDone(
    await runBatches(context.control, { checkpoints, step, unpaced: true, ignoresTimeLimit: true }),
  );
  return found;
}

/** Returns whether the whole target is colcodec's own, or empty. */
async function checkTarget(run: Run, ranges: Range[], pair: Pair): Promise<boolean> {
  const { context, plan, settings, jobs } = run;
  const { source, target } = pair;
  const { filter } = plan.source;
  if (pair.current === undefined || (settings.overwrite && !filter)) return true;

  // Of a job that was given up, this one must know that it filled part of the target. A finished one has handed it over.
  const writers = standingOn(jobs, [target.name]).filter(
    (job) => job.state !== 'forgotten' || !job.spec.into || !hasFinished(job),
  );
  const other = writers.findIndex(
    ({ spec }) => spec.columns[spec.into?.indexOf(target.name) ?? -1] !== source.name,
  );
  const fillers = other < 0 ? writers : writers.slice(0, other);
  const isOwn =
    fillers.length > 0 &&
    (await context.control.read(plan.db, (session) => holdsOwnResults(session, run, pair, fillers)));
  if ((isOwn && fillers[0].spec.ownsTargets) || !(await anyRow(run, ranges, holdsData(plan, pair))))
    return true;
  if (
    settings.overwrite ||
    (isOwn && fillers.some(({ spec }) => spec.where === plan.spec.where)) ||
    (filter && !(await anyRow(run, ranges, and(holdsData(plan, pair), filter))))
  )
    return false;
  throw new ColcodecError(
    'TARGET_NOT_EMPTY',
    `${plan.table.name}.${target.name} holds data that colcodec did not convert from ${source.name}. Name a new column. ` +
      '--overwrite would replace that data with the results, and keep no copy of it.',
  );
}

/** Refuses to write over data that colcodec did not put there. Returns whether the targets are wholly its own. */
export async function checkTargets(run: Run, ranges: Range[]): Promise<boolean | undefined> {
  const { context, plan } = run;
  if (!plan.spec.into) return undefined;
  async function check(own: Run): Promise<boolean> {
    const verdicts = [];
    for (const pair of plan.pairs) verdicts.push(await checkTarget(own, ranges, pair));
    return verdicts.every(Boolean);
  }
  try {
    return await check(run);
  } catch (error) {
    if (!(error instanceof ColcodecError) || error.code !== 'TARGET_NOT_EMPTY') throw error;
    // The data may be that of a process that began the same job a moment ago.
    const ledger = await context.findLedger(plan.table.schema);
    const jobs = await context.jobsOn(ledger, plan.table);
    if (jobs[0]?.id === run.jobs[0]?.id) throw error;
    return check({ ...run, ledger, jobs });
  }
}

/** Says what the new columns cost, and what they and a new ledger would do to a subscriber. */
export async function announceDdl({ context, ledger, plan, settings }: Run): Promise<void> {
  const columns = columnsToAdd(plan);
  if (ledger.exists && columns.length === 0) return;
  const cautions = await context.read(async (session) => [
    ...(await publishedLedger(session, ledger)),
    ...(await publishedColumns(plan.db.dialect, session, plan.table, columns)),
    ...(settings.dryRun && columns.length > 0
      ? await alterRightNotices(plan.db.dialect, session, plan.table)
      : []),
  ]);
  context.control.announce([...columns.map(({ name }) => addColumnNotice(plan.table, name)), ...cautions]);
}

export async function addTargets({ context, plan }: Run): Promise<void> {
  const { dialect } = context.db;
  for (const column of columnsToAdd(plan)) {
    await context.altering(plan.table, async (session, table) => {
      if (!findColumn(dialect, table, column.name)) await dialect.ddl.addColumn(session, table, column);
    });
  }
}
