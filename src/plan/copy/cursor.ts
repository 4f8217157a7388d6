import type { Dialect } from '../../db/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import { requireColumn } from '../checks/columns.js';
import { parseDuration } from '../units.js';
import type { TableJob } from './job-schema.js';

export interface Cursor {
  column: Column;
  isTime: boolean;
  /** In milliseconds for a time, and in the cursor's own units for a number. */
  lookback: number;
  /** An index that starts with the column. */
  index?: string;
}

const DEFAULT_LOOKBACK_MS = 5 * 60_000;

export function planCursor(
  dialect: Dialect,
  table: Table,
  { cursor, lookback }: TableJob,
): Cursor | undefined {
  if (cursor === undefined) return undefined;
  const column = requireColumn(dialect, table, cursor);
  const isTime = ['date', 'datetime', 'instant'].includes(column.family);
  if (!isTime && column.family !== 'integer' && column.family !== 'decimal') {
    throw new ColcodecError(
      'UNSUPPORTED',
      `The cursor ${table.name}.${column.name} is ${column.type}. It must be a time or a number.`,
    );
  }
  if (lookback && typeof lookback !== (isTime ? 'string' : 'number')) {
    throw new ColcodecError(
      'USAGE',
      `The cursor ${table.name}.${column.name} is ${column.type}, so its lookback must be ${isTime ? 'a duration such as 10m' : 'a number'}.`,
    );
  }
  const given = typeof lookback === 'string' ? parseDuration(lookback) : lookback;
  const index = table.indexes.find(({ ordered, columns }) => ordered && columns[0] === column.name);
  return { column, isTime, lookback: given ?? (isTime ? DEFAULT_LOOKBACK_MS : 0), index: index?.name };
}
