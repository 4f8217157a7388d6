/** What a swap asks of a dialect. Every step can be repeated, whether or not it had finished. */
import { createHash } from 'node:crypto';
import type { Column, Key, Keyed, Table, TableName } from '../schema.js';
import type { Session } from '../session.js';
import type { Sql } from '../sql.js';

export interface SwapNames {
  shadow: string;
  old: string;
  /** The table of changed keys, and the prefix of the triggers' names. */
  log: string;
  /** The prefix of the names of the shadow's indexes. */
  index: string;
}

export interface SwapColumns {
  target: Keyed;
  /** With the nullability that it had when the swap began. */
  column: Column;
  /** As it is to be in the end, but for its name. */
  shadow: Column;
  names: SwapNames;
}

/** An index that uses the column. Its twin is the same index on the shadow, and takes its name at the exchange. */
export interface CarriedIndex {
  name: string;
  twin: string;
  unique: boolean;
  /** Its other columns. */
  others: string[];
  built: boolean;
  /** Why it can have no twin. */
  refusal?: string;
}

/** The objects of one swap. */
export interface SwapParts extends SwapColumns {
  indexes: CarriedIndex[];
}

/** An index whose definition changes gets another twin. */
export const twinName = ({ index }: SwapNames, definition: string): string =>
  index + createHash('sha256').update(definition).digest('hex').slice(0, 10);

export const hasUniqueIndex = ({ indexes }: SwapParts): boolean => indexes.some(({ unique }) => unique);

/**
 * Where a twin is unique, a stale shadow value could make a valid write collide. So any write but colcodec's that
 * changes one of these columns sets the row's shadow to NULL, which collides with nothing.
 */
export function guardedColumns({ column, names, indexes }: SwapParts): string[] {
  const unique = indexes.filter((index) => index.unique);
  return unique.length === 0
    ? []
    : [...new Set([column.name, names.shadow, ...unique.flatMap(({ others }) => others).sort()])];
}

/** Says what may have let a write past the triggers since the watch began, if anything. */
export type CaptureWatch = (session: Session) => Promise<string | undefined>;

/** The triggers, and the log in which they record the keys of changed rows. */
export interface Capture {
  /** Whether the log, and enabled triggers for every event, are there. */
  isRunning(session: Session, parts: SwapParts): Promise<boolean>;
  /** Makes what is missing, and replaces what does not suit the table as it is now. The log may be emptied. */
  start(session: Session, parts: SwapParts): Promise<void>;
  stop(session: Session, schema: string, names: SwapNames): Promise<void>;
  /** The tables that have the triggers, which follow a rename. */
  tables(session: Session, schema: string, names: SwapNames): Promise<TableName[]>;
  /** What the user must see to for the triggers to work, each as a sentence. */
  cautions(session: Session, table: Table): Promise<string[]>;
  /** Keeps the shadow values that `write` stores out of the log. */
  unlogged<T>(session: Session, parts: SwapParts, write: () => Promise<T>): Promise<T>;
  /** Those of the keys that are in the log. */
  logged(session: Session, parts: SwapParts, keys: Key[]): Promise<Key[]>;
  /** Hands changed keys to `follow`, which must lock their rows, and takes them off the log. */
  take<T>(session: Session, parts: SwapParts, limit: number, follow: (keys: Key[]) => Promise<T>): Promise<T>;
  watch(session: Session, parts: SwapParts): Promise<CaptureWatch>;
}

export interface Twins {
  list(session: Session, columns: SwapColumns): Promise<CarriedIndex[]>;
  /** Builds one twin while writes go on. This commits the session's transaction. */
  build(session: Session, parts: SwapParts, index: CarriedIndex): Promise<void>;
  /** Drops the twins, other than those of these indexes. */
  prune(session: Session, table: Table, names: SwapNames, keep: CarriedIndex[]): Promise<void>;
  /** After the exchange: gives any twin that still has its own name the one in `wanted`, in place of the old column's index. */
  rename(session: Session, parts: SwapParts, wanted: Record<string, string>): Promise<void>;
}

/** The changes to the two columns. */
export interface Alters {
  /** Work at `swap complete` that takes longer than a brief lock, each as a sentence. */
  costs(parts: SwapParts): string[];
  /** Whether `swap complete` makes the server rebuild the table. */
  rebuilds(parts: SwapParts): boolean;
  addShadow(session: Session, parts: SwapParts): Promise<void>;
  /** Whether the shadow must allow NULL until the exchange. */
  needsNullable(parts: SwapParts): boolean;
  /** Drops the shadow and its indexes. Returns what uses it and so keeps it there, if anything does. */
  dropShadow(session: Session, table: Table, shadow: Column): Promise<string[]>;
  /** Whether the column must be made nullable before the exchange. */
  needsLoosening(column: Column): boolean;
  /** Writes go on meanwhile. It does nothing to a column that is already so. */
  setNullable(session: Session, table: Table, column: Column, nullable: boolean): Promise<void>;
  /**
   * Rebuilds the table while writes go on, if the exchange would otherwise damage it or a replica. Returns the columns that
   * it has then. Given those as `rebuiltWith`, it does not rebuild again.
   */
  rebuildForExchange?(
    session: Session,
    parts: SwapParts,
    rebuiltWith?: string[],
  ): Promise<string[] | undefined>;
  /** Keeps all others off the table until the transaction ends. The swaps are all on that table. */
  lock(session: Session, swaps: SwapParts[], ledgerTables: Sql[]): Promise<void>;
  /** Exchanges all their columns, or none. */
  exchange(session: Session, swaps: SwapParts[]): Promise<void>;
  /** After the exchange: makes the new column NOT NULL if the old one was, while writes go on. */
  tighten(session: Session, parts: SwapParts): Promise<void>;
}

/** Another session's transaction, which sees the rows as they were at some earlier moment. */
export interface Snapshot {
  id: string;
  /** Names it, without its statement. */
  holder: string;
}

/** Harm to a table that shows only later. */
export interface Damage {
  /** The statement that makes the table safe. */
  remedy: string;
  /** It may have been run already, and the account needs this privilege to tell. */
  hiddenWithout?: string;
}

export interface Swapping {
  /** What would stay with a column if another took its name, each as a phrase. Indexes are left to `twins`. */
  dependents(session: Session, target: Keyed, column: Column): Promise<string[]>;
  /** Why this table cannot be swapped, and what to do about it. */
  obstacle(session: Session, parts: SwapParts): Promise<string | undefined>;
  /** The same for several swaps at once on one table, each of which has no obstacle by itself. */
  obstacleTogether(swaps: SwapParts[]): string | undefined;
  /** The names that begin with `colcodec_`, of the table's columns and indexes and of its schema's objects. */
  takenNames(session: Session, table: Table): Promise<string[]>;
  /** The tables that have a column of this name, among those that share the ledger of `schema`. Partitions are left out. */
  tablesWith(session: Session, schema: string, column: string): Promise<TableName[]>;
  /** Those that could read the table later, other than ones that wait for this session's lock. */
  snapshots(session: Session, table: Table): Promise<Snapshot[]>;
  /** Whether `snapshots` is up to date to the moment, and so worth asking under the table's lock. */
  seesSnapshotsAtOnce: boolean;
  /** On a server where release 0.2.0's exchange of an indexed column damaged the table: whether that still holds. */
  damageFromExchange?(session: Session, table: Table, column: string): Promise<Damage | undefined>;
  capture: Capture;
  twins: Twins;
  alters: Alters;
}
