import { type Column, holdsBytes, isPlainInteger, type RowWrite, type Table } from '../db/schema.js';
import { Session } from '../db/session.js';
import { runsOf } from '../db/sql.js';
import { ColcodecError } from '../errors.js';
import { plural } from '../plural.js';
/** Has each batch read some of its writes back before it commits, so that a faulty driver or proxy changes nothing. */

/** A fault mostly shows at once, so a command's first write gets the larger sample. */
export const FIRST_SAMPLE = { rows: 128, bytes: 2 ** 20 };
const LATER_SAMPLE = { rows: 8, bytes: 2 ** 16 };

/** The tables, as a command has described them, whose first write has been read back and found right. */
const proven = new WeakSet<Table>();
/** The tables that each transaction has taken its sample of. */
const sampled = new WeakMap<Session, Set<Table>>();

const sizeOf = ({ values }: RowWrite): number => values.reduce((sum, value) => sum + (value?.length ?? 0), 0);

/** The largest row that fits, and others at even distances. At least one row, however large. */
function sampleOf<T extends RowWrite>(rows: T[], most: typeof FIRST_SAMPLE): T[] {
  const stride = Math.ceil(rows.length / most.rows);
  const fitting = rows.filter((row) => sizeOf(row) <= most.bytes / 2);
  if (fitting.length === 0) return [rows.reduce((a, b) => (sizeOf(b) < sizeOf(a) ? b : a))];
  const largest = fitting.reduce((a, b) => (sizeOf(b) > sizeOf(a) ? b : a));
  const spread = fitting.filter((_, i) => (fitting.length - 1 - i) % stride === 0);
  const [sample] = runsOf([...new Set([largest, ...spread])], Infinity, most.bytes, sizeOf);
  return sample;
}

/** Whether the server must return just the bytes that it was given. Other types it may round, or spell otherwise. */
export const isStoredAsGiven = (column: Column): boolean =>
  !column.normalises && (holdsBytes(column) || isPlainInteger(column));

/** Only a transaction's first write to a table is sampled. */
export const isSampled = (session: Session, table: Table): boolean =>
  sampled.get(session)?.has(table) === true;

/** `countWrong` reads the sample from the server. */
export async function readBack<T extends RowWrite>(
  session: Session,
  table: Table,
  rows: T[],
  countWrong: (sample: T[]) => Promise<number>,
): Promise<void> {
  if (rows.length === 0 || isSampled(session, table)) return;
  sampled.set(session, (sampled.get(session) ?? new Set<Table>()).add(table));

  const sample = sampleOf(rows, proven.has(table) ? LATER_SAMPLE : FIRST_SAMPLE);
  const wrong = await countWrong(sample);
  // Without transactions no row is held, so the application may have written to a few.
  if (wrong <= (table.nonTransactional ? sample.length / 2 : 0)) return void proven.add(table);
  throw new ColcodecError(
    'READ_BACK',
    `${wrong} of ${plural(sample.length, 'row')} that were read back from ${table.name} did not hold what had just been written. ` +
      (table.nonTransactional
        ? `${table.nonTransactional} cannot take a write back, so that batch's values stay until the next run replaces them. `
        : 'The batch was rolled back. ') +
      'Look for a new trigger, or for a driver or a proxy that changes values.',
  );
}
