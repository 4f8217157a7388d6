import type { Database } from '../db/database.js';
import { isRetryable } from '../db/failure.js';
import type { TableName } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { join, sql, type Sql } from '../db/sql.js';
import { allOf } from '../db/statement-queue.js';
import { ColcodecError, jobConflict } from '../errors.js';
import { Claims } from './claims.js';
import { type Job, Jobs } from './jobs.js';
import { Marks } from './marks.js';
import { formatOf, LEDGER_FORMAT, migrate } from './migrate.js';
import { jobChanged, Ranges } from './ranges.js';
import { Rejects } from './rejects.js';
import { Runs } from './runs.js';
import { Turns } from './turns.js';
import { UndoStore } from './undo-store.js';

/** The account may not read the ledger, or it is a later release's. Trying again would not help. */
export const isUnreadable = (error: unknown): boolean =>
  error instanceof ColcodecError && !isRetryable(error) && error.code !== 'CONNECTION';

export class Ledger {
  readonly jobs: Jobs;
  readonly ranges: Ranges;
  readonly rejects: Rejects;
  readonly undo: UndoStore;
  readonly marks: Marks;
  readonly runs: Runs;
  readonly claims: Claims;
  readonly turns: Turns;
  private readonly lock: Sql;
  /** By number: when each job that this process works on began. */
  private readonly pinned = new Map<number, string>();
  private readonly reconnectsAtFirst: number;

  private constructor(
    readonly db: Database,
    readonly schema: string,
    private format: number,
  ) {
    const table = (name: string): Sql => db.dialect.quote(schema, `colcodec_${name}`);

    const { currentSchema, multiPrimary, valueLimit } = db.dialect.server;
    this.jobs = new Jobs(table('jobs'), schema, currentSchema);
    this.ranges = new Ranges(table('ranges'), valueLimit.bytes, multiPrimary);
    this.rejects = new Rejects(table('rejects'), valueLimit.bytes);
    this.undo = new UndoStore(table('undo'), valueLimit.bytes);
    this.marks = new Marks(table('undo'), valueLimit.bytes, db.dialect.writes);
    this.runs = new Runs(table('undo'));
    this.claims = new Claims(table('undo'), db.dialect.values.shareRows);
    this.turns = new Turns(table('undo'), db.dialect.writes);
    this.lock = table('migrations_lock');
    this.reconnectsAtFirst = db.reconnects;
  }

  /** False until `create`. Nothing may be asked of a ledger that does not exist. Every format can be read. */
  get exists(): boolean {
    return this.format > 0;
  }

  /** The ledger that serves tables in `schema`. This only reads. */
  static find(db: Database, schema: string | undefined): Promise<Ledger> {
    return db.read(async (session) => {
      const own = (await db.dialect.catalog.ledgerSchema(session, schema)) ?? '';
      return new Ledger(db, own, await formatOf(db, session, own));
    });
  }

  /** The ledger that lies in `schema`. This only reads. */
  static at(db: Database, schema: string): Promise<Ledger> {
    return db.read(async (session) => new Ledger(db, schema, await formatOf(db, session, schema)));
  }

  /** Makes the ledger, or brings it to the present format. Every command that writes calls this first. */
  async create(): Promise<void> {
    if (this.format < LEDGER_FORMAT) await migrate(this.db, this.schema);
    this.format = LEDGER_FORMAT;
  }

  /** Reads the format anew too, since a server that has lost commits may have lost the ledger's making. */
  findAgain({ id, startedAt }: Job): Promise<Job | undefined> {
    return this.db.read(async (session) => {
      this.format = await formatOf(this.db, session, this.schema);
      const stored = this.exists ? await this.jobs.get(session, id) : undefined;
      return stored?.startedAt === startedAt ? stored : undefined;
    });
  }

  pin({ id, startedAt }: Job): void {
    this.pinned.set(id, startedAt);
  }

  /** A server that has lost a job may have given its number to another. */
  async checkPinned(session: Session, id: number): Promise<void> {
    if (this.db.reconnects === this.reconnectsAtFirst || !this.pinned.has(id)) return;
    if ((await this.jobs.get(session, id))?.startedAt !== this.pinned.get(id)) throw jobChanged(id);
  }

  /** A transaction in which no other process begins a job or changes one's state. */
  exclusive<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.db.exclusive(`ledger ${this.schema}`, async (session) => {
      // A named lock holds on one Galera node only, and ends before a caller's transaction does. A row's write does neither.
      await allOf([1, 0].map((value) => session.run(sql`UPDATE ${this.lock} SET is_locked = ${value}`)));
      return work(session);
    });
  }

  /** Its tables that can grow large. */
  get largeTables(): TableName[] {
    return ['undo', 'rejects'].map((name) => ({ schema: this.schema, name: `colcodec_${name}` }));
  }

  /** Drops its tables, also those that a killed process has left of it. The first to go is the one that says it exists. */
  async remove(newestJob: number): Promise<void> {
    const tables = ['migrations', 'migrations_lock', 'jobs', 'ranges', 'rejects', 'undo'].map((name) =>
      this.db.dialect.quote(this.schema, `colcodec_${name}`),
    );
    await this.db.exclusive(`ledger ${this.schema}`, async (session) => {
      if (
        (await formatOf(this.db, session, this.schema)) > 0 &&
        (await this.jobs.lastId(session)) > newestJob
      )
        throw jobConflict(
          'Another job has begun meanwhile, so the ledger stays. When that has ended, run this again.',
        );
      await session.run(sql`DROP TABLE IF EXISTS ${join(tables)}`);
    });
    this.format = 0;
  }

  async drop(session: Session, job: number): Promise<void> {
    await this.ranges.drop(session, job);
    await this.rejects.drop(session, job);
    await this.undo.drop(session, job);
    await this.marks.drop(session, job);
    await this.jobs.drop(session, job);
  }
}
