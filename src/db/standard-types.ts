/** Gives a column a wider type that every server spells in the same way. */
import type { Column } from './schema.js';

export const withBigint = (column: Column): Column => ({
  ...column,
  type: 'bigint',
  base: 'bigint',
  precision: 64,
  unsigned: false,
});

export function withDecimal(column: Column, precision: number, scale: number): Column {
  const type = `decimal(${precision},${scale})`;
  return { ...column, type, base: 'decimal', family: 'decimal', precision, scale, unsigned: false };
}

/** The same type of time, with this many digits of a second. */
export const withSecondDigits = (column: Column, scale: number): Column => ({
  ...column,
  type: column.type.replace(/^(\w+)(\(\d\))?/, `$1(${scale})`),
  scale,
});
