/** The server's own codec as a way to convert cells, for those on which it is known to equal ours. */
import type { Column, Keyed } from '../schema.js';
import type { Session } from '../session.js';
import type { Sql } from '../sql.js';

/** Base64 that is made is padded. */
export interface ServerLayout {
  codec: 'base64' | 'hex';
  /** Base64 is made in lines of 76 characters, and not as one. */
  wraps: boolean;
  /** Hex is made in lower case. */
  lower: boolean;
}

/** A column and its target. */
export interface ServerPair extends ServerLayout {
  source: Column;
  target: Column;
  direction: 'encode' | 'decode';
}

interface Filled {
  rows: number;
  /** Cells whose source is NULL. All others were converted. */
  nulls: number;
  bytesBefore: number;
  bytesAfter: number;
  longest: number;
}

/** For pairs in which a decode's target holds bytes, and no character set is wide or has to be changed. */
export interface Converting {
  /** The length of the source as our codec would be given it. */
  sourceLength(pair: ServerPair): Sql;
  /**
   * An expression that never fails, for a source that is not NULL. With a NULL target, it gives the length of the
   * result. If the target holds the result, it gives -1 less that length. It is NULL for any other target, and for a
   * source that our codec would reject, warn of, or might read differently.
   */
  examine(pair: ServerPair): Sql;
  /** Converts into those targets of the rows that are NULL. `examine` must have passed them. Returns the rows matched. */
  fillRows(session: Session, keyed: Keyed, pairs: ServerPair[], rows: Sql): Promise<number>;
  /**
   * Converts the rows unexamined, in one pass. If any target holds a value, any source needs our codec, or the sources
   * exceed `mostBytes`, it fails or returns undefined, and what it wrote must be rolled back.
   */
  fillPage(
    session: Session,
    keyed: Keyed,
    pairs: ServerPair[],
    rows: Sql,
    mostBytes: number,
  ): Promise<Filled | undefined>;
}

/** A larger source is left to our codec, since the server would hold several copies of it. */
export const LARGEST_SOURCE = 16 * 2 ** 20;
