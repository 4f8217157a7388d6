import type { Table, TableName } from '../schema.js';
import type { Session, SessionId } from '../session.js';
import type { Sql } from '../sql.js';

/** A table or view that a snapshot is to serve. */
export interface SnapshotSource {
  name: string;
  /** A SELECT of one column that names all the tables behind it, and finds no row. */
  select: Sql;
}

/**
 * No snapshot keeps the rows of a table that is truncated, rebuilt or exchanged for another, and a read of such a table
 * must not pass for right. Where the catalogue shows all such changes, each read is checked against it. Elsewhere the
 * snapshot locks its tables, and is given up as soon as somebody waits for one.
 */
export interface Snapshots {
  /** Whether it is of the second kind. Only that kind needs to know its sources. */
  locksSources: boolean;
  /** The first statements of its transaction. */
  start(session: Session, sources: SnapshotSource[]): Promise<void>;
  /** After a read: one of its tables that is not what it was when the snapshot was taken. */
  endRead(session: Session): Promise<string | undefined>;
  /** After a read that has failed. It throws if the snapshot is gone. */
  recover(session: Session, error: unknown): Promise<void>;
  /** On another connection: a table whose lock the snapshot has, and that somebody is waiting for. */
  awaitedTable(session: Session, snapshot: SessionId, sources: SnapshotSource[]): Promise<string | undefined>;
  /** Why a snapshot does not hold still the rows of this table or view, or those that `where` reads. It is a phrase. */
  whyLeftOut(
    session: Session,
    table: TableName & Pick<Table, 'sql'>,
    where?: string,
  ): Promise<string | undefined>;
}
