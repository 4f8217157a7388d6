import type { Database } from '../db/database.js';
import { isRetryable } from '../db/failure.js';
import type { Session } from '../db/session.js';
import { sql, type Sql } from '../db/sql.js';
import { ColcodecError } from '../errors.js';
import { Jobs } from './jobs.js';
import { formatOf, LEDGER_FORMAT, migrate } from './migrate.js';
import { Ranges } from './ranges.js';
import { Rejects } from './rejects.js';
import { UndoStore } from './undo-store.js';

/** The account may not read the ledger, or it is a later release's. Trying again would not help. */
export const isUnreadable = (error: unknown): boolean =>
  error instanceof ColcodecError && !isRetryable(error) && error.code !== 'CONNECTION';

export class Ledger {
  readonly jobs: Jobs;
  readonly ranges: Ranges;
  readonly rejects: Rejects;
  readonly undo: UndoStore;
  private readonly lock: Sql;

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
    this.lock = table('migrations_lock');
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

  /** Makes the ledger, or brings it to the present format. Every command that writes calls this first. */
  async create(): Promise<void> {
    if (this.format < LEDGER_FORMAT) await migrate(this.db, this.schema);
    this.format = LEDGER_FORMAT;
  }

  /** A transaction in which no other process begins a job or changes one's state. */
  exclusive<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.db.exclusive(`ledger ${this.schema}`, async (session) => {
      // A named lock holds on one Galera node only, and ends before a caller's transaction does. A row's write does neither.
      for (const value of [1, 0]) await session.run(sql`UPDATE ${this.lock} SET is_locked = ${value}`);
      return work(session);
    });
  }

  async drop(session: Session, job: number): Promise<void> {
    await this.ranges.drop(session, job);
    await this.rejects.drop(session, job);
    await this.undo.drop(session, job);
    await this.jobs.drop(session, job);
  }
}
