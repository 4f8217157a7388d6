import { sameCell } from '../db/cells.js';
import { rowError } from '../db/failure.js';
import { Reader } from '../db/reading/reader.js';
import { type Column, type Key, keyId, type RowWrite, type Table } from '../db/schema.js';
import { allOf } from '../db/statement-queue.js';
import { isolate } from '../engine/isolate.js';
import type { Batch } from '../engine/step.js';
import { ColcodecError } from '../errors.js';
import type { Problem } from '../events.js';
import type { Destination } from '../plan/conversion.js';
import { isSampled, readBack } from './read-back.js';

/** New values for one row, by column. Undefined leaves that cell alone. */
export interface Change {
  key: Key;
  values: (Buffer | null | undefined)[];
}

export function checkCount(table: Table, written: number, expected: number): void {
  if (written === expected) return;
  throw new ColcodecError(
    'ROW_COUNT',
    `A write to ${table.name} matched ${written} rows where ${expected} were expected, so the batch was given up. A trigger or a rule may be diverting writes.`,
  );
}

/** How many of the rows do not hold their values. */
async function countWrong(
  { session, budget }: Batch,
  to: Destination,
  columns: Column[],
  rows: RowWrite[],
): Promise<number> {
  const expected = new Map(rows.map((row) => [keyId(row.key), row.values]));
  const reader = new Reader(to.dialect, { ...to, columns, lock: true });
  const keys = rows.map((row) => row.key);
  await reader.visit(session, keys, budget.bytes, ({ key, cells }) => {
    if (expected.get(keyId(key))?.every((value, i) => sameCell(cells[i], value))) expected.delete(keyId(key));
  });
  return expected.size;
}

/** `toRead` are the written rows if some may have to be read back. Others are not held while the write is on its way. */
async function confirm(
  batch: Batch,
  to: Destination,
  write: { columns: Column[]; matched: Promise<number>; expected: number; toRead: RowWrite[] },
): Promise<void> {
  const { columns, matched, expected, toRead } = write;
  checkCount(to.table, await matched, expected);
  const wrongAmong = (some: RowWrite[]): Promise<number> => countWrong(batch, to, columns, some);
  if (!to.readBack) await readBack(batch.session, to.table, toRead, wrongAmong);
  else if ((await wrongAmong(toRead)) > 0)
    throw rowError({
      code: 'CONSTRAINT',
      message: 'a trigger or a rule changed the value that was written',
    });
}

/** Rows that change the same columns share statements. */
function writeAll(batch: Batch, to: Destination, changes: Change[]): Promise<unknown> {
  const groups = new Map<string, Change[]>();
  if (to.columns.length === 1) groups.set('1', changes);
  else {
    for (const change of changes) {
      const mask = to.columns.map((_, i) => Number(change.values[i] !== undefined)).join('');
      if (!groups.get(mask)?.push(change)) groups.set(mask, [change]);
    }
  }
  const write = ([mask, group]: [string, Change[]]): Promise<void> => {
    const columns = to.columns.filter((_, i) => mask[i] === '1');
    const rows = (
      mask.includes('0')
        ? group.map(({ key, values }) => ({ key, values: values.filter((value) => value !== undefined) }))
        : group
    ) as RowWrite[];
    const matched = to.dialect.writes.update(batch.session, to, columns, rows);
    const toRead = to.readBack || !isSampled(batch.session, to.table) ? rows : [];
    return confirm(batch, to, { columns, matched, expected: rows.length, toRead });
  };
  return allOf([...groups].map(write));
}

/** Writes the changes, each of which must set some cell, and returns the cells that the server refused. */
export async function writeChanges<T extends Change>(
  batch: Batch,
  to: Destination,
  changes: T[],
): Promise<{ change: T; column: number; problem: Problem }[]> {
  // Where a failed attempt cannot be rolled back, a second one would find its cells already written.
  const attempt = { ...batch, careful: batch.careful || to.table.nonTransactional !== undefined };
  if (batch.overlaps && !attempt.careful && !to.readBack) {
    // No cell is refused here: any failure ends the batch, which then runs again as a careful one.
    if (changes.length > 0) batch.session.later(writeAll(batch, to, changes));
    return [];
  }
  const refusedRows = await isolate(attempt, to.table, changes, (some) => writeAll(batch, to, some));
  const refused = [];
  for (const [change, problem] of refusedRows) {
    const set = to.columns.map((_, i) => i).filter((i) => change.values[i] !== undefined);
    const only = (some: number[]): Change => ({
      key: change.key,
      values: change.values.map((value, i) => (some.includes(i) ? value : undefined)),
    });
    const cells =
      set.length === 1
        ? new Map([[set[0], problem]])
        : await isolate(attempt, to.table, set, (some) => writeAll(batch, to, [only(some)]));
    for (const [column, cause] of cells) refused.push({ change, column, problem: cause });
  }
  return refused;
}
