import type { Direction } from '../../codec/types.js';
import type { DatabaseError } from '../failure.js';
import type { Column, Key, Keyed, RowWrite, Table } from '../schema.js';
import type { Field, Session, SessionId } from '../session.js';
import type { Sql } from '../sql.js';
import type { Digests, Lines } from './bulk.js';
import type { Converting, ServerPair } from './converting.js';
import type { Copying } from './copying.js';
import type { Server } from './server.js';
import type { Snapshots } from './snapshots.js';
import type { Space } from './space.js';
import type { Swapping } from './swapping.js';

export interface TransactionMode {
  readOnly: boolean;
  /** All its statements see one instant. It may stay open for hours, whatever the server's limits on idle sessions. */
  snapshot?: boolean;
  utc: boolean;
  /** The connection belongs to the caller's Knex transaction. */
  borrowed: boolean;
  /** Statements may be sent before earlier ones are answered, where the connection takes the fast paths. */
  mayPipeline: boolean;
  /** A name that no two transactions hold at once. */
  lock?: string;
  /** The server is to end the transaction once it has heard nothing for this long, unless its own limit is shorter. */
  idleLimitMs?: number;
  onOpened(id: SessionId): void;
}

export interface Transaction {
  commit(): Promise<void>;
  rollback(): Promise<void>;
}

/** Without a schema, it is looked for where the connection would look. */
export interface WantedTable {
  name: string;
  schema?: string;
}

export interface Catalog {
  listTables(session: Session, schema: string): Promise<string[]>;
  describe(session: Session, name: string, schema: string | undefined): Promise<Table | undefined>;
  /** As `describe`, with far less work for each table. */
  describeAll(session: Session, tables: WantedTable[]): Promise<(Table | undefined)[]>;
  /** Each column's `signature` as it is now, by its name. It is cheap enough for every batch. */
  signatures(session: Session, table: Table): Promise<Map<string, string>>;
  /** The schemas of all ledgers that this account can see, among those from which a table can be moved here. */
  ledgerSchemas(session: Session): Promise<string[]>;
  /** The schema whose ledger serves tables in `schema`, whether or not that ledger exists yet. */
  ledgerSchema(session: Session, schema: string | undefined): Promise<string | undefined>;
  /** Why the ledger in schema `ledger` may not hold all of this table's history, and what to do about it. */
  rivalLedger?(session: Session, ledger: string, table: Table): Promise<string | undefined>;
  /** What else would change if these columns were updated, each as a phrase. */
  sideEffects(session: Session, table: Table, columns: Column[]): Promise<string[]>;
}

/** How values and keys are spelt in SQL. Other than text and bytes, values travel as text that both families read, with times in UTC. */
export interface Values {
  select(column: Column): Sql;
  length(column: Column): Sql;

  selectKey(column: Column): Sql;
  toKeyPart(field: Field): string;
  /** The key part of a row whose column holds this value. */
  keyPartOf(column: Column, value: Buffer): string;
  /** The reverse of `keyPartOf`. */
  valueOf(column: Column, part: string): Buffer;
  showKeyPart(column: Column, part: string): string;
  from(target: Keyed): Sql;
  compare(key: Column[], operator: '>' | '<=', value: Key): Sql;
  /** A condition that matches the given keys, which must be one of `keyRuns`. */
  among(key: Column[], keys: Key[]): Sql;
  maxKeys: number;
  /** The room for keys in one statement, where a small packet limits it. */
  maxKeyBytes?: number;
  /** For a key column whose index may disagree with `compare`: a condition that finds the values that cause it. */
  misordered?(column: Column): Sql | undefined;
  lockRows: Sql;
  /** As `lockRows`, but others may hold the rows in the same way. */
  shareRows: Sql;
  /** A condition that finds `0000-00-00` in a time column, on a server that has such dates. */
  isZeroDate?(column: Column): Sql;
  /** The latest value of a time column that is not in the future: now, or in a snapshot as of when that was taken. */
  now(column: Column, snapshotAt?: number): Sql;
  /** A cursor's value, less a number of milliseconds or, for a number, of units. */
  earlier(column: Column, part: string, amount: number): Sql;
}

export interface Writes {
  /** Sets the columns of existing rows, and returns how many it matched. */
  update(session: Session, target: Keyed, columns: Column[], rows: RowWrite[]): Promise<number>;
  insert(session: Session, table: Table, columns: Column[], rows: RowWrite[]): Promise<number>;
  /** Ends an INSERT so that it leaves out each row whose key is there already. `column` is any of the table's. */
  unlessThere(column: Sql): Sql;
}

