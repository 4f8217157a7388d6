/** `mode: replace`. One transaction deletes the old rows and loads the new, so a reader sees all of either. */
import type { Cell } from '../../../db/cells.js';
import { isAboutRow } from '../../../db/failure.js';
import { countRows } from '../../../db/reading/keys.js';
import { Reader } from '../../../db/reading/reader.js';
import type { Column, Table } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { and } from '../../../db/sql.js';
import { isolate } from '../../../engine/isolate.js';
import { waitUntilCalm } from '../../../engine/pacer.js';
import type { Batch, Findings } from '../../../engine/step.js';
import { ColcodecError } from '../../../errors.js';
import type { Problem } from '../../../events.js';
import type { JobRecord } from '../../../jobs/record.js';
import type { Counts, RowCount } from '../../../ledger/counts.js';
import { scanAll } from '../../../rows/read-all.js';
import { isStoredAsGiven, readBack } from '../../../rows/read-back.js';
import { checkCount } from '../../../rows/update.js';
import { Upserter } from '../../../rows/upsert.js';
import { warningAt } from '../../../rows/warnings.js';
import { sameValue } from '../../../values/canonical.js';
import { whyTooMany } from '../deletes/limit.js';
import type { CopyPlan } from '../plan/plan.js';
import { RowDigest } from '../row-digest.js';
import { accepted, convertRows, type CopiedRow, countConverted, rejectsAmong, sourceScan } from '../rows.js';
import { noteLostMediaTypes, type TableRun } from '../table-run.js';
import { nextPass } from './next-pass.js';
import { endJob, runPass } from './run-pass.js';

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

/** For the first rows in a table that has been emptied. Without a key, each row that is there must be one of them. */
async function countWrong(
  batch: Batch,
  { target, to, mappings }: CopyPlan,
  table: Table,
  { sample, inserted }: Record<'sample' | 'inserted', CopiedRow[]>,
): Promise<number> {
  const columns = mappings.map((each) => each.to);
  const isKeyed = to.key.length > 0 && table === to.table;
  if (isKeyed) return new Upserter(target.dialect, to, columns).countWrong(batch, sample);

  const budget = { ...batch.budget, rows: sample.length };
  const stored = await new Reader(target.dialect, { table, key: [], columns }).sample(batch.session, budget);
  const agrees = (cell: Cell, value: Buffer | null, column: Column): boolean =>
    typeof cell === 'number' || value === null || !isStoredAsGiven(column) || sameValue(column, cell, value);
  const wrong = stored.filter(
    ({ cells }) =>
      !inserted.some(({ values }) => columns.every((column, i) => agrees(cells[i], values[i], column))),
  );
  // The application may have added rows of its own.
  return wrong.length > 0 && (await countRows(batch.session, table)) === inserted.length ? wrong.length : 0;
}

function findingsOf(run: TableRun, rows: CopiedRow[]): Findings<RowCount> {
  const good = accepted(rows);
  noteLostMediaTypes(run, rows);
  return {
    counts: {
      copied: good.length,
      rejected: rows.length - good.length,
      converted: countConverted(run.plan, rows),
    },
    warnings: good.flatMap(({ suspects }) => suspects ?? []),
  };
}

