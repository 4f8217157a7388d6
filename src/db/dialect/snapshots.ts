import type { Table } from '../schema.js';
import type { Session } from '../session.js';

/**
 * Where a server's snapshots fall short. No snapshot keeps the rows of a table that is truncated or rebuilt, so a read
 * of such a table must not pass for right. Some servers fail that read, and others have to be asked.
 */
export interface Snapshots {
  codesOfChangedTable: (number | string)[];
  /** After a read, while it holds its locks: one of its tables that is not what it was when the snapshot was taken. */
  changedTable?(session: Session): Promise<string | undefined>;
  /** Why a snapshot does not hold this table's or view's rows still, as a phrase. */
  whyLeftOut(session: Session, table: Table): Promise<string | undefined>;
}
