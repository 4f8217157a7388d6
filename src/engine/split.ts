import type { Database } from '../db/database.js';
import { sizeInStatement } from '../db/reading/keys.js';
import type { Reader } from '../db/reading/reader.js';
import { keyId, WHOLE_SPAN, type Key } from '../db/schema.js';
import { newRange, type Range } from '../ledger/ranges.js';
import { EndedEarly, type Control } from './control.js';
import { checkKeyOrder, LONGEST_STRIDE } from './key-order.js';

const WANTED_RANGES = 24;
const MOST_RANGES = 32;
const FEWEST_ROWS = 200;

/** Passing this many keys takes about as long as a round trip to another zone. */
const KEYS_PER_TRIP = 60_000;

/** Each stride of a statement is counted from the same key, so their cost grows as the square of their number. */
function stridesPerTrip(db: Database, length: number, ends: Key[]): number {
  // The caller's transaction may see other writes in the middle of a statement.
  if (db.borrowed) return 1;
  // Each stride repeats both ends of the span, and the comparison with an end names most of its parts twice.
  const bytes = ends.reduce((sum, key) => sum + 2 * sizeInStatement(key), 0);
  const fitting = (db.dialect.values.maxKeyBytes ?? Infinity) / bytes;
  return Math.max(Math.floor(Math.min(Math.sqrt((2 * KEYS_PER_TRIP) / length), fitting, MOST_RANGES)), 1);
}

/**
 * Cuts the keys that exist now into ranges of equal row counts, by stepping along the index: arithmetic on the
 * keys would fail on sparse and composite ones. The last range ends at the last key. There is always a range 0.
 */
export async function splitKeys(
  db: Database,
  reader: Reader,
  control: Control,
  { mayMissRows = false } = {},
): Promise<Range[]> {
  if (!mayMissRows) await checkKeyOrder(db, reader, control);
  const read: Database['read'] = (work) => control.read(db, work);
  const last = await read((session) => reader.lastKey(session));
  if (!last) return [{ ...newRange(0, WHOLE_SPAN), done: true }];

  const wanted = Math.max(FEWEST_ROWS, Math.ceil(reader.source.table.estimatedRows / WANTED_RANGES));
  /** A range is this many strides. */
  let strides = Math.ceil(wanted / LONGEST_STRIDE);
  let length = Math.ceil(wanted / strides);
  let ends: Key[] = [];
  /** The latest key, and the strides from the last range's end to it. */
  let [at, taken]: [Key | null, number] = [null, 0];
  let rest: number | undefined;

  while (rest === undefined) {
    if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
    // Several strides share a transaction, but none runs for long. A retry goes on from the last that was answered.
    await read(async (session) => {
      for (const until = performance.now() + 500; rest === undefined && performance.now() < until;) {
        const times = stridesPerTrip(db, length, [at ?? last, last]);
        const found = await reader.keysEvery(session, { after: at, upto: last }, length, times);
        const keys = found.filter((key) => keyId(key) !== keyId(last));
        for (const key of keys) {
          at = key;
          if (++taken < strides) continue;
          ends.push(key);
          taken = 0;
          if (ends.length < MOST_RANGES) continue;
          // The estimate was low.
          ends = ends.filter((_, i) => i % 2 === 1);
          strides *= 2;
        }
        while (strides % 2 === 0 && taken % 2 === 0 && 2 * length <= LONGEST_STRIDE)
          [strides, taken, length] = [strides / 2, taken / 2, length * 2];
        if (keys.length < times)
          rest = taken * length + (await reader.count(session, { after: at, upto: last }));
      }
    });
  }
  return [...ends, last].map((upto, no) =>
    newRange(
      no,
      { after: ends[no - 1] ?? null, upto },
      no < ends.length ? strides * length : (rest as number),
    ),
  );
}
