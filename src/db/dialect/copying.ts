import type { Budget, Cell } from '../cells.js';
import type { Column, ForeignKey, Index, Keyed, Table } from '../schema.js';
import type { Session } from '../session.js';
import type { Sql } from '../sql.js';
import type { Server } from './server.js';

export interface SourceFacts {
  /** It has rows to read, but no index to walk. */
  isView: boolean;
  /** Changes when the server rewrites the table's rows, as ALTER TABLE and TRUNCATE may, or with a view's query. */
  storage: string;
}

export interface TargetFacts {
  comment?: string;
  /** The code of each trigger or rule. */
  triggers: string[];
  /** The columns that each unique index reads, also through an expression. */
  uniques: string[][];
  /** The columns whose default comes from a sequence that does not advance by itself. */
  sequenced: string[];
  /** For each column, a number that changes if it is dropped and added again. */
  positions: Record<string, number>;
}

/** Why a server may be a replica, though colcodec cannot tell. */
export interface ReplicaDoubt {
  /** What would let colcodec tell. */
  advice: string;
  /** The account lacks a privilege. Such an account may not see the server's ledger either. */
  needsGrant?: boolean;
}

/** Names for a server's data. A replica `follows` one of the names that its primary `leads`. */
export interface Replication {
  leads: string[];
  follows: string[];
  /** It may follow these too. */
  doubt?: { follows: string[] } & ReplicaDoubt;
}

/** What a copy reads of the catalogue, beyond a table's description. Lists of answers go with the lists of tables. */
export interface CopyCatalog {
  sourceFacts(session: Session, tables: Table[]): Promise<SourceFacts[]>;
  /** The columns that an action of one of the table's own foreign keys can change, such as ON DELETE SET NULL. */
  cascadedColumns(session: Session, tables: Table[]): Promise<string[][]>;
  targetFacts(session: Session, tables: Table[]): Promise<TargetFacts[]>;
  /** All that this account can see, in any schema. */
  foreignKeys(session: Session): Promise<ForeignKey[]>;
  replication(session: Session): Promise<Replication>;
}

/** The columns of a table that is to be made. */
export interface Design {
  /** As the source has them, under their new names. */
  columns: Column[];
  key: string[];
  indexed: string[];
  origin: Server;
}

/** Runs `work` in a transaction of its own. */
export type Read = <T>(work: (session: Session) => Promise<T>) => Promise<T>;

/** A column that these return in place of another is for reading: its `sql` is an expression. */
export interface CopyTypes {
  /** The column as the server's text for its values. */
  asText(column: Column): Column;
  /** The column in a type that every server has, if its own is a common one that others lack. */
  asPortable(column: Column): Column | undefined;
  /** The bytes of the large objects that the column names, if it is of such a type. */
  asLargeObject(column: Column): Column | undefined;
  /** For each column, one that holds all its values, if there is such a type. It seldom has to `read` the catalogue. */
  mapColumns(read: Read, design: Design): Promise<(Column | undefined)[]>;
  /** Why the server would refuse a table of these columns, and what to do about it. */
  flawOf(session: Session, table: Table, key: Column[], origin: Server): Promise<string | undefined>;
}

/** Statements are returned and not run where a refusal has to show them. */
export interface CopyDdl {
  /** Makes the schema too, if that is missing. The comment is ASCII, with no quote or backslash. */
  createTable(session: Session, table: Table, key: Column[], comment: string): Promise<void>;
  /** Comes before DDL in its transaction. It stops the vacuum that a load sets going, and blocks no reader or writer. */
  holdOffMaintenance(session: Session, table: Table): Promise<void>;
  /** Undefined if the server cannot index these columns so. */
  indexStatement(table: Table, name: string, columns: Column[], unique: boolean): Sql | undefined;
  dropIndexStatement(session: Session, table: Table, index: Index): Promise<Sql>;
  addColumnStatement(table: Table, column: Column): Sql;
  /** Gives a column the type, labels and nullability of `wider`, and keeps all else. */
  widenStatements(session: Session, table: Table, column: Column, wider: Column): Promise<Sql[]>;
  /** Whether a column at either end of a foreign key may get another type. */
  retypesColumnsOfKeys: boolean;
  /** Moves each sequence past its column's values, and never back. Returns those that this account may not move. */
  advanceSequences(session: Session, table: Table): Promise<string[]>;
}

export interface Suspension {
  /** Whether the key now lets its parent's rows be deleted, neither refusing that nor cascading. */
  isInert(key: ForeignKey): boolean;
  /** The keys that this account may not suspend. They are checked as usual. */
  refused: ForeignKey[];
  /** Puts the checks back. It must be called before the transaction ends, however that ends. */
  resume(): Promise<void>;
}

export interface Scan {
  table: Table;
  columns: Column[];
  filter?: Sql;
}

/** Integer keys, joined by commas. */
export interface KeyList {
  text: string;
  count: number;
  last?: string;
}

export interface CopyRows {
  /** Reads a table or view that has no key, in one snapshot and in pages that fit the budget. */
  scan(session: Session, scan: Scan, budget: Budget): AsyncGenerator<Cell[][]>;
  /** Whether the session can run nothing else until its scan has ended. */
  scanHoldsSession: boolean;
  /**
   * The first `limit` keys that meet the condition, for a key of one integer. Each is followed by its row's integers
   * in the columns `also`, with colons between. There is room for 40,000 numbers in all.
   */
  listKeys(session: Session, keyed: Keyed, condition: Sql, limit: number, also?: Column[]): Promise<KeyList>;
  /** Runs a DELETE so that it cascades into no table, not even one that this account cannot see. Returns its count. */
  deleteAlone(session: Session, table: Table, condition: Sql): Promise<number>;
  /** Ends a subquery on a foreign key's other table, so that it sees the latest rows and holds them. */
  shareLock: Sql;
  /**
   * Lets this transaction, and no other, break the keys for a while, as far as the account may. `tables` are those
   * that it writes. The caller must prove the keys before it commits.
   */
  suspend(session: Session, keys: ForeignKey[], tables: Table[]): Promise<Suspension>;
  /** For a table whose engine has no transactions: has `fill` load an empty twin, and exchanges the two at once. */
  replaceByTwin?(session: Session, table: Table, fill: (twin: Table) => Promise<void>): Promise<void>;
}

/** What a copy needs of its source and its target. */
export interface Copying extends CopyCatalog, CopyTypes, CopyDdl, CopyRows {}
