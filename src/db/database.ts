import type { Knex } from 'knex';
import { ColcodecError } from '../errors.js';
import { connectFailure } from './connection/failure.js';
import type { Dialect, Driver, TransactionMode } from './dialect.js';
import { DatabaseError } from './failure.js';
import { mariadb } from './mariadb/driver.js';
import { postgres } from './postgres/driver.js';
import type { Session } from './session.js';

export type Work<T> = (session: Session) => Promise<T>;

function driverOf(knex: Knex): Driver {
  const name: unknown = (knex?.client as Knex.Client | undefined)?.driverName;
  if (name === 'mysql2') return mariadb;
  if (name === 'pg') return postgres;
  const given = typeof name === 'string' ? `the ${name} client` : 'something else';
  throw new ColcodecError(
    'USAGE',
    `Expected a Knex instance with the mysql2, pg or PGlite client, but got ${given}.`,
  );
}

const isLost = (error: unknown): boolean => error instanceof DatabaseError && error.failure === 'lost';

/** Keeps Knex's pool from handing the connection out again. */
function discard(session: Session): void {
  (session.connection as { __knex__disposed?: unknown }).__knex__disposed = 'its state is unknown';
  session.abandon();
}

/** A write that followed a failed BEGIN would commit by itself. */
function onceOpen<T>(work: Work<T>): Work<T> {
  return (session) => session.settle().then(() => work(session));
}

async function withSession<T>(
  knex: Knex,
  driver: Driver,
  side: string | undefined,
  work: Work<T>,
): Promise<T> {
  const client = knex.client as Knex.Client;
  const connection: unknown = await client.acquireConnection().catch((error: unknown) => {
    throw connectFailure(error, knex, driver, side);
  });
  const session = driver.session(connection);
  try {
    return await work(session);
  } catch (error) {
    if (isLost(error)) discard(session);
    throw error;
  } finally {
    await client.releaseConnection(connection);
  }
}

/**
 * A Knex instance and its dialect. Each transaction takes a connection from Knex's pool and gives it back with
 * its settings as they were, so a pool of one is enough. Transactions are run here and not by Knex, whose errors
 * quote the statement's values.
 */
export class Database {
  private constructor(
    readonly knex: Knex,
    readonly dialect: Dialect,
    readonly driver: Driver,
    private readonly utc: boolean,
    private readonly side?: string,
  ) {}

  /** A failure to connect names the `side`, such as `the source`. */
  static async open(knex: Knex, side?: string): Promise<Database> {
    const driver = driverOf(knex);
    return new Database(
      knex,
      await withSession(knex, driver, side, (session) => driver.probe(session)),
      driver,
      false,
      side,
    );
  }

  /** Inside the caller's transaction there is one connection, and nothing to retry on. */
  get borrowed(): boolean {
    return this.knex.isTransaction === true;
  }

  get maxConnections(): number {
    return this.borrowed ? 1 : ((this.knex.client as { pool?: { max?: number } }).pool?.max ?? 1);
  }

  /** The same database, with times read and written in UTC, where no hour comes twice. */
  inUtc(): Database {
    return new Database(this.knex, this.dialect, this.driver, true, this.side);
  }

  read<T>(work: Work<T>): Promise<T> {
    return this.transact({ readOnly: true }, work);
  }

  write<T>(work: Work<T>): Promise<T> {
    return this.transact({ readOnly: false }, onceOpen(work));
  }

  /** As `write`, for work that awaits a read before it writes. The transaction opens in that read's round trip. */
  readThenWrite<T>(work: Work<T>): Promise<T> {
    return this.transact({ readOnly: false }, work);
  }

  /** As `write`, one at a time across all processes. The server frees the lock if its holder dies. */
  exclusive<T>(lock: string, work: Work<T>): Promise<T> {
    return this.transact({ readOnly: false, lock }, onceOpen(work));
  }

  private transact<T>(mode: Pick<TransactionMode, 'readOnly' | 'lock'>, work: Work<T>): Promise<T> {
    return withSession(this.knex, this.driver, this.side, async (session) => {
      const transaction = await this.dialect.begin(session, {
        ...mode,
        utc: this.utc,
        borrowed: this.borrowed,
      });
      try {
        const result = await work(session);
        await session.settle();
        await transaction.commit();
        return result;
      } catch (thrown) {
        // A ROLLBACK would wait behind a statement that timed out.
        if (isLost(thrown) && !this.borrowed) throw thrown;
        const error = (await session.recover()) ?? thrown;
        if (isLost(error) && !this.borrowed) throw error;
        await transaction.rollback().catch(() => discard(session));
        throw error;
      }
    });
  }
}
