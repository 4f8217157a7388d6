import { Reader } from '../db/reading/reader.js';
import { keyId } from '../db/schema.js';
import type { Witness } from '../engine/step.js';
import type { Conversion } from './conversion.js';
/** Picks a few cells that a page wrote, by which the next batch notices that the table has been loaded anew. */

const CELLS = 4;

/** Only lengths are compared. A conversion changes them, and the server need not read or send a large value. */
export function witnessOf({ plan, rows }: Conversion): Witness | undefined {
  const { db, source, pairs } = plan;
  const pair = pairs.findIndex((_, i) => rows.some(({ values }) => values[i]?.length));
  if (pair < 0) return undefined;
  const share = Math.ceil(rows.length / CELLS);
  const chosen = Array.from({ length: CELLS }, (_, i) =>
    rows.slice(i * share, (i + 1) * share).find(({ values }) => values[pair]?.length),
  ).filter((row) => row !== undefined);
  const keys = chosen.map(({ key }) => key);
  const lengths = new Map(chosen.map(({ key, values }) => [keyId(key), values[pair]?.length]));
  const columns = [db.dialect.values.length(pairs[pair].target)];
  return async (session) => {
    let isFound = false;
    await new Reader(db.dialect, { table: source.table, key: source.key, columns }).visit(
      session,
      keys,
      Infinity,
      ({ key, cells }) => {
        isFound ||= Number(String(cells[0])) === lengths.get(keyId(key));
      },
    );
    return isFound;
  };
}
