/** `mode: replace`. One transaction deletes the old rows and loads the new, so a reader sees all of either. */
import { isAboutRow } from '../../../db/failure.js';
import type { Table } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { and, sql } from '../../../db/sql.js';
import { EndedEarly } from '../../../engine/control.js';
import { isolate } from '../../../engine/isolate.js';
import { Pacer } from '../../../engine/pacer.js';
import type { Problem } from '../../../events.js';
import { addCounts, type Counts } from '../../../ledger/ranges.js';
import { cellId } from '../../../ledger/rejects.js';
import { checkCount } from '../../../rows/update.js';
import { warningAt } from '../../../rows/warnings.js';
import type { CopyPlan } from '../plan/plan.js';
import { RowDigest } from '../row-digest.js';
import { accepted, countConverted, type CopiedRow } from '../rows.js';
import { scanSource, subtractTarget } from '../scan-rows.js';
import { noteUntyped, type TableRun } from '../table-run.js';
import { beginJob, endJob } from './table-job.js';

const countRows = (session: Session, table: Table): Promise<number> =>
  session.number(sql`SELECT COUNT(*) FROM ${table.sql}`);

/** Returns the rows that the server refused. */
async function insertRows(
  session: Session,
  plan: CopyPlan,
  table: Table,
  rows: CopiedRow[],
): Promise<Map<CopiedRow, Problem>> {
  const columns = plan.mappings.map(({ to }) => to);
  const insert = async (some: CopiedRow[]): Promise<void> =>
    checkCount(table, await plan.target.dialect.writes.insert(session, table, columns, some), some.length);
  if (!table.nonTransactional) return isolate({ session, careful: true }, table, rows, insert);

  // A failed statement leaves the rows before the bad one, so the table's count tells which that was.
  const refused = new Map<CopiedRow, Problem>();

  for (let rest = rows; rest.length > 0;) {
    const before = await countRows(session, table);
    const error: unknown = await insert(rest).catch((failure: unknown) => failure);
    if (error === undefined) break;
    if (!isAboutRow(error)) throw error;
    const bad = (await countRows(session, table)) - before;
    refused.set(rest[bad], error.failure);
    rest = rest.slice(bad + 1);
  }
  return refused;
}

/** Has `write` deal with each page of the source, and counts the outcome. */
async function copyPages(
  run: TableRun,
  session: Session,
  write: (rows: CopiedRow[]) => Promise<void>,
): Promise<Counts> {
  const { plan, context } = run;
  let counts: Counts = {};
  for await (const rows of scanSource(session, context.control, plan)) {
    await write(rows);
    noteUntyped(run, rows);
    const copied = accepted(rows).length;
    counts = addCounts(counts, {
      copied,
      rejected: rows.length - copied,
      converted: countConverted(plan, rows),
    });
    for (const warning of accepted(rows).flatMap(({ suspects }) => suspects ?? []))
      context.control.settings.onWarning?.(warning);
  }
  return counts;
}

/** Empties `table` and loads it. */
async function fill(run: TableRun, session: Session, job: number, table: Table): Promise<Counts> {
  const { plan, ledger, context } = run;
  const { source, target } = plan;
  const digest =
    plan.facts.triggers.length > 0 ? new RowDigest(plan.mappings.map(({ to }) => to)) : undefined;
  let emptied: Promise<number> | undefined;
  const empty = (): Promise<number> =>
    (emptied ??= target.dialect.copying.deleteAlone(session, table, and()));
  const write = async (rows: CopiedRow[]): Promise<void> => {
    await empty();
    for (const [row, problem] of await insertRows(session, plan, table, accepted(rows)))
      row.problems = [warningAt(plan.from, row.key, undefined, problem)];
    const rejects = rows.flatMap(({ key, problems }) =>
      problems ? [{ cell: cellId(key, ''), key, warning: problems[0] }] : [],
    );
    await ledger.rejects.add(session, job, rejects);
    digest?.add(
      accepted(rows).map(({ values }) => values),
      1,
    );
  };
  // The source may be a view of this very table. On one connection, its scan must have begun before the rows go.
  const shared = source.knex === target.knex && source.maxConnections < 2;
  if (!shared) await empty();
  const counts = await (shared
    ? copyPages(run, session, write)
    : source.read((own) => copyPages(run, own, write)));
  if (digest) await subtractTarget(session, context.control, plan, digest);
  return { ...counts, altered: digest?.differences().missing };
}

async function replaceRows(run: TableRun, session: Session, job: number): Promise<Counts> {
  const { plan, ledger } = run;
  const { table } = plan.to;
  const { replaceByTwin } = plan.target.dialect.copying;
  const range = await ledger.ranges.lock(session, job, 0, 'run');
  // An overlapping run has done it.
  if (range.done) return range.counts;
  await ledger.rejects.drop(session, job);
  const before = await countRows(session, table);
  let counts: Counts = {};
  const load = async (into: Table): Promise<void> => void (counts = await fill(run, session, job, into));
  if (table.nonTransactional && replaceByTwin) await replaceByTwin(session, table, load);
  else await load(table);
  counts.deleted = Math.max(0, before - (counts.copied ?? 0));
  await ledger.ranges.save(session, job, { ...range, batches: 1, done: true, counts });
  return counts;
}

/** The table is one batch: the time limit does not cut it short, and an interruption leaves the old rows. */
export async function replaceTable(run: TableRun): Promise<void> {
  const { context, plan, result } = run;
  const { control } = context;
  let begun = await beginJob(run, true);
  if (begun.job && begun.ranges[0].done && !run.dryRun) {
    // An earlier run loaded its rows, and died before it had ended the job.
    await endJob(run, begun.job, true);
    begun = await beginJob(run, true);
  }
  const { job, spec, resumed } = begun;
  const report = (counts: Counts): void => {
    for (const field of ['copied', 'deleted', 'converted', 'rejected', 'altered'] as const)
      result[field] = counts[field] ?? 0;
    Object.assign(result, { status: 'done', full: true });
  };
  if (job && (resumed || !run.dryRun)) result.job = String(job.id);
  if (!(await new Pacer(plan.target, control).ready())) throw new EndedEarly(control.earlyEnd ?? 'stopped');
  if (!job || run.dryRun) {
    const warn = async (rows: CopiedRow[]): Promise<void> =>
      rows
        .flatMap(({ problems }) => problems ?? [])
        .forEach((warning) => control.settings.onWarning?.(warning));
    const counts = await control.read(plan.source, (session) => copyPages(run, session, warn));
    const before = plan.exists ? await context.read((session) => countRows(session, plan.to.table)) : 0;
    return report({ ...counts, deleted: Math.max(0, before - (counts.copied ?? 0)) });
  }
  run.job = job.id;
  await context.underJob(
    job.id,
    `replacing the rows of ${plan.to.table.name} with those of ${spec.from}`,
    async () => {
      const lock = `rows ${plan.to.table.sql.parts[0]}`;
      const counts = await context.persist(() =>
        plan.target.exclusive(lock, (session) => replaceRows(run, session, job.id)),
      );
      await endJob(run, job, true);
      report(counts);
    },
  );
}
