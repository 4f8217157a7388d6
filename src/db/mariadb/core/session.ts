import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { Connection, FieldPacket, QueryOptions, ResultSetHeader } from 'mysql2';
import { ColcodecError } from '../../../errors.js';
import { DatabaseError, hasServerCode } from '../../failure.js';
import { takesFastPaths } from '../../fast-paths.js';
import { namesOf } from '../../schema.js';
import { Session, type Field, type QueryResult } from '../../session.js';
import type { Param, Sql } from '../../sql.js';
import { startPipelining } from '../fast/pipelining.js';
import { ER_LOCK_DEADLOCK, rebuildError } from './errors.js';
import { withLiterals } from './literals.js';
import { NO_QUIRKS, type DriverQuirks } from './quirks.js';
import type { MariadbServer } from './server.js';
import { Statements } from './statements.js';

const IN_TRANSACTION = 1;
const LOCAL_FILES = 0x80;
const MULTI_STATEMENTS = 0x10000;
/** Each part of a file is a packet of its own. */
const FILE_PART_BYTES = 2 ** 16;

type Reply = (error: Error | null, result?: unknown, fields?: FieldPacket[]) => void;

export class MariadbSession extends Session {
  /** As of the latest statement that returned no rows. */
  inTransaction = false;
  /** The server has undone the transaction, and runs later statements in a new one, which must not commit. */
  undoneBy?: DatabaseError;
  /** Set by whoever runs LOCK TABLES, which a COMMIT does not undo. */
  holdsTableLocks = false;
  /** The transaction's `collation_connection`, once the server has answered. */
  collation: string | null = null;
  /** The transaction is colcodec's own, and so in REPEATABLE READ. */
  locksGaps = false;
  readonly statements: Statements;
  /** Resolves once the driver has every statement so far. One that is being prepared holds up the rest. */
  private handedOver: Promise<void> = Promise.resolve();
  private readonly unanswered = new Set<Reply>();
  private stopPipelining?: () => void;
  private readonly isFast = takesFastPaths(this.connection);
  private readonly driver: Connection;
  private readonly options: Partial<QueryOptions> & Record<string, unknown>;

