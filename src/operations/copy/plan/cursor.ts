import type { Dialect } from '../../../db/dialect/dialect.js';
import { holdsBytes, isDated, type Column, type Table } from '../../../db/schema.js';
import { unsupported, usage } from '../../../errors.js';
import { requireColumn } from '../../../plan/checks/columns.js';
import { parseDuration } from '../../../plan/options/text-forms.js';
import type { TableJob } from './table-jobs.js';

export interface Cursor {
  column: Column;
  /** `digits` is a time in UTC, spelt YYYYMMDDHHMMSS in a string. */
  kind: 'time' | 'number' | 'digits';
  /** In milliseconds for a time, and in the cursor's own units for a number. */
  lookback: number;
  /** An index that starts with the column. */
  index?: string;
}

const DEFAULT_LOOKBACK_MS = 5 * 60_000;

export const toDigits = (time: number): string =>
  new Date(time).toISOString().replace(/\D/g, '').slice(0, 14);

/** NaN for a value that is no time. */
export const fromDigits = (digits: string): number =>
  /^\d{14}$/.test(digits)
    ? Date.parse(digits.replace(/(....)(..)(..)(..)(..)(..)/, '$1-$2-$3T$4:$5:$6Z'))
    : NaN;

/** A watermark that is a time, in ISO 8601. A time without a zone counts as UTC. */
export function timeOf({ kind }: Cursor, watermark: string): string | undefined {
  if (kind === 'number') return undefined;
  const [day, time = '00:00'] = watermark.split(' ');
  const ms = kind === 'digits' ? fromDigits(watermark) : Date.parse(`${day}T${time}Z`);
  return Number.isNaN(ms) ? undefined : new Date(ms).toISOString();
}

function kindOf(column: Column): Cursor['kind'] | undefined {
  if (isDated(column)) return 'time';
  if (column.family === 'integer' || column.family === 'decimal') return 'number';
  return holdsBytes(column) && (column.maxChars ?? column.maxBytes) === 14 ? 'digits' : undefined;
}

export function planCursor(dialect: Dialect, table: Table, job: TableJob): Cursor | undefined {
  if (!job.cursor) return undefined;
  const column = requireColumn(dialect, table, job.cursor);
  const kind = kindOf(column);
  const which = `The cursor ${table.name}.${column.name} is ${column.type}`;
  if (!kind) throw unsupported(`${which}. It must be a time or a number.`);
  const isTime = kind !== 'number';
  const suits = (value: unknown): boolean => !value || typeof value === (isTime ? 'string' : 'number');
  if (!suits(job.lookback)) {
    throw usage(`${which}, so its lookback must be ${isTime ? 'a duration such as 10m' : 'a number'}.`);
  }
  const lookback = job.lookback ?? (suits(job.defaults.lookback) ? job.defaults.lookback : undefined);
  const given = typeof lookback === 'string' ? parseDuration(lookback) : lookback;
  const index = table.indexes.find(({ ordered, columns }) => ordered && columns[0] === column.name);
  return { column, kind, lookback: given ?? (isTime ? DEFAULT_LOOKBACK_MS : 0), index: index?.name };
}
