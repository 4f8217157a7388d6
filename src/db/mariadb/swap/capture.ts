/** Makes, reads and removes a swap's triggers and log. */
import { hasUniqueIndex, type Capture, type SwapParts } from '../../dialect/swapping.js';
import { keyList, keyRuns, keysPresent, readKeys } from '../../reading/keys.js';
import { columnList, type Column, type Table } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { createCatalog } from '../catalog/catalog.js';
import { listTriggers } from '../catalog/definition.js';
import { definition, lockTables } from '../core/ddl.js';
import { quote, type MariadbServer } from '../core/server.js';
import { values, valuesFor } from '../core/values.js';
import {
  EVENTS,
  guardBody,
  GUARDED_EVENTS,
  guardName,
  loggerBody,
  loggerName,
  ownWrite,
  triggerNames,
  type TriggerEvent,
} from './triggers.js';
import { isReplica, ownTriggers, REPLICA, watchCapture } from './watch.js';

export const logTable = ({ target, names }: SwapParts): Sql => quote(target.table.schema, names.log);

export const hasOneTriggerPerSlot = (server: MariadbServer): boolean =>
  !server.since({ mariadb: '10.2.3', mysql: '5.7.2' });

/** The triggers that leave no room for another of their event and timing. */
export async function slotHolders(server: MariadbServer, session: Session, table: Table): Promise<Records> {
  return hasOneTriggerPerSlot(server) ? listTriggers(session, table) : [];
}

/** The timing of the trigger that logs this event, if one is free. A guard needs BEFORE for itself. */
export function loggerTiming(holders: Records, parts: SwapParts, event: TriggerEvent): string | undefined {
  const own = triggerNames(parts.names);
  const free = ['AFTER', 'BEFORE'].filter(
    (timing) =>
      !holders.some((one) => one.event === event && one.timing === timing && !own.includes(one.name)),
  );
  if (event !== 'DELETE' && hasUniqueIndex(parts)) return free.length === 2 ? 'AFTER' : undefined;
  // Before an insert, an AUTO_INCREMENT key is not known yet.
  const late = event === 'INSERT' && parts.target.key.some((column) => column.autoIncrement);
  return free.find((timing) => !late || timing === 'AFTER');
}

function logColumn(column: Column): Sql {
  const fallback = `DEFAULT CURRENT_TIMESTAMP${column.scale ? `(${column.scale})` : ''}`;
  return sql`${column.sql} ${definition(column)} ${raw(column.family === 'instant' ? fallback : '')}`;
}

const shapeOf = (columns: Column[]): string =>
  JSON.stringify(columns.map(({ name, type, collation }) => [name, type, collation]));
const oneLine = (text: string): string => text.replace(/\s+/g, ' ');

/** A trigger's own name is stored as it was written, so its database must be the session's. */
async function inSchema(session: Session, schema: string, work: () => Promise<void>): Promise<void> {
  const [current] = await session.texts(raw('SELECT DATABASE()'));
  if (current === schema) return work();
  await session.run(sql`USE ${quote(schema)}`);
  await work().finally(() => current && session.run(sql`USE ${quote(current)}`));
}

const account = async (session: Session): Promise<string> =>
  (await session.texts(raw('SELECT CURRENT_USER()')))[0];

