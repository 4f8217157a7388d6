/** Selects values so that the server sends only the length of one that is over a cap. */
import { MAX_CELL_BYTES, mayBeLong, type Cell } from '../cells.js';
import type { Values } from '../dialect/dialect.js';
import type { Column } from '../schema.js';
import type { Field } from '../session.js';
import { Sql, sql } from '../sql.js';

/** A column that may be long has two items: its value, or else its length. An expression must have a short result. */
export function cappedList(values: Values, columns: (Column | Sql)[], caps: number[] = []): Sql[] {
  return columns.flatMap((column, i) => {
    if (column instanceof Sql) return [column];
    if (!mayBeLong(column)) return [values.select(column)];
    const [length, cap] = [values.length(column), caps[i] ?? MAX_CELL_BYTES];
    return [
      sql`CASE WHEN ${length} <= ${cap} THEN ${values.select(column)} END`,
      sql`CASE WHEN ${length} > ${cap} THEN ${length} END`,
    ];
  });
}

/** For each column, whether `cappedList` gives it two items. */
export const cappedColumns = (columns: (Column | Sql)[]): boolean[] =>
  columns.map((column) => !(column instanceof Sql) && mayBeLong(column));

/** The cells of a row whose `cappedList` begins at field `at`. */
export function cappedCells(capped: boolean[], fields: Field[], at = 0): Cell[] {
  const cells = new Array<Cell>(capped.length);
  for (let i = 0; i < capped.length; i++) {
    const value = fields[at++];
    const length = capped[i] ? fields[at++] : null;
    if (value === null) cells[i] = length === null ? null : Number(length);
    else cells[i] = typeof value === 'object' ? value : Buffer.from(String(value));
  }
  return cells;
}
