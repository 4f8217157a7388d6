/** All the rows of a database, the ledger's included, as plain SQL reads them. */
import type { Knex } from 'knex';
import { isMariadb } from '../swap-events.js';
import { query } from './server.js';

/** Each table's rows, by its name. */
export type Snapshot = Map<string, Record<string, unknown>[]>;

/** Columns are named one by one, because `*` leaves out a swap's invisible ones. */
export async function readRows(knex: Knex): Promise<Snapshot> {
  const columns = await query<{ owner: string; name: string }>(
    knex,
    `SELECT table_name AS owner, column_name AS name FROM information_schema.columns
      WHERE table_schema = ${isMariadb(knex) ? 'DATABASE()' : 'current_schema()'} ORDER BY table_name, ordinal_position`,
  );
  const snapshot: Snapshot = new Map();
  for (const table of new Set(columns.map(({ owner }) => owner))) {
    const names = columns.filter(({ owner }) => owner === table).map(({ name }) => name);
    snapshot.set(table, await knex(table).select(names).orderBy(names.slice(0, 3)));
  }
  return snapshot;
}

/** Puts the rows in place of those that the tables hold, in one transaction. Triggers fire. */
export async function writeRows(knex: Knex, snapshot: Snapshot): Promise<void> {
  await knex.transaction(async (trx) => {
    for (const [table, rows] of snapshot) {
      await trx(table).delete();
      for (let at = 0; at < rows.length; at += 1000) await trx(table).insert(rows.slice(at, at + 1000));
    }
  });
}
