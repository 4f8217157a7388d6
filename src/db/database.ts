import type { Knex } from 'knex';
import { usage } from '../errors.js';
import type { Dialect, Driver, Transaction, TransactionMode } from './dialect/dialect.js';
import { isLost } from './failure.js';
import { isEmbedded, type KnexInstance } from './knex-instance.js';
import { discard, Link, type Work } from './link.js';
import { proveRoundTrip } from './round-trip.js';
import type { Session } from './session.js';
import { Snapshot, type SnapshotHost, type SnapshotRequest } from './snapshot.js';
import type { Patience } from './watchdog.js';

export type { Work };

/** Only the dialect in use is loaded, which shortens every command's start. */
async function driverOf(knex: Knex): Promise<Driver> {
  const name: unknown = (knex?.client as Knex.Client | undefined)?.driverName;
  if (name === 'mysql2') return (await import('./mariadb/driver.js')).mariadb;
  if (name === 'pg') return (await import('./postgres/driver.js')).postgres;
  const given = typeof name === 'string' ? `the ${name} client` : 'something else';
  throw usage(`Expected a Knex instance with the mysql2, pg or PGlite client, but got ${given}.`);
}

/** A write that followed a failed BEGIN would commit by itself. */
function afterBegin<T>(work: Work<T>): Work<T> {
  return (session) => session.settle().then(() => work(session));
}

/** A proxy that has swallowed a pipelined statement never answers it. */
const LONGEST_FIRST_ANSWER_MS = 5000;

type Mode = Pick<TransactionMode, 'readOnly' | 'lock' | 'snapshot'>;

/** How a database differs from the one that was opened. */
interface Manner {
  utc?: boolean;
  snapshot?: Snapshot;
  /** Runs last in each transaction that writes. */
  beforeCommit?: Work<void>;
}

/**
 * A Knex instance and its dialect. Each transaction takes a connection from Knex's pool and gives it back with
 * its settings as they were, so a pool of one is enough. Transactions are run here and not by Knex, whose errors
 * quote the statement's values.
 */
export class Database {
  readonly knex: Knex;
  readonly driver: Driver;

  private constructor(
    readonly dialect: Dialect,
    private readonly link: Link,
    private readonly manner: Manner = {},
  ) {
    this.knex = link.knex;
    this.driver = link.driver;
  }

  /** A failure to connect names the `side`, such as `the source`. */
  static async open(given: KnexInstance, patience: Patience, side = 'the database'): Promise<Database> {
    const knex = given as Knex;
    const driver = await driverOf(knex);
    const link = new Link(knex, driver, patience, side);
    const borrowed = knex.isTransaction === true;
    const dialect = await link.withSession((session) =>
      borrowed ? driver.probe(session) : link.inBareTransaction(session, driver.probe),
    );
    link.monitor = dialect.monitor;
    const db = new Database(dialect, link);
    await db.proveConnection();
    return db;
  }

  /** The proof is made once more if the connection is lost; or, if it fails while it pipelines, one statement at a time. */
  private async proveConnection(): Promise<void> {
    let used: Session | undefined;
    const timer = setTimeout(() => used?.hasPipelined && used.abandon(), LONGEST_FIRST_ANSWER_MS);
    try {
      await this.read((session) => proveRoundTrip(this.dialect, (used = session)));
    } catch (error) {
      if (used?.hasPipelined) this.link.mayPipeline = false;
      else if (!used || !isLost(error) || this.borrowed) throw error;
      await this.read((session) => proveRoundTrip(this.dialect, session));
    } finally {
      clearTimeout(timer);
    }
  }

  /** Inside the caller's transaction there is one connection, and nothing to retry on. */
  get borrowed(): boolean {
    return this.knex.isTransaction === true;
  }

  /** Goes up with each lost connection, restart and failover. Any of those can take back commits that were acknowledged. */
  get reconnects(): number {
    return this.link.lostConnections + this.link.serverStarts.size;
  }

