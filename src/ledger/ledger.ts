import type { Database } from '../db/database.js';
import type { Session } from '../db/session.js';
import type { Sql } from '../db/sql.js';
import { Jobs } from './jobs.js';
import { isMigrated, migrate } from './migrate.js';
import { Ranges } from './ranges.js';
import { Rejects } from './rejects.js';
import { UndoStore } from './undo-store.js';

export class Ledger {
  readonly jobs: Jobs;
  readonly ranges: Ranges;
  readonly rejects: Rejects;
  readonly undo: UndoStore;

  private constructor(
    readonly db: Database,
    readonly schema: string,
    /** False until `create`. Nothing may be asked of a ledger that does not exist. */
    public exists: boolean,
  ) {
    const table = (name: string): Sql => db.dialect.quote(schema, `colcodec_${name}`);
    this.jobs = new Jobs(table('jobs'), schema);
    this.ranges = new Ranges(table('ranges'));
    this.rejects = new Rejects(table('rejects'));
    this.undo = new UndoStore(table('undo'), db.dialect.server.valueLimit.bytes);
  }

  /** The ledger that serves tables in `schema`. This only reads. */
  static find(db: Database, schema: string | undefined): Promise<Ledger> {
    return db.read(async (session) => {
      const own = (await db.dialect.catalog.ledgerSchema(session, schema)) ?? '';
      return new Ledger(db, own, await isMigrated(db, session, own));
    });
  }

  async create(): Promise<void> {
    if (!this.exists) await migrate(this.db, this.schema);
    this.exists = true;
  }

  /** A transaction in which no other process begins a job or changes one's state. */
  exclusive<T>(work: (session: Session) => Promise<T>): Promise<T> {
    return this.db.exclusive(`ledger ${this.schema}`, work);
  }

  async drop(session: Session, job: number): Promise<void> {
    // Ranges first: that waits for any batch in flight.
    await this.ranges.drop(session, job);
    await this.rejects.drop(session, job);
    await this.undo.drop(session, job);
    await this.jobs.drop(session, job);
  }
}