/** Empties `table` and loads it. */
async function fill(
  run: TableRun,
  session: Session,
  record: JobRecord,
  table: Table,
): Promise<Counts<RowCount>> {
  const {
    plan,
    context: { control },
  } = run;
  const { source, target } = plan;
  const digest = plan.facts.triggers.length > 0 ? new RowDigest(plan) : undefined;
  let emptied: Promise<number> | undefined;
  const empty = (): Promise<number> =>
    (emptied ??= target.dialect.copying.deleteAlone(session, table, and()));

  const load = (reading: Session): Promise<Counts<RowCount>> =>
    scanAll(
      control,
      { from: sourceScan(plan, reading), into: { db: target, session } },
      async (page, batch) => {
        const rows = convertRows(plan, page);
        await empty();
        for (const [row, problem] of await insertRows(session, plan, table, accepted(rows)))
          row.problems = [warningAt(plan.from, row.key, undefined, problem)];
        const inserted = accepted(rows);
        if (!digest)
          await readBack(session, table, inserted, (sample) =>
            countWrong({ ...batch, session }, plan, table, { sample, inserted }),
          );
        await record.rejects.add(session, rejectsAmong(rows));
        digest?.addSourceRows(rows);
        return findingsOf(run, rows);
      },
    );

  // The source may be a view of this very table. On one connection, its scan must have begun before the rows go.
  const shared = source.knex === target.knex && source.maxConnections < 2;
  if (!shared) await empty();
  const counts = await (shared ? load(session) : source.read(load));
  await digest?.subtractTarget(control, session);
  return { ...counts, altered: digest?.differences().missing };
}

const withDeleted = (counts: Counts<RowCount>, before: number): Counts<RowCount> => ({
  ...counts,
  deleted: Math.max(0, before - (counts.copied ?? 0)),
});

function checkLoss(run: TableRun, { deleted = 0 }: Counts<RowCount>, before: number): void {
  const reason = whyTooMany(run, deleted, before);
  if (reason) throw new ColcodecError('ROW_COUNT', `Counting its rejects, ${reason} The old rows stay.`);
}

async function replaceRows(run: TableRun, session: Session, record: JobRecord): Promise<Counts<RowCount>> {
  const { plan, ledger } = run;
  const { table } = plan.to;
  const { replaceByTwin } = plan.target.dialect.copying;
  const range = await record.hold(session);
  // An overlapping run has done it.
  if (range.done) return range.counts;

  await record.rejects.clear(session);
  const before = await countRows(session, table);
  let counts: Counts<RowCount> = {};
  async function load(into: Table): Promise<void> {
    counts = withDeleted(await fill(run, session, record, into), before);
    checkLoss(run, counts, before);
  }
  await (table.nonTransactional && replaceByTwin ? replaceByTwin(session, table, load) : load(table));
  await ledger.ranges.save(session, record.id, { ...range, batches: 1, done: true, counts });
  return counts;
}

async function rehearse(run: TableRun): Promise<Counts<RowCount>> {
  const { context, plan } = run;
  const { control } = context;
  const counts = await control.read(plan.source, (session) =>
    scanAll(control, { from: sourceScan(plan, session) }, (page) => {
      const rows = convertRows(plan, page);
      const { counts: own, warnings } = findingsOf(run, rows);
      return { counts: own, warnings: [...rows.flatMap(({ problems }) => problems ?? []), ...warnings] };
    }),
  );
  const before = plan.exists ? await context.read((session) => countRows(session, plan.to.table)) : 0;
  checkLoss(run, withDeleted(counts, before), before);
  return withDeleted(counts, before);
}

/** The table is one transaction: the time limit does not cut it short, and an interruption leaves the old rows. */
export async function replaceTable(run: TableRun): Promise<void> {
  const { context, plan } = run;
  const { target, to } = plan;
  const { latest, resumes, ranges } = await nextPass(run, true);
  // An earlier run loaded its rows, and died before it had ended the job.
  if (latest && resumes && ranges[0].done && !run.dryRun) await endJob(run, latest, true);

  // A table that had its turn before its parents is replaced a second time.
  Object.assign(run.result, { copied: 0, converted: 0, altered: 0, deleted: 0 });
  await runPass(run, true, {
    describe: ({ spec }) => `replacing the rows of ${to.table.name} with those of ${spec.from}`,
    async load(_, record) {
      await waitUntilCalm(target, context.control);
      if (!record || run.dryRun) return { status: 'done', counts: await rehearse(run) };
      const replace = (): Promise<Counts<RowCount>> =>
        target.exclusive(`rows ${to.table.sql.parts[0]}`, (session) => replaceRows(run, session, record));
      return { status: 'done', counts: await context.persist(replace) };
    },
  });
  run.result.full = true;
}
