/** Makes, reads, watches and removes a swap's triggers and log. */
import type { Capture, SwapNames, SwapParts } from '../../dialect/swapping.js';
import { keyList, keysPresent, readKeys } from '../../reading/keys.js';
import type { TableName } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { catalog } from '../catalog/catalog.js';
import { oidOf, withPartitions } from '../catalog/conditions.js';
import { holdOffMaintenance, lockTable } from '../core/locks.js';
import { literal, quote } from '../core/server.js';
import { values } from '../core/values.js';
import { functionBody, loggerNames, logName, OWN_WRITE, triggers } from './triggers.js';

const functionOid = (schema: string, { log }: SwapNames): Sql =>
  sql`to_regprocedure(${`${quote(schema, log).parts[0]}()`})`;
const isOwn = ({ target, names }: SwapParts): Sql =>
  sql`tgrelid IN ${withPartitions(target.table)} AND tgfoid = ${functionOid(target.table.schema, names)}`;
const logExists = async (session: Session, log: Sql): Promise<boolean> =>
  (await session.texts(sql`SELECT to_regclass(${log.parts[0]})::text`)).length > 0;
const isGap = ({ target }: SwapParts): Sql => sql`${target.key[0].sql} IS NULL`;

async function makeLog(session: Session, parts: SwapParts): Promise<void> {
  const { table, key } = parts.target;
  const log = await catalog.describe(session, parts.names.log, table.schema);
  const shape = (columns: typeof key): Sql =>
    join(columns.map((column) => sql`${column.sql} ${raw(column.type)}`));
  if (log && shape(log.columns).parts[0] === shape(key).parts[0]) return;
  if (log) await holdOffMaintenance(session, log);
  await lockTable(session, table);
  if (log) await session.run(sql`DROP TABLE ${log.sql}`);
  await session.run(sql`CREATE TABLE ${logName(parts)} (${shape(key)})`);
  // A publication of all tables would otherwise forbid deleting from it.
  await session.run(sql`ALTER TABLE ${logName(parts)} REPLICA IDENTITY FULL`);
}

/** The triggers of release 0.1.0 name columns, and so show up in pg_depend. */
async function makeTriggers(session: Session, parts: SwapParts): Promise<void> {
  const { table } = parts.target;
  const present = await session.records(
    sql`SELECT tgname AS name, EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_trigger'::regclass AND objid = t.oid AND refobjsubid > 0) AS outdated
      FROM pg_trigger t WHERE tgrelid = ${oidOf(table)} AND ${isOwn(parts)}`,
  );
  const wanted = triggers(parts);
  const isAs = (one: (typeof present)[0], name: string): boolean => one.name === name && one.outdated === 'f';
  const changes = [
    ...present
      .filter((one) => !wanted.some(([name]) => isAs(one, name)))
      .map(({ name }) => sql`DROP TRIGGER ${quote(name)} ON ${table.sql}`),
    ...wanted
      .filter(([name]) => !present.some((one) => isAs(one, name)))
      .map(([name, definition]) => sql`CREATE TRIGGER ${quote(name)} ${definition}`),
  ];
  if (changes.length > 0) await lockTable(session, table);
  for (const change of changes) await session.run(change);

  // ALWAYS, so that writes that arrive by logical replication count too. ENABLE TRIGGER ALL takes that back.
  const lesser = session.onlyRecordsDdl
    ? await session.records(
        sql`SELECT m.oid::regclass::text AS relation, name FROM ${withPartitions(table)} m (oid), unnest(ARRAY[${join(wanted.map(([name]) => sql`${name}::text`))}]) name`,
      )
    : await session.records(
        sql`SELECT tgrelid::regclass::text AS relation, tgname AS name FROM pg_trigger WHERE ${isOwn(parts)} AND tgenabled <> 'A'`,
      );
  if (lesser.length > 0) await lockTable(session, table);
  for (const { relation, name } of lesser)
    await session.run(sql`ALTER TABLE ${raw(relation)} ENABLE ALWAYS TRIGGER ${quote(name)}`);
}

async function tables(session: Session, schema: string, names: SwapNames): Promise<TableName[]> {
  const rows = await session.records(
    sql`SELECT DISTINCT nspname, relname FROM pg_trigger JOIN pg_class c ON c.oid = tgrelid JOIN pg_namespace n ON n.oid = relnamespace
      WHERE tgfoid = ${functionOid(schema, names)} AND NOT relispartition`,
  );
  return rows.map((row) => ({ schema: row.nspname, name: row.relname }));
}

