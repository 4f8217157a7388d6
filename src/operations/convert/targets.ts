/** Makes `into` targets, and refuses those that hold other data. */
import { Reader } from '../../db/reading/reader.js';
import type { Span } from '../../db/schema.js';
import { and, runsOf, type Sql } from '../../db/sql.js';
import { EndedEarly } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { standingOn } from '../../history/rules/relations.js';
import { holdsData, holdsOwnResults } from '../../history/sampling/targets.js';
import type { Context } from '../../jobs/context.js';
import type { Job } from '../../ledger/jobs.js';
import type { Range } from '../../ledger/ranges.js';
import { findColumn } from '../../plan/checks/columns.js';
import { publishedColumns, publishedLedger } from '../../plan/checks/published.js';
import { alterRightNotices, requireTable } from '../../plan/checks/table.js';
import { addColumnNotice, columnsToAdd, type Pair, type Plan } from '../../plan/conversion.js';
import type { Run } from './run.js';

/** Rows for one statement, unless a range has more. */
const SCAN_ROWS = 50_000;

/** Whether any row meets the condition. The workers share the ranges, so no statement reads the whole of a large table. */
async function anyRow({ context, plan, settings }: Run, ranges: Range[], condition: Sql): Promise<boolean> {
  const { control } = context;
  const reader = new Reader(plan.db.dialect, { ...plan.source, scope: condition });
  const runs = [...runsOf(ranges, Infinity, SCAN_ROWS, ({ size }) => size)];
  const spans = runs.map((run, i): Span => ({ after: run[0].after, upto: runs[i + 1]?.[0].after ?? null }));
  let found = false;
  async function search(): Promise<void> {
    while (!found && spans.length > 0 && control.earlyEnd !== 'interrupted') {
      const span = spans.shift() as Span;
      if (await control.read(plan.db, (session) => reader.keyAt(session, span, 1))) found = true;
    }
  }
  const workers = Array.from({ length: Math.min(settings.workers, plan.db.maxConnections) }, search);
  await Promise.allSettled(workers);
  await Promise.all(workers);
  if (!found && spans.length > 0) throw new EndedEarly('interrupted');
  return found;
}

/** Returns whether the whole target is colcodec's own, or empty. */
async function checkTarget(run: Run, ranges: Range[], jobs: Job[], pair: Pair): Promise<boolean> {
  const { context, plan, settings } = run;
  const { source, target } = pair;
  const { filter } = plan.source;
  if (pair.current === undefined || (settings.overwrite && !filter)) return true;

  const writers = standingOn(jobs, [target.name]);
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
export async function checkTargets(run: Run, ranges: Range[], known: Job[]): Promise<boolean | undefined> {
  const { context, plan } = run;
  if (!plan.spec.into) return undefined;
  async function check(own: Run, jobs: Job[]): Promise<boolean> {
    const verdicts = [];
    for (const pair of plan.pairs) verdicts.push(await checkTarget(own, ranges, jobs, pair));
    return verdicts.every(Boolean);
  }
  try {
    return await check(run, known);
  } catch (error) {
    if (!(error instanceof ColcodecError) || error.code !== 'TARGET_NOT_EMPTY') throw error;
    // The data may be that of a process that began the same job a moment ago.
    const ledger = await context.findLedger(plan.table.schema);
    const jobs = await context.jobsOn(ledger, plan.table);
    if (jobs[0]?.id === known[0]?.id) throw error;
    return check({ ...run, ledger }, jobs);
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
  for (const notice of [...columns.map(({ name }) => addColumnNotice(plan.table, name)), ...cautions])
    settings.onNotice?.(notice);
}

export async function addTargets(context: Context, plan: Plan): Promise<void> {
  const { db } = context;
  for (const column of columnsToAdd(plan)) {
    await context.persist(() =>
      db.exclusive(`table ${plan.table.sql.parts[0]}`, async (session) => {
        const table = await requireTable(db.dialect, session, plan.table.name, plan.table.schema);
        if (!findColumn(db.dialect, table, column.name))
          await db.dialect.ddl.addColumn(session, table, column);
      }),
    );
  }
}
