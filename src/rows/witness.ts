import { lengthOf } from '../db/cells.js';
import { Reader } from '../db/reading/reader.js';
import { type Column, type Key, keyId } from '../db/schema.js';
import type { Witness } from '../engine/step.js';
import type { Plan } from '../plan/conversion.js';
import type { Conversion } from './conversion.js';
/** Picks a few cells that a page wrote, by which the next batch notices that the table has been loaded anew. */

const CELLS = 4;

/** Only lengths are compared. A conversion changes them, and the server need not read or send a large value. */
function byLengths({ db, source }: Plan, target: Column, cells: { key: Key; length: number }[]): Witness {
  const lengths = new Map(cells.map(({ key, length }) => [keyId(key), length]));
  const columns = [db.dialect.values.length(target)];
  return async (session) => {
    const reader = new Reader(db.dialect, { table: source.table, key: source.key, columns });
    let isFound = false;
    await reader.visit(
      session,
      cells.map(({ key }) => key),
      Infinity,
      (row) => {
        isFound ||= Number(String(row.cells[0])) === lengths.get(keyId(row.key));
      },
    );
    return isFound;
  };
}

/** The witness outlasts its page, so it must not hold on to the page's rows. */
export function witnessOf({ plan, rows }: Conversion): Witness | undefined {
  const pair = plan.pairs.findIndex((_, i) => rows.some(({ values }) => values[i]?.length));
  if (pair < 0) return undefined;
  const share = Math.ceil(rows.length / CELLS);
  const cells = Array.from({ length: CELLS }).flatMap((_, i) => {
    const row = rows.slice(i * share, (i + 1) * share).find(({ values }) => values[pair]?.length);
    return row ? { key: row.key, length: lengthOf(row.values[pair] ?? null) } : [];
  });
  return byLengths(plan, plan.pairs[pair].target, cells);
}
