import type { Database } from '../db/database.js';
import type { Reader } from '../db/reader.js';
import { keyId, type Key } from '../db/schema.js';
import { newRange, type Range } from '../ledger/ranges.js';
import { EndedEarly, type Control } from './control.js';

const WANTED_RANGES = 24;
const MOST_RANGES = 64;
export const FEWEST_ROWS = 200;

/**
 * Cuts the keys that exist now into ranges of equal row counts, by stepping along the index: arithmetic on the
 * keys would fail on sparse and composite ones. The last range ends at the last key. There is always a range 0.
 */
export async function splitKeys(db: Database, reader: Reader, control: Control): Promise<Range[]> {
  const read: Database['read'] = (work) => control.read(db, work);
  const last = await read((session) => reader.lastKey(session));
  if (!last) return [{ ...newRange(0, { after: null, upto: null }, 0), done: true }];

  let step = Math.max(FEWEST_ROWS, Math.ceil(reader.source.table.estimatedRows / WANTED_RANGES));
  let ends: Key[] = [];
  for (let more = true; more;) {
    if (control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
    // Several steps share a transaction, but none runs for long.
    const known = ends;
    [ends, more] = await read(async (session) => {
      const found = [...known];
      for (const until = performance.now() + 200; found.length < MOST_RANGES;) {
        const end = await reader.keyAt(session, { after: found.at(-1) ?? null, upto: last }, step);
        if (!end || keyId(end) === keyId(last)) return [found, false];
        found.push(end);
        if (performance.now() > until) break;
      }
      return [found, true];
    });
    if (ends.length === MOST_RANGES) {
      // The estimate was low.
      ends = ends.filter((_, i) => i % 2 === 1);
      step *= 2;
    }
  }
  const rest = await read((session) => reader.count(session, { after: ends.at(-1) ?? null, upto: last }));
  return [...ends, last].map((upto, no) =>
    newRange(no, { after: ends[no - 1] ?? null, upto }, no < ends.length ? step : rest),
  );
}
