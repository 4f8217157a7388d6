/** The jobs of a copy, of which each run adds one for each table. Neither a look-up nor the ledger grows with the years. */
import type { TableName } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { join, runsOf, sql } from '../db/sql.js';
import type { JobOf } from './jobs.js';
import { fromJson, toJson } from './json.js';
import type { Ledger } from './ledger.js';
import type { CopySpec } from './specs.js';

export type CopyJob = JobOf<'copy'>;

/** Of each table's jobs before a run, which then adds its own. */
const KEPT_JOBS = 9;
const PER_PAGE = 5000;
const PER_STATEMENT = 1000;

/** A spec has always had these two fields next to each other. */
const marker = (name: string, from?: string): string =>
  `"name":${toJson(name)},"from":${from === undefined ? '' : `${toJson(from)},`}`;

/** The newest job in which the job file `name` copied `from` to `table`. */
export async function latestCopyJob(
  session: Session,
  ledger: Ledger,
  table: TableName,
  { name, from }: Pick<CopySpec, 'name' | 'from'>,
): Promise<CopyJob | undefined> {
  const schema = toJson(table.schema === ledger.schema ? '' : table.schema);
  const id = await session.number(
    sql`SELECT id FROM ${ledger.jobs.table} WHERE table_name = ${toJson(table.name)} AND table_schema = ${schema}
      AND kind = 'copy' AND POSITION(${marker(name, from)} IN spec) > 0 ORDER BY id DESC LIMIT 1`,
  );
  return id === 0 ? undefined : ((await ledger.jobs.get(session, id)) as CopyJob | undefined);
}

/** Drops all but the newest few jobs of each table of the job file `name`. Only the newest has a watermark or rejects that count. */
export async function trimCopyJobs(session: Session, ledger: Ledger, name: string): Promise<void> {
  const counts = new Map<string, number>();
  for (let before = 2 ** 31 - 1; before > 0;) {
    const rows = await session.records(
      sql`SELECT id, table_schema, table_name, spec FROM ${ledger.jobs.table}
        WHERE id < ${before} AND kind = 'copy' AND POSITION(${marker(name)} IN spec) > 0 ORDER BY id DESC LIMIT ${PER_PAGE}`,
    );
    const old = rows.filter((row) => {
      const table = JSON.stringify([row.table_schema, row.table_name, fromJson<CopySpec>(row.spec).from]);
      counts.set(table, (counts.get(table) ?? 0) + 1);
      return (counts.get(table) ?? 0) > KEPT_JOBS;
    });
    for (const run of runsOf(old, PER_STATEMENT)) {
      const ids = join(run.map(({ id }) => Number(id)));
      await session.run(
        sql`DELETE FROM ${ledger.db.dialect.quote(ledger.schema, 'colcodec_ranges')} WHERE job_id IN (${ids})`,
      );
      await session.run(sql`DELETE FROM ${ledger.jobs.table} WHERE id IN (${ids})`);
    }
    before = rows.length < PER_PAGE ? 0 : Number(rows[PER_PAGE - 1].id);
  }
}
