import type { Connection, FieldPacket, QueryOptions, ResultSetHeader } from 'mysql2';
import { Session, type Field, type Result } from '../session.js';
import type { Sql } from '../sql.js';
import { rebuildError } from './errors.js';

const IN_TRANSACTION = 1;

export class MariadbSession extends Session {
  /** As of the latest statement that returned no rows. */
  inTransaction = false;
  /** Set by whoever runs LOCK TABLES, which a COMMIT does not undo. */
  holdsTableLocks = false;
  /** Only the latest statement stays prepared, because servers cap their number. */
  private prepared?: QueryOptions;
  private readonly driver: Connection;
  private readonly options: Partial<QueryOptions> & Record<string, unknown>;

  constructor(connection: unknown) {
    super(connection);
    this.driver = connection as Connection;
    // Overrides whatever the caller's connection is configured to do with results.
    this.options = {
      rowsAsArray: true,
      nestTables: false,
      namedPlaceholders: false,
      supportBigNumbers: true,
      bigNumberStrings: true,
      decimalNumbers: false,
      dateStrings: true,
      jsonStrings: true,
      typeCast:
        typeof this.driver.config.typeCast === 'function'
          ? (_: unknown, next: () => unknown) => next()
          : true,
    };
  }

  query(statement: Sql): Promise<Result> {
    const options = { ...this.options, sql: statement.parts.join('?') };
    return new Promise((resolve, reject) => {
      const settle = (error: Error | null, result: unknown, fields?: FieldPacket[]): void => {
        if (error) return reject(rebuildError(error));
        if (Array.isArray(result)) {
          return resolve({
            rows: result as Field[][],
            names: (fields ?? []).map(({ name }) => name),
            count: result.length,
          });
        }
        const { info, affectedRows, serverStatus } = result as ResultSetHeader;
        this.inTransaction = (serverStatus & IN_TRANSACTION) !== 0;
        // "Rows matched: 3  Changed: 2", in any language. Which of them `affectedRows` is depends on a client flag.
        resolve({ rows: [], names: [], count: Number(/\d+/.exec(info ?? '')?.[0] ?? affectedRows) });
      };
      if (statement.values.length === 0) return void this.driver.query(options, settle);
      if (this.prepared?.sql !== options.sql) this.unprepare();
      this.prepared = options;
      this.driver.execute(options, statement.values as (Buffer | string | null)[], settle);
    });
  }

  transfer(statement: Sql): Promise<Result> {
    return this.query(statement);
  }

  unprepare(): void {
    if (this.prepared) this.driver.unprepare(this.prepared as unknown as string);
    this.prepared = undefined;
  }
}
