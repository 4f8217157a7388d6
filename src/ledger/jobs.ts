import type { TableName } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { and, join, NOTHING, sql, type Sql } from '../db/sql.js';
import { allOf } from '../db/statement-queue.js';
import { fromJson, toJson, toJsonOrNull } from './json.js';
import type { Limits, Specs } from './specs.js';

export type JobState =
  | 'running'
  | 'done'
  | 'undoing'
  | 'undone'
  | 'preparing'
  | 'ready'
  | 'exchanged'
  | 'aborting'
  | 'aborted'
  | 'superseded'
  /** Only its fingerprints are left. `result` says whether it had `finished`, or was `undone`. */
  | 'forgotten';

const ENDED: JobState[] = ['done', 'undone', 'aborted', 'superseded', 'forgotten'];

export interface JobOf<Kind extends keyof Specs> {
  id: number;
  kind: Kind;
  table: TableName;
  /** The table's schema, unless it is the connection's own. A command that names the job needs it. */
  otherSchema?: string;
  state: JobState;
  spec: Specs[Kind] & { limits?: Limits }; /** Figures that cannot be derived later. */
  result: Record<string, number> | null;
  startedAt: string;
  finishedAt?: string;
}

export type Job = { [Kind in keyof Specs]: JobOf<Kind> }[keyof Specs];

export function hasEnded(job: Pick<Job, 'state'>): boolean {
  return ENDED.includes(job.state);
}

export type ColumnJob = JobOf<'convert'> | JobOf<'swap'>;

export const columnJobs = (jobs: Job[]): ColumnJob[] =>
  jobs.filter((job) => job.kind === 'convert' || job.kind === 'swap');

export const isInPlace = ({ kind, spec }: Pick<ColumnJob, 'kind' | 'spec'>): boolean =>
  kind === 'convert' && !spec.into;

/** Whether what the job wrote has not been taken back. */
export function stands({ state, result }: Job): boolean {
  return state !== 'undone' && state !== 'aborted' && !result?.undone;
}

const PER_PAGE = 2000;

export class Jobs {
  constructor(
    private readonly table: Sql,
    private readonly ownSchema: string,
    private readonly currentSchema: string | undefined,
  ) {}

  async get(session: Session, id: number): Promise<Job | undefined> {
    return (await this.select(session, sql`id = ${id}`))[0];
  }

  lastId(session: Session): Promise<number> {
    return session.number(sql`SELECT MAX(id) FROM ${this.table}`);
  }

  /** Newest first, as are all lists. The others include forgotten jobs. */
  all(session: Session): Promise<Job[]> {
    return this.select(session, sql`state <> 'forgotten'`);
  }

  withForgotten(session: Session): Promise<Job[]> {
    return this.select(session, and());
  }

  conversions(session: Session): Promise<ColumnJob[]> {
    return this.select(session, sql`kind IN ('convert', 'swap')`).then(columnJobs);
  }

  onTable(session: Session, table: TableName): Promise<Job[]> {
    return this.select(session, this.isOn(table));
  }

  /** Reads more at a time as it goes on, since a caller mostly wants the first. */
  async *ofKind<Kind extends keyof Specs>(
    session: Session,
    kind: Kind,
    table?: TableName,
  ): AsyncGenerator<JobOf<Kind>> {
    for (
      let [before, most] = [2 ** 31 - 1, table ? 1 : PER_PAGE];
      before > 0;
      most = Math.min(most * 20, PER_PAGE)
    ) {
      const jobs = await this.select(
        session,
        and(sql`id < ${before} AND kind = ${kind}`, table && this.isOn(table)),
        most,
      );
      yield* jobs as JobOf<Kind>[];
      before = jobs.length < most ? 0 : jobs[most - 1].id;
    }
  }

  /** Must run in `Ledger.exclusive`. */
  async add<Kind extends keyof Specs>(
    session: Session,
    job: Pick<JobOf<Kind>, 'kind' | 'table' | 'state' | 'spec'>,
  ): Promise<JobOf<Kind>> {
    const startedAt = new Date().toISOString();
    const inserted = session.run(
      sql`INSERT INTO ${this.table} (kind, table_schema, table_name, state, spec, started_at)
        VALUES (${job.kind}, ${this.stored(job.table.schema)}, ${toJson(job.table.name)}, ${job.state}, ${toJson(job.spec)}, ${startedAt})`,
    );
    const [, id] = await allOf([inserted, this.lastId(session)]);
    return { ...job, id, otherSchema: this.unlessCurrent(job.table.schema), startedAt, result: null };
  }

  /** For jobs/record.ts, which knows the moves that there are. Does nothing unless the job is in one of the states `from`. */
  async move(
    session: Session,
    id: number,
    from: readonly JobState[],
    to: JobState,
    result?: Job['result'],
  ): Promise<void> {
    const finishedAt = hasEnded({ state: to }) ? new Date().toISOString() : null;
    await session.run(
      sql`UPDATE ${this.table} SET state = ${to}, finished_at = ${finishedAt}, result = COALESCE(${toJsonOrNull(result)}, result)
        WHERE id = ${id} AND state IN (${join(from)})`,
    );
  }

  async saveSpec(session: Session, { id, spec }: Job): Promise<void> {
    await session.run(sql`UPDATE ${this.table} SET spec = ${toJson(spec)} WHERE id = ${id}`);
  }

  /** Leaves the rest of the spec as it is stored now. */
  async changeSpec(
    session: Session,
    id: number,
    changes: { limits?: Limits; plan?: string; emptying?: boolean },
  ): Promise<void> {
    const [stored] = await session.texts(sql`SELECT spec FROM ${this.table} WHERE id = ${id} FOR UPDATE`);
    if (stored !== undefined)
      await session.run(
        sql`UPDATE ${this.table} SET spec = ${toJson({ ...fromJson<object>(stored), ...changes })} WHERE id = ${id}`,
      );
  }

  async drop(session: Session, ...ids: number[]): Promise<void> {
    await session.run(sql`DELETE FROM ${this.table} WHERE id IN (${join(ids)})`);
  }

  /** The ledger's own schema is left unnamed, so that a database restored under another name keeps its jobs. */
  private stored(schema: string): string {
    return toJson(schema === this.ownSchema ? '' : schema);
  }

  private isOn({ schema, name }: TableName): Sql {
    return sql`table_schema = ${this.stored(schema)} AND table_name = ${toJson(name)}`;
  }

  private unlessCurrent(schema: string): string | undefined {
    return schema === this.currentSchema ? undefined : schema;
  }

  private async select(session: Session, condition: Sql, most?: number): Promise<Job[]> {
    const limit = most === undefined ? NOTHING : sql`LIMIT ${most}`;
    const rows = await session.records(
      sql`SELECT * FROM ${this.table} WHERE ${condition} ORDER BY id DESC ${limit}`,
    );
    return rows.map((row) => {
      const schema = fromJson<string>(row.table_schema) || this.ownSchema;
      return {
        id: Number(row.id),
        kind: row.kind,
        table: { schema, name: fromJson(row.table_name) },
        otherSchema: this.unlessCurrent(schema),
        state: row.state,
        spec: fromJson(row.spec),
        result: fromJson(row.result),
        startedAt: row.started_at,
        finishedAt: row.finished_at,
      } as Job;
    });
  }
}

/** Whether the job got to its end, even if it has been forgotten since. */
export const hasFinished = ({ state, result }: Job): boolean => state === 'done' || Boolean(result?.finished);