export function createCapture(server: MariadbServer): Capture {
  const describeLog = (session: Session, { target, names }: SwapParts): Promise<Table | undefined> =>
    createCatalog(server).describe(session, names.log, target.table.schema);

  async function makeLog(session: Session, parts: SwapParts): Promise<void> {
    const { key } = parts.target;
    const log = await describeLog(session, parts);
    if (log && shapeOf(log.columns) === shapeOf(key)) return;
    if (log) await session.run(sql`DROP TABLE ${log.sql}`);
    await session.run(
      sql`CREATE TABLE ${logTable(parts)} (${join(key.map(logColumn))}, PRIMARY KEY (${columnList(key)})) ENGINE=InnoDB`,
    );
  }

  async function makeTriggers(session: Session, parts: SwapParts): Promise<void> {
    const { table } = parts.target;
    const holders = await slotHolders(server, session, table);
    const wanted = [
      ...(hasUniqueIndex(parts) ? GUARDED_EVENTS : []).map((event) => ({
        name: guardName(parts.names, event),
        when: `BEFORE ${event}`,
        body: guardBody(parts, event),
      })),
      ...EVENTS.map((event) => ({
        name: loggerName(parts.names, event),
        when: `${loggerTiming(holders, parts, event) ?? 'AFTER'} ${event}`,
        body: loggerBody(parts, event),
      })),
    ];
    const definer = await account(session);
    const present = await ownTriggers(session, parts);
    const isAs = (one: Records[0], { name, when, body }: (typeof wanted)[0]): boolean =>
      one.name === name &&
      `${one.timing} ${one.event}` === when &&
      one.definer === definer &&
      oneLine(one.body) === oneLine(body.parts[0]);
    const outdated = present.filter((one) => !wanted.some((trigger) => isAs(one, trigger)));
    // No write may come between a guard and its successor.
    if (outdated.length > 0) await lockTables(session, [table.sql]);
    for (const { name } of outdated) await session.run(sql`DROP TRIGGER ${quote(table.schema, name)}`);
    await inSchema(session, table.schema, async () => {
      for (const { name, when, body } of wanted.filter((each) => !present.some((one) => isAs(one, each))))
        await session.run(
          sql`CREATE TRIGGER ${quote(name)} ${raw(when)} ON ${quote(table.name)} FOR EACH ROW ${body}`,
        );
    });
  }

  return {
    cautions: async (session, table) => [
      `The triggers run as their definer, the account ${await account(session)}. If it is dropped or loses its privileges during the swap, writes to ${table.name} fail (error 1449 or 1142) until another account runs swap start or swap abort.`,
      ...((await isReplica(server, session)) ? [REPLICA] : []),
    ],
    watch: (session, parts) => watchCapture(server, session, parts),

    async isRunning(session, parts) {
      const present = (await ownTriggers(session, parts)).map(({ name }) => name);
      return (
        EVENTS.every((event) => present.includes(loggerName(parts.names, event))) &&
        (await describeLog(session, parts)) !== undefined
      );
    },

    async start(session, parts) {
      await makeLog(session, parts);
      await makeTriggers(session, parts);
    },

    async stop(session, schema, names) {
      for (const name of triggerNames(names))
        await session.run(sql`DROP TRIGGER IF EXISTS ${quote(schema, name)}`);
      await session.run(sql`DROP TABLE IF EXISTS ${quote(schema, names.log)}`);
    },

    async tables(session, schema, names) {
      const found = await session.texts(
        sql`SELECT DISTINCT EVENT_OBJECT_TABLE FROM information_schema.TRIGGERS
          WHERE EVENT_OBJECT_SCHEMA = ${schema} AND TRIGGER_NAME IN (${join(triggerNames(names))})`,
      );
      return found.map((name) => ({ schema, name }));
    },

    async unlogged(session, { names }, write) {
      await session.run(sql`SET ${ownWrite(names)} = 1`);
      // The connection may go on to serve the application, so it must not outlive a failure to unset this.
      return write().finally(() =>
        session.run(sql`SET ${ownWrite(names)} = NULL`).catch((error: unknown) => {
          session.abandon();
          throw error;
        }),
      );
    },

    logged: (session, parts, keys) =>
      keysPresent(session, valuesFor(server), logTable(parts), parts.target.key, keys),

    async take(session, parts, limit, follow) {
      const { key } = parts.target;
      const log = logTable(parts);
      const keys = await readKeys(
        session,
        values,
        sql`SELECT ${keyList(values, key)} FROM ${log} LIMIT ${limit}`,
      );
      const result = await follow(keys);
      for (const run of keyRuns(valuesFor(server), keys)) {
        // A scan would wait on the entries of the application's open transactions.
        await session.run(
          sql`DELETE ${log} FROM ${log} FORCE INDEX (PRIMARY) WHERE ${values.among(key, run)}`,
        );
      }
      return result;
    },
  };
}
