import { join, runsOf, sql, type Sql } from '../db/sql.js';

const MOST_ITEMS = 500;
const MOST_BYTES = 2 ** 19;

/** Joins the items of VALUES or IN with commas, into lists that each fit a statement. `valueLimit` is the server's. */
export function listsOf(items: readonly (Sql | string | number)[], valueLimit: number): Sql[] {
  const pieces = items.map((item) => sql`${item}`);
  const runs = runsOf(
    pieces,
    MOST_ITEMS,
    Math.min(valueLimit, MOST_BYTES),
    (piece) => piece.size + ', '.length,
  );
  return Array.from(runs, (run) => join(run));
}
