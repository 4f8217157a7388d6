/** How much disk a table takes, and how to get back what it no longer needs. All figures are in bytes. */
import type { Table, Column } from '../schema.js';
import type { Session } from '../session.js';
import { type Sql, sql, join } from '../sql.js';

interface TableSize {
  /** With its indexes, and the long values that are stored apart from its rows. */
  bytes: number;
  /** Without those long values, where the server tells them apart. */
  rowBytes: number;
}

/** What a job does to a table's rows. */
interface Rewrite {
  /** The share of them that it writes to, from 0 to 1. */
  share: number;
  written: number;
  /** The values that those take the place of. */
  replaced: number;
}

export interface Space {
  sizeOf(session: Session, table: Table): Promise<TableSize>;
  /** About how much the table grows. */
  growthBy(size: TableSize, rewrite: Rewrite): number;
  /** About what it would take once it is rebuilt. A large table is sampled. */
  rebuiltSize(session: Session, table: Table, size: TableSize): Promise<number>;
  /** The statement that rebuilds it, and what that locks, as a clause. */
  howToRebuild(table: Table): { statement: string; lock: string };
  /** This commits the session's transaction. */
  rebuild(session: Session, table: Table): Promise<void>;
}

/** No more than about this much of a table is read to tell what it holds. */
export const SAMPLED_BYTES = 64 * 2 ** 20;

/** The sum of these expressions for a row's columns, and again for those of each of its indexes. */
export function rowWithIndexes(
  { columns, indexes }: Table,
  sizeOf: (column: Column) => Sql,
  overhead: { row: number; indexEntry: number },
): Sql {
  const times = ({ name }: Column): number =>
    1 + indexes.filter((index) => index.ordered && index.columns.includes(name)).length;
  const sizes = columns.map((column) => sql`${times(column)} * COALESCE(${sizeOf(column)}, 0)`);
  return sql`${overhead.row + indexes.length * overhead.indexEntry} + ${join(sizes, ' + ')}`;
}
