/** Things that happen to the table `t` while it is being swapped, for the tests and the suites. */
import type { Knex } from 'knex';
import type { Notice } from '../src/events.js';
import { query } from './servers/server.js';

export const isMariadb = (knex: Knex): boolean => (knex.client as Knex.Client).driverName === 'mysql2';

/** Makes writes that fire no trigger, as a bulk load does, and leaves the triggers as they were. */
export async function pastTheTriggers(knex: Knex, write: () => Promise<unknown>): Promise<void> {
  const triggers = isMariadb(knex)
    ? await query<Record<string, string>>(knex, "SHOW TRIGGERS WHERE `Table` = 't'")
    : undefined;
  const off = triggers?.map(({ Trigger }) => `DROP TRIGGER ${Trigger}`) ?? [
    'ALTER TABLE t DISABLE TRIGGER ALL',
  ];
  const on = triggers?.map(
    ({ Trigger, Timing, Event, Statement }) =>
      `CREATE TRIGGER ${Trigger} ${Timing} ${Event} ON t FOR EACH ROW ${Statement}`,
  ) ?? ['ALTER TABLE t ENABLE TRIGGER ALL'];
  for (const statement of off) await query(knex, statement);
  await write();
  for (const statement of on) await query(knex, statement);
}

/** The names of the table's columns, invisible ones included. */
export async function columnsOf(knex: Knex): Promise<string[]> {
  const rows = await query<{ name: string }>(
    knex,
    `SELECT column_name AS name FROM information_schema.columns
      WHERE table_schema = ${isMariadb(knex) ? 'DATABASE()' : 'current_schema()'} AND table_name = 't' ORDER BY ordinal_position`,
  );
  return rows.map(({ name }) => name);
}

/**
 * An `onNotice` that holds an operation on `knex` once its proof is done, until `event` has happened. The event must
 * use another instance. `times` counts the proofs after which it happens.
 */
export function afterProof(knex: Knex, event: () => Promise<unknown>, times = 1): (notice: Notice) => void {
  const client = knex.client as Knex.Client;
  return ({ message }) => {
    if (!message.startsWith('The proof is done') || times-- <= 0) return;
    const acquire = client.acquireConnection;
    client.acquireConnection = async () => {
      client.acquireConnection = acquire;
      await event();
      return client.acquireConnection() as unknown;
    };
  };
}