export interface Ddl {
  /** A nullable column that holds any result of its family. */
  roomyColumn(name: string, family: 'binary' | 'text'): Column;
  /** The smallest type that holds values of up to this size. */
  fittingType(family: 'binary' | 'text', bytes: number): string;
  /** A nullable column of a type that the user wrote. A string says what is wrong with the type. */
  columnOfType(name: string, type: string): Column | string;
  /** The publications that would carry a column added to this table, or a table made in this schema. */
  publications(session: Session, of: Table | string): Promise<string[]>;
  /** What the account lacks to alter the table, if anything. */
  missingRight(session: Session, table: Table): Promise<string | undefined>;
  addColumn(session: Session, table: Table, column: Column): Promise<void>;
  dropColumn(session: Session, table: Table, column: Column): Promise<void>;
  /** Keeps all others off the table, and drops the column unless some row has a value in it. Returns whether it did. */
  dropColumnIfEmpty(session: Session, table: Table, column: Column): Promise<boolean>;
}

/** `idle` also stands for a session that is gone, or that waits for its client or for a replica. */
export type SessionActivity = 'working' | 'idle' | 'unknown';

export interface Monitor {
  /** What another session of this account is doing. It is `unknown` if that session is on another server. */
  activityOf(session: Session, other: SessionId): Promise<SessionActivity>;
  /** Ends the other session, if it surely is still the same one. */
  terminate(session: Session, other: SessionId): Promise<void>;
  /** The server's time, in milliseconds since 1970. All machines that use the server agree on it. */
  clock(session: Session): Promise<number>;
  /** Statements running now, other than this one. */
  load(session: Session): Promise<number>;
  /** On a replica: seconds behind, or null while it is not replicating. Undefined on any other server. */
  lag(session: Session): Promise<number | null | undefined>;
  /** During `work`, the server waits at least this long for the session before it ends it as idle. */
  allowingPauses<T>(session: Session, seconds: number, work: () => Promise<T>): Promise<T>;
}

/** What the server's own function made of an input. */
export interface Answer {
  bytes: Buffer | null;
  warningCode?: number;
  position?: number;
}

export interface Question {
  codec: 'base64' | 'hex';
  direction: Direction;
  input: Buffer;
  /** The character set that the input is in. The default is binary. */
  charset?: string;
}

/** The server's own codec. */
export interface Oracle {
  /** `max_allowed_packet`, where that bounds the functions' results. */
  packetLimit?: number;
  /** Where the functions are known well enough to convert cells with. */
  converting?: Converting;
  functionName(codec: Question['codec'], direction: Direction): string;
  ask(session: Session, questions: Question[]): Promise<Answer[]>;
  /** The CRC32, in decimal, of the base64 answer for `length` times the letter A, which is built on the server. */
  askRepeated?(session: Session, direction: Direction, length: number): Promise<Answer>;
  statement(question: Question): string;
  /**
   * An expression that never fails, and gives:
   * - 0 if the target holds the server's result;
   * - 1 if it does not;
   * - 2 if the target is NULL, and the source does not convert to a value that the target can hold;
   * - 3 if the value is too large to compare.
   */
  verdict(pair: ServerPair): Sql;
}

export type SampleKind = 'binary' | 'text' | 'json';

/** How a dialect spells the samples that test a connection. Hex is the judge, since no driver or character set changes it. */
export interface RoundTrip {
  /** Finds out what the driver does to values, so that sessions can make up for it. */
  calibrate?(session: Session): Promise<void>;
  /** The hex of what the server gets when these bytes are bound, as a write binds them. */
  received(bytes: Buffer): Sql;
  /** A value that the server makes from hex, selected as a column of that kind is. */
  selected(kind: SampleKind, hex: string): Sql;
}

export interface Dialect {
  server: Server;
  quote(...names: string[]): Sql;
  begin(session: Session, mode: TransactionMode): Promise<Transaction>;
  roundTrip: RoundTrip;
  catalog: Catalog;
  values: Values;
  writes: Writes;
  ddl: Ddl;
  space: Space;
  swapping: Swapping;
  copying: Copying;
  lines: Lines;
  digests: Digests;
  snapshots: Snapshots;
  monitor: Monitor;
  oracle: Oracle;
}

/** A table with its key, and the dialect that spells that key. */
export interface KeyedIn extends Keyed {
  dialect: Dialect;
}

/** What is needed of a dialect before its server is known. */
export interface Driver {
  session(connection: unknown): Session;
  rebuildError(error: unknown): DatabaseError;
  rollbackStatement: string;
  /** What its sessions put before each statement. */
  statementPrefix: string;
  probe(session: Session): Promise<Dialect>;
}
