import type { Values } from '../dialect/dialect.js';
import type { Column } from '../schema.js';
import type { Field } from '../session.js';
import { sql, type Sql } from '../sql.js';
import { MAX_CELL_BYTES, type Cell } from './reader.js';

/** Whether the type itself sets no small limit to a value's length. */
export const mayBeLong = ({ family }: Column): boolean =>
  ['binary', 'text', 'json', 'other'].includes(family);

/** A scan's select list. A column that may be long has two items: its value, or its length if that is too much. */
export function scanList(values: Values, columns: Column[]): Sql[] {
  return columns.flatMap((column) => {
    if (!mayBeLong(column)) return [values.select(column)];
    const length = values.length(column);
    return [
      sql`CASE WHEN ${length} <= ${MAX_CELL_BYTES} THEN ${values.select(column)} END`,
      sql`CASE WHEN ${length} > ${MAX_CELL_BYTES} THEN ${length} END`,
    ];
  });
}

/** The cells of a row that was selected by `scanList`. */
export function scanCells(columns: Column[], fields: Field[]): Cell[] {
  let at = 0;
  return columns.map((column) => {
    const value = fields[at++];
    const length = mayBeLong(column) ? fields[at++] : null;
    if (value === null) return length === null ? null : Number(length);
    return typeof value === 'object' ? value : Buffer.from(String(value));
  });
}