/** A catalogue row's xmin is new after any change to it, even one that was reversed. */
function look(session: Session, parts: SwapParts): Promise<Records> {
  const { table } = parts.target;
  const all = (item: string, rows: Sql): Sql =>
    sql`(SELECT string_agg(concat_ws(' ', ${raw(item)}), ',' ORDER BY concat_ws(' ', ${raw(item)})) FROM ${rows})`;
  return session.records(
    sql`SELECT
      ${all('oid, xmin', sql`pg_trigger WHERE tgrelid IN ${withPartitions(table)}`)} AS "its triggers were disabled or changed",
      ${all('md5(prosrc)', sql`pg_proc WHERE oid = ${functionOid(table.schema, parts.names)}`)} AS "the triggers' function was changed",
      ${all('oid, relfilenode', sql`pg_class WHERE oid = to_regclass(${logName(parts).parts[0]})`)} AS "the log was emptied or replaced",
      ${all('inhrelid, xmin', sql`pg_inherits WHERE inhparent IN ${withPartitions(table)}`)} AS "its partitions changed",
      ${all('oid, relfilenode', sql`pg_class WHERE oid IN ${withPartitions(table)}`)} AS "it was emptied, rewritten or replaced",
      ${all('attrelid, attnum, xmin', sql`pg_attribute WHERE attrelid IN ${withPartitions(table)}`)} AS "its columns were altered",
      ${all('indexrelid::regclass, indisvalid, indisreplident', sql`pg_index WHERE indrelid IN ${withPartitions(table)}`)} AS "its indexes changed",
      ${all('classid, objid, refobjsubid', sql`pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid IN ${withPartitions(table)} AND refobjsubid > 0`)}
        AS "what depends on its columns changed"`,
  );
}

export const capture: Capture = {
  tables,
  // The server refuses to drop a role that owns the function, and the triggers fire for replicated writes too.
  cautions: async () => [],

  async isRunning(session, parts) {
    const enabled = await session.number(
      sql`SELECT count(*) - 2 * (SELECT count(*) FROM ${withPartitions(parts.target.table)} members) FROM pg_trigger
        WHERE ${isOwn(parts)} AND tgname IN (${join(loggerNames(parts.names))}) AND tgenabled IN ('O', 'A')`,
    );
    return enabled === 0 && logExists(session, logName(parts));
  },

  async start(session, parts) {
    await makeLog(session, parts);
    // Replacing it makes every session plan it again, for the columns as they are now. As definer, so that the
    // application needs no grant on the log.
    await session.run(
      sql`CREATE OR REPLACE FUNCTION ${logName(parts)}() RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER
        SET search_path = pg_catalog, pg_temp AS ${literal(functionBody(parts))}`,
    );
    await makeTriggers(session, parts);
  },

  async stop(session, schema, names) {
    const log = quote(schema, names.log);
    if (await logExists(session, log)) await holdOffMaintenance(session, { name: names.log, sql: log });
    for (const table of await tables(session, schema, names))
      await lockTable(session, { ...table, sql: quote(table.schema, table.name) });
    await session.run(sql`DROP FUNCTION IF EXISTS ${log}() CASCADE`);
    await session.run(sql`DROP TABLE IF EXISTS ${log}`);
  },

  async unlogged(session, { names }, write) {
    const set = (value: string): Promise<number> =>
      session.run(sql`SELECT set_config(${OWN_WRITE}, ${value}, true)`);
    await set(names.log);
    // After a failure, the rollback takes the setting back.
    const result = await write();
    await set('');
    return result;
  },

  logged: (session, parts, keys) => keysPresent(session, values, logName(parts), parts.target.key, keys),

  /** Entries go first and their rows are read after, so a change is either seen now or still has its entry. */
  async take(session, parts, limit, follow) {
    const log = logName(parts);
    const keys = await readKeys(
      session,
      values,
      sql`DELETE FROM ${log} WHERE ctid = ANY (ARRAY(SELECT ctid FROM ${log} WHERE NOT ${isGap(parts)} LIMIT ${limit}))
        RETURNING ${keyList(values, parts.target.key)}`,
    );
    return follow(keys);
  },

  async watch(first, parts) {
    await first.run(sql`DELETE FROM ${logName(parts)} WHERE ${isGap(parts)}`);
    const [before] = await look(first, parts);
    return async (session) => {
      const [now] = await look(session, parts);
      const change = Object.keys({ ...before, ...now }).find((name) => before[name] !== now[name]);
      if (change) return change;
      const gaps = await session.number(sql`SELECT 1 FROM ${logName(parts)} WHERE ${isGap(parts)} LIMIT 1`);
      return gaps ? 'a trigger could not read the key of a changed row' : undefined;
    };
  },
};