  constructor(connection: unknown) {
    super(connection);
    this.driver = connection as Connection;
    this.statements = new Statements(this.driver);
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

  /** At the start of a transaction. */
  open(server: MariadbServer, mayPipeline: boolean): void {
    this.statements.server = server;
    this.undoneBy = undefined;
    if (mayPipeline && this.isFast) this.stopPipelining = startPipelining(this.driver, server);
    this.pipelined = this.stopPipelining !== undefined;
  }

  /** Behind the statements so far, whose settings decide how the text is read. */
  prepareAgain(): void {
    if (this.pipelined) this.handedOver = this.handedOver.then(() => this.statements.prepareAgain());
  }

  close(): void {
    this.stopPipelining?.();
    this.stopPipelining = undefined;
    this.pipelined = false;
  }

  get socket(): Socket | undefined {
    return (this.driver as { stream?: Socket }).stream;
  }

  abandon(): void {
    this.driver.destroy();
    // mysql2 only half closes it, and then waits for a server that may be gone.
    this.socket?.destroy();
    // mysql2 never answers these once it has been told to close.
    for (const reply of this.unanswered) reply(new DatabaseError('lost', 'The connection was given up.'));
  }

  query(statement: Sql): Promise<QueryResult> {
    const plain = this.asPlainText(statement);
    return this.send((reply) => {
      if (plain !== undefined) return void this.driver.query(this.optionsFor(plain), reply);
      const options = this.optionsFor(this.withPlaceholders(statement));
      this.statements.makeRoom();
      this.driver.execute(options, this.valuesOf(statement), (error, result, fields) => {
        this.driver.unprepare(options as unknown as string);
        reply(error, result, fields);
      });
    });
  }

  transfer(statement: Sql): Promise<QueryResult> {
    return this.query(statement);
  }

  /** Writes repeat, so they stay prepared. */
  override async run(statement: Sql): Promise<number> {
    if (this.asPlainText(statement) !== undefined) return super.run(statement);
    const { count } = await this.send(async (reply) => {
      const prepared = await this.statements.get(this.quirks.spell(this.withPlaceholders(statement)));
      prepared.execute(this.valuesOf(statement), reply);
    });
    return count;
  }

  get canSendFiles(): boolean {
    return ((this.clientFlags ?? 0) & LOCAL_FILES) !== 0;
  }

  /** Runs a LOAD DATA LOCAL that binds nothing. Whichever file the server asks for, it gets these bytes. */
  async sendFile(statement: Sql, bytes: Buffer): Promise<{ count: number; warnings?: number }> {
    const partBytes = Math.min(FILE_PART_BYTES, this.statements.server?.valueLimit.bytes ?? Infinity);
    const parts = Array.from({ length: Math.ceil(bytes.length / partBytes) }, (_, i) =>
      bytes.subarray(i * partBytes, (i + 1) * partBytes),
    );
    const options = {
      ...this.optionsFor(statement.parts[0]),
      infileStreamFactory: () => Readable.from(parts),
    };
    let header: ResultSetHeader | undefined;
    const handOver = (reply: Reply): void =>
      void this.driver.query<ResultSetHeader>(options, (error, result) => reply(error, (header = result)));
    await this.send(handOver, { alone: true });
    return { count: header?.affectedRows ?? 0, warnings: header?.warningStatus };
  }

  /** What the driver is to be given for a statement's text. */
  optionsFor(text: string): QueryOptions {
    return { ...this.options, sql: this.quirks.spell(text) };
  }

  private get clientFlags(): number | undefined {
    return (this.driver.config as { clientFlags?: number }).clientFlags;
  }

  private get quirks(): DriverQuirks {
    return this.statements.server?.quirks ?? NO_QUIRKS;
  }

  /** NULL is cast as bytes are, so that a write's text does not depend on which of its cells are NULL. */
  private withPlaceholders(statement: Sql): string {
    if (this.quirks.bindsBytes) return statement.parts.join('?');
    // MariaDB's CAST leaves some of a parameter's character set on it.
    const asBytes =
      this.statements.server?.product === 'MySQL' ? 'CAST(? AS BINARY)' : 'CONVERT(? USING binary)';
    const isText = (position: number): boolean => typeof statement.values[position - 1] === 'string';
    return statement.render((position) => (isText(position) ? '?' : asBytes));
  }

  private valuesOf({ values }: Sql): Param[] {
    const { spell } = this.quirks;
    return values.map((value) => (typeof value === 'string' ? spell(value) : value));
  }

  /** Preparing costs a round trip. But where the connection takes several statements, only that keeps a filter to one. */
  private asPlainText(statement: Sql): string | undefined {
    const mustPrepare =
      statement.values.length > 0 && (this.clientFlags ?? MULTI_STATEMENTS) & MULTI_STATEMENTS;
    const text = mustPrepare ? undefined : withLiterals(statement);
    // A literal can be twice as long as its value, and callers have made room only for the value.
    const room = this.statements.server?.valueLimit.bytes ?? Infinity;
    return text !== undefined && text.length > room && statement.values.length > 0 ? undefined : text;
  }

  private send(
    handOver: (reply: Reply) => void | Promise<void>,
    manner?: { alone: boolean },
  ): Promise<QueryResult> {
    return this.inTurn(
      () =>
        new Promise((resolve, reject) => {
          const reply: Reply = (error, result, fields) => {
            this.unanswered.delete(reply);
            if (!error) return resolve(this.resultOf(result, fields));
            this.statements.noteFailure(error);
            const failure = error instanceof ColcodecError ? error : rebuildError(error);
            if (hasServerCode(failure, ER_LOCK_DEADLOCK)) this.undoneBy = failure;
            reject(failure);
          };
          this.unanswered.add(reply);
          this.handedOver = this.handedOver.then(() => handOver(reply)).catch(reply);
        }),
      manner,
    );
  }

  private resultOf(result: unknown, fields: FieldPacket[] = []): QueryResult {
    if (Array.isArray(result))
      return { rows: result as Field[][], names: namesOf(fields), count: result.length };
    const { info, affectedRows, serverStatus } = result as ResultSetHeader;
    this.inTransaction = (serverStatus & IN_TRANSACTION) !== 0;
    // "Rows matched: 3  Changed: 2", in any language. Which of them `affectedRows` is depends on a client flag.
    return { rows: [], names: [], count: Number(/\d+/.exec(info ?? '')?.[0] ?? affectedRows) };
  }
}
