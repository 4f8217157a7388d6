/** Rows as they are read, and the bounds on a page of them. */
import type { Allocate } from '../codec/memory.js';
import type { Column, Key } from './schema.js';
import { runsOf } from './sql.js';

/** The largest value or result. PostgreSQL sends bytes as hex, and twice that again must fit a Node string. */
export const MAX_CELL_BYTES = 128 * 2 ** 20;

/** A value's bytes; null; or, for one over `MAX_CELL_BYTES`, only its length. */
export type Cell = Buffer | null | number;

export interface Row {
  key: Key;
  cells: Cell[];
}

export interface Budget {
  rows: number;
  bytes: number;
  /** What the batch still has room for. See `LongPages`. */
  room?: { rows: number; bytes: number };
  /** The keys that the range is thought to have left. */
  left?: number;
  /** The transaction will go on to the next page, which may be read now, into this memory. */
  ahead?: { rows: number; allocate: Allocate };
}

export function lengthOf(cell: Cell): number {
  return typeof cell === 'number' ? cell : (cell?.length ?? 0);
}

export function sameCell(cell: Cell | undefined, value: Buffer | null): boolean {
  return value === null ? cell === null : Buffer.isBuffer(cell) && cell.equals(value);
}

/** Whether the type itself sets no small limit to a value's length. */
export const mayBeLong = ({ family }: Column): boolean =>
  ['binary', 'text', 'json', 'other'].includes(family);

/** The memory that a row takes once it is read. */
export function weightOf({ cells }: Row): number {
  let bytes = 0;
  for (const cell of cells) if (lengthOf(cell) <= MAX_CELL_BYTES) bytes += lengthOf(cell);
  return bytes;
}

/** The memory that a value will take beyond its own bytes, where that can be far more, as when it is inflated. */
export type GrowthOf = (value: Buffer) => number;

/** By the columns that have any. */
export type Growth = ReadonlyMap<unknown, GrowthOf | undefined>;

/** Measures the growth of a row of these columns. Undefined if none of them grows. */
export function growthOfRows(
  columns: unknown[],
  growth: Growth | undefined,
): ((cells: readonly (Cell | undefined)[]) => number) | undefined {
  const each = columns.map((column) => growth?.get(column));
  if (!each.some(Boolean)) return undefined;
  return (cells) =>
    cells.reduce<number>((sum, cell, i) => sum + ((Buffer.isBuffer(cell) && each[i]?.(cell)) || 0), 0);
}

/** Splits rows into groups that fit `bytes` once they have grown. Each row is measured once, and no sooner than needed. */
export function* grownGroups(
  rows: Row[],
  bytes: number,
  growthOf: ReturnType<typeof growthOfRows>,
): Generator<{ rows: Row[]; bytes: number }> {
  const weights = new Map<Row, number>();
  const weigh = (row: Row): number =>
    weights.set(row, weightOf(row) + (growthOf?.(row.cells) ?? 0)).get(row) as number;
  for (const run of runsOf(rows, Infinity, growthOf ? bytes : Infinity, weigh))
    yield { rows: run, bytes: run.reduce((sum, row) => sum + (weights.get(row) as number), 0) };
}
