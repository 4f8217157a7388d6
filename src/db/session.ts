import type { Socket } from 'node:net';
import { fresh, type Allocate } from '../codec/memory.js';
import { ColcodecError } from '../errors.js';
import { isAboutRow, isRetryable } from './failure.js';
import type { FlatRows } from './flat-rows.js';
import { raw, type Sql } from './sql.js';
import { StatementQueue } from './statement-queue.js';

/** A field as its driver delivers it, with no conversion that could lose anything. */
export type Field = Buffer | string | number | null;

export interface QueryResult {
  rows: Field[][];
  names: string[];
  /** Rows matched, whether or not they changed. */
  count: number;
}

/** How another connection finds a session's transaction. */
export interface SessionId {
  /** Becomes another text once the server has restarted, or another server has taken its place. */
  server: string;
  /** The server's own name for the session. */
  name: string;
}

/**
 * One connection, for one transaction. Its methods throw only `DatabaseError`. Statements that are issued without
 * waiting for each other run in order and share a round trip: see `StatementQueue`.
 */
export abstract class Session extends StatementQueue {
  /** Memory that lasts until the page in hand is done, and no longer. */
  allocate: Allocate = fresh;
  /** Set once the transaction's first statement is answered. */
  id?: SessionId;
  /** A statement is still sending its rows, so the session can run no other. */
  isStreaming = false;
  /** Its work cannot be taken up again part way, as with an index build, so the time limit lets its statements finish. */
  outlastsTimeLimit = false;
  /** DDL is not sent, so the catalogue does not show what earlier statements would have made. See `recordDdl`. */
  onlyRecordsDdl = false;
  private savepoints = 0;

  /** The driver's connection, for Knex. */
  constructor(readonly connection: unknown) {
    super();
  }

  abstract query(statement: Sql): Promise<QueryResult>;

  /**
   * As `query`, for a statement that carries a batch's values. `bytes` has an entry for each column of the result:
   * true for one of bytes or text, whose fields may then lie in memory from `allocate`.
   */
  abstract transfer(
    statement: Sql,
    bytes?: boolean[],
    allocate?: Allocate,
  ): Promise<Omit<QueryResult, 'names'>>;

  /** As `transfer`, where the connection can leave the rows as they came. Their text is valid UTF-8 unless it is `unchecked`. */
  transferFlat?(statement: Sql, bytes: boolean[], allocate: Allocate): Promise<FlatRows> | undefined;

  /** Only for its counts of bytes, and to close it. A caller's driver may not show it. */
  abstract get socket(): Socket | undefined;

  /** Closes the connection at once, which ends its transaction. */
  abstract abandon(): void;

  /** As `abandon`. Every statement that is unanswered, or yet to come, fails with `error`. */
  giveUp(error: ColcodecError): void {
    this.endWaits(error);
    this.abandon();
  }

  async rows(statement: Sql): Promise<Field[][]> {
    return (await this.query(statement)).rows;
  }

  async run(statement: Sql): Promise<number> {
    return (await this.query(statement)).count;
  }

  async records(statement: Sql): Promise<Records> {
    const { rows, names } = await this.query(statement);
    return rows.map((row) =>
      Object.fromEntries(row.flatMap((field, i) => (field === null ? [] : [[names[i], field.toString()]]))),
    );
  }

  /** The first column, as text. */
  async texts(statement: Sql): Promise<string[]> {
    return (await this.rows(statement)).flatMap(([field]) => (field === null ? [] : [field.toString()]));
  }

  /** The first field, or 0 if there is none. */
  async number(statement: Sql): Promise<number> {
    return Number((await this.texts(statement))[0] ?? 0);
  }

  /** Takes back what `work` wrote if it throws, and keeps the transaction usable. */
  async savepoint<T>(work: () => Promise<T>): Promise<T> {
    const name = `colcodec_${++this.savepoints}`;
    const release = (): void => this.later(this.run(raw(`RELEASE SAVEPOINT ${name}`)));
    this.later(this.run(raw(`SAVEPOINT ${name}`)));
    try {
      const result = await work();
      release();
      return result;
    } catch (error) {
      await this.settle();
      await this.run(raw(`ROLLBACK TO SAVEPOINT ${name}`)).then(release, (failure: unknown) => {
        // The write still stands, or the whole transaction is gone. Nothing may go on, whoever catches this.
        const explains = error instanceof ColcodecError && !isAboutRow(error) && !isRetryable(failure);
        throw this.fail(isRetryable(error) || explains ? error : failure);
      });
      throw error;
    }
  }
}

/** Rows of text by column name. NULL reads as undefined. */
export type Records = Record<string, string>[];
