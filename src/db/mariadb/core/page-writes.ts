/**
 * Writes to the rows of a page with a statement whose text is the same for every page, whatever the key. It walks the
 * index once, and each row cuts its value from one parameter.
 */
import { joined, type Allocate } from '../../../codec/memory.js';
import type { Column, Key, RowWrite } from '../../schema.js';
import { and, sql, type Sql } from '../../sql.js';
import { slotsFor, type Slots } from './slots.js';
import { between } from './values.js';

/** Starts and lengths travel as decimal text of this width, which is all that SQL reads cheaply. */
const DIGITS = 7;
const NULL_LENGTH = 10 ** DIGITS - 1;

function writeNumber(table: Buffer, slot: number, value: number): void {
  for (let at = (slot + 1) * DIGITS - 1; value > 0; value = (value / 10) | 0)
    table[at--] = 0x30 + (value % 10);
}

function valueOf(rows: RowWrite[], column: number, { slot, count, of }: Slots, allocate: Allocate): Sql {
  const [starts, lengths] = [0, 1].map(() => allocate(count * DIGITS).fill(0x30));
  const values = rows.map((row) => row.values[column]);
  for (let i = 0, at = 1; i < values.length; at += values[i++]?.length ?? 0) {
    writeNumber(starts, of[i], at);
    writeNumber(lengths, of[i], values[i]?.length ?? NULL_LENGTH);
  }
  const own = (table: Buffer): Sql =>
    sql`CAST(SUBSTRING(${table}, ${slot} * ${DIGITS} + 1, ${DIGITS}) AS SIGNED)`;
  const length = values.includes(null) ? sql`NULLIF(${own(lengths)}, ${NULL_LENGTH})` : own(lengths);
  return sql`SUBSTRING(${joined(values, allocate)}, ${own(starts)}, ${length})`;
}

/** Each column's new bytes, and the condition that finds the rows. See `slotsFor` for the rest. */
export function locateInPage(
  key: Column[],
  rows: RowWrite[],
  { complete, mostBytes, allocate }: { complete: boolean; mostBytes: number; allocate: Allocate },
): { values: Sql[]; condition: Sql } | undefined {
  const slots = slotsFor(key, rows, complete, mostBytes);
  if (!slots) return undefined;
  const ends: [Key, Key] = [rows[0].key, rows[rows.length - 1].key];
  return {
    values: rows[0].values.map((_, column) => valueOf(rows, column, slots, allocate)),
    condition: and(between(key, ...ends), slots.given),
  };
}
