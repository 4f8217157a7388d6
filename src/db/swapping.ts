import type { Column, Key, Keyed } from './schema.js';
import type { Session } from './session.js';
import type { Sql } from './sql.js';

/** The objects of one swap. */
export interface SwapParts {
  target: Keyed;
  /** As it was when the swap began. */
  column: Column;
  /** As it is to be in the end, but for its name. */
  shadow: Column;
  oldName: string;
  /** The name of the table of changed keys, and the prefix of the triggers' names. */
  log: string;
}

/** Every step can be repeated, whether or not it had finished. */
export interface Swapping {
  /** What would stay with a column if another took its name, each as a phrase. */
  dependents(session: Session, target: Keyed, column: Column): Promise<string[]>;
  /** Why triggers cannot follow this table, if they cannot. */
  obstacle(session: Session, target: Keyed): Promise<string | undefined>;
  /** Whether a NOT NULL column costs a rebuild of the table before the exchange and another after it. */
  rebuildsForNotNull: boolean;
  addShadow(session: Session, parts: SwapParts): Promise<void>;
  startCapture(session: Session, parts: SwapParts): Promise<void>;
  isCapturing(session: Session, parts: SwapParts): Promise<boolean>;
  /** Hands changed keys to `follow`, which must lock their rows, and takes them off the log. */
  takeChanges<T>(
    session: Session,
    parts: SwapParts,
    limit: number,
    follow: (keys: Key[]) => Promise<T>,
  ): Promise<T>;
  /** Slow work that must come before the exchange. */
  loosen(session: Session, parts: SwapParts): Promise<void>;
  /** Keeps all others off the table until the transaction ends. */
  lock(session: Session, parts: SwapParts, ledgerTables: Sql[]): Promise<void>;
  exchange(session: Session, parts: SwapParts): Promise<void>;
  /** Makes the column named `column.name` NOT NULL again, if it was, without blocking writes. */
  tighten(session: Session, parts: SwapParts): Promise<void>;
  stopCapture(session: Session, schema: string, log: string): Promise<void>;
}
