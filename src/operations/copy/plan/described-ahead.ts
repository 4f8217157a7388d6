/** Describes a job's tables many at a time, which takes a fraction of the work of doing so one by one. */
import type { Database } from '../../../db/database.js';
import { DatabaseError } from '../../../db/failure.js';
import type { Session } from '../../../db/session.js';
import { runsOf } from '../../../db/sql.js';
import { allOf } from '../../../db/statement-queue.js';
import type { CopyJob } from '../kind.js';
import { latestCopyJob } from '../stored-jobs.js';
import type { DescribedSource } from './source.js';
import type { TableJob } from './table-jobs.js';
import type { DescribedTarget, JobScope } from './target.js';

/** What is known of a table before it is planned. For all else its plan asks, and then says what is wrong. */
export interface Described {
  source?: DescribedSource;
  target?: DescribedTarget;
  /** The table's newest job in the ledger. */
  history?: { latest?: CopyJob };
}

const TABLES_AT_ONCE = 50;

/** Empty after any error, which may concern only one of the tables. */
function ifAllAnswer<T>(db: Database, work: (session: Session) => Promise<T[]>): Promise<T[]> {
  return db
    .read(work)
    .catch((error: unknown) => (error instanceof DatabaseError ? [] : Promise.reject(error)));
}

function describeSources(source: Database, jobs: TableJob[]): Promise<Described['source'][]> {
  const names = jobs.map(({ from, fromSchema }) => ({ name: from, schema: fromSchema }));
  const { catalog, copying } = source.dialect;
  return ifAllAnswer(source, async (session) => {
    const tables = await catalog.describeAll(session, names);
    const found = tables.filter((table) => table !== undefined);
    const withCursor = tables.flatMap((table, i) =>
      table && !table.unreadable && (jobs[i].cursor ?? jobs[i].defaults.cursor) ? table : [],
    );
    const facts = await copying.sourceFacts(session, found);
    const cascaded = await copying.cascadedColumns(session, withCursor);
    return tables.map(
      (table) =>
        table && { table, facts: facts[found.indexOf(table)], cascaded: cascaded[withCursor.indexOf(table)] },
    );
  });
}

function describeTargets(target: Database, jobs: TableJob[]): Promise<Described['target'][]> {
  const { catalog, copying } = target.dialect;
  return ifAllAnswer(target, async (session) => {
    const tables = await catalog.describeAll(
      session,
      jobs.map(({ to, toSchema }) => ({ name: to, schema: toSchema })),
    );
    const found = tables.filter((table) => table !== undefined);
    const facts = await copying.targetFacts(session, found);
    return tables.map((table) => table && { table, facts: facts[found.indexOf(table)] });
  });
}

/** For the tables whose ledger is that of the first. */
async function readHistories(
  { name, ledgers }: JobScope,
  tables: Described[],
): Promise<Described['history'][]> {
  const first = tables.find(({ target }) => target)?.target?.table;
  const ledger = first && (await ledgers.target.conversionsOf(first)).ledger;
  if (!ledger) return [];
  return ifAllAnswer(ledger.db, (session) =>
    allOf(
      tables.map(async ({ source: from, target: to }) =>
        from && to?.table.schema === first.schema
          ? { latest: await latestCopyJob(session, ledger, { name, from, to }) }
          : undefined,
      ),
    ),
  );
}

/** Returns the way to each job's descriptions. They are read when the first of their group is asked for. */
export function describeAhead(scope: JobScope, jobs: TableJob[]): (job: TableJob) => Promise<Described> {
  const { source, target } = scope;
  const known = new Map<TableJob, Described>();
  const groups = [...runsOf(jobs, TABLES_AT_ONCE)].filter(({ length }) => length > 1);
  return async (job) => {
    const group = known.has(job) ? undefined : groups.find((each) => each.includes(job));
    if (group) {
      const sources = describeSources(source, group);
      // A caller's transaction is one connection, on which two reads cannot be open at once.
      if (source.knex === target.knex) await sources;
      const sides = await allOf([sources, describeTargets(target, group)]);
      const tables = group.map((_, i) => ({ source: sides[0][i], target: sides[1][i] }));
      const histories = await readHistories(scope, tables);
      group.forEach((each, i) => known.set(each, { ...tables[i], history: histories[i] }));
    }
    return known.get(job) ?? {};
  };
}