  get maxConnections(): number {
    return this.borrowed ? 1 : ((this.knex.client as { pool?: { max?: number } }).pool?.max ?? 1);
  }

  /** The same database, with times read and written in UTC, where no hour comes twice. */
  inUtc(): Database {
    return this.with({ utc: true });
  }

  /** The same database, on which a transaction that writes is rolled back if `check` throws at its end. */
  committingOnlyIf(check: Work<void>): Database {
    return this.with({ beforeCommit: check });
  }

  /** The same database, with every `read` seeing it as it is now. That holds a connection until `closeSnapshot`. */
  async openSnapshot(request: SnapshotRequest): Promise<Database> {
    const host: SnapshotHost = {
      dialect: this.dialect,
      link: this.link,
      hold: (work) => this.transact({ readOnly: true, snapshot: true }, work),
      readOn: async (session, work) => {
        const transaction = await this.begin(session, { readOnly: true }, { mayPipeline: false });
        const result = await work(session);
        return transaction.commit().then(() => result);
      },
    };
    return this.with({ snapshot: await Snapshot.open(host, request) });
  }

  async closeSnapshot(): Promise<void> {
    await this.manner.snapshot?.close();
  }

  get isSnapshot(): boolean {
    return this.manner.snapshot !== undefined;
  }

  /** When the snapshot was taken, by the server's clock, in milliseconds since 1970. */
  get snapshotAt(): number | undefined {
    return this.manner.snapshot?.takenAt;
  }

  /** The same database, outside any snapshot. */
  get live(): Database {
    return this.with({ snapshot: undefined });
  }

  read<T>(work: Work<T>): Promise<T> {
    return this.manner.snapshot?.read(work) ?? this.transact({ readOnly: true }, work);
  }

  write<T>(work: Work<T>): Promise<T> {
    return this.transact({ readOnly: false }, afterBegin(work));
  }

  /** As `write`, for work that awaits a read before it writes. The transaction opens in that read's round trip. */
  readThenWrite<T>(work: Work<T>): Promise<T> {
    return this.transact({ readOnly: false }, work);
  }

  /** As `write`, one at a time across all processes. The server frees the lock if its holder dies. */
  exclusive<T>(lock: string, work: Work<T>): Promise<T> {
    return this.link.inTurnFor(lock, () => this.transact({ readOnly: false, lock }, afterBegin(work)));
  }

  private with(changes: Manner): Database {
    return new Database(this.dialect, this.link, { ...this.manner, ...changes });
  }

  private begin(
    session: Session,
    mode: Mode,
    { mayPipeline }: { mayPipeline: boolean },
  ): Promise<Transaction> {
    return this.dialect.begin(session, {
      ...mode,
      utc: this.manner.utc === true,
      borrowed: this.borrowed,
      mayPipeline,
      idleLimitMs: this.borrowed || isEmbedded(this.knex) ? undefined : this.link.patience.serverTimeoutMs,
      onOpened: (id) => this.link.serverStarts.add((session.id = id).server),
    });
  }

  private transact<T>(mode: Mode, work: Work<T>): Promise<T> {
    return this.link.withSession(async (session) => {
      session.outlastsTimeLimit = mode.lock !== undefined;
      const transaction = await this.begin(session, mode, this.link);
      try {
        const result = await work(session);
        const { beforeCommit } = this.manner;
        if (beforeCommit && !mode.readOnly) session.later(beforeCommit(session));
        await session.settle();
        await transaction.commit();
        return result;
      } catch (thrown) {
        // A ROLLBACK would wait behind a statement that timed out.
        const error = isLost(thrown) && !this.borrowed ? thrown : ((await session.recover()) ?? thrown);
        if (isLost(error)) this.link.lostConnections++;
        if (isLost(error) && session.hasPipelined && !session.givenUp) this.link.mayPipeline = false;
        if (isLost(error) && !this.borrowed) throw error;
        await transaction.rollback().catch(() => discard(session));
        throw error;
      }
    });
  }
}
