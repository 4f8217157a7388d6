/** Dumps and restores, as mysqldump and pg_dump --clean make them, but in memory and in milliseconds. */
import { isLedger, qualified, type Site, type TableName } from './site.js';

interface Definition {
  create: string[];
  triggers: string[];
}

interface DumpedTable extends TableName {
  /** A ledger's tables have none, because their definitions never change. */
  definition?: Definition;
  rows: object[];
}

export interface Dump {
  tables: DumpedTable[];
  /** PostgreSQL's trigger functions: by name, the statement that makes each. */
  functions: Map<string, string>;
}

async function createStatements(site: Site, table: TableName): Promise<string[]> {
  const name = qualified(table);
  if (site.isMariadb) {
    const [{ 'Create Table': text }] = await site.query(`SHOW CREATE TABLE ${name}`);
    return [text.replace(/`\w+`/, name)];
  }
  const oid = `'${name}'::regclass`;
  const [{ parts, identity }] = await site.query(
    `SELECT relreplident AS identity, concat_ws(', ',
        (SELECT string_agg(concat_ws(' ', attname, format_type(atttypid, atttypmod),
            'COLLATE ' || (SELECT quote_ident(collname) FROM pg_collation WHERE oid = attcollation),
            CASE WHEN attnotnull THEN 'NOT NULL' END), ', ' ORDER BY attnum)
          FROM pg_attribute WHERE attrelid = ${oid} AND attnum > 0 AND NOT attisdropped),
        (SELECT string_agg(pg_get_constraintdef(oid), ', ' ORDER BY contype)
          FROM pg_constraint WHERE conrelid = ${oid} AND contype <> 'n')) AS parts
      FROM pg_class WHERE oid = ${oid}`,
  );
  const create = `CREATE TABLE ${name} (${parts})`;
  return identity === 'f' ? [create, `ALTER TABLE ${name} REPLICA IDENTITY FULL`] : [create];
}

async function definitionOf(site: Site, table: TableName): Promise<Definition> {
  const triggers = (await site.triggers(table)).flatMap(({ statements }) => statements);
  return { create: await createStatements(site, table), triggers };
}

async function functionsOf(site: Site): Promise<Dump['functions']> {
  if (site.isMariadb) return new Map();
  const rows = await site.query(
    `SELECT p.oid::regprocedure::text AS name, pg_get_functiondef(p.oid) AS definition
      FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname ${site.inSchemas}`,
  );
  return new Map(rows.map(({ name, definition }) => [name, definition]));
}

/** Knex's own record of the ledger's format. */
const isMigrations = ({ name }: TableName): boolean => name.startsWith('colcodec_migrations');

async function dumpTable(site: Site, table: TableName): Promise<DumpedTable> {
  const rows = site.knex(qualified(table));
  if (isLedger(table)) return { ...table, rows: isMigrations(table) ? [] : await rows };
  const columns = [...(await site.columns(table)).keys()];
  return { ...table, definition: await definitionOf(site, table), rows: await rows.select(columns) };
}

export async function dumpAll(site: Site): Promise<Dump> {
  const tables = [];
  for (const table of await site.tables()) tables.push(await dumpTable(site, table));
  return { tables, functions: await functionsOf(site) };
}

async function putRows(site: Site, table: DumpedTable): Promise<void> {
  if (isMigrations(table)) return;
  await site.knex(qualified(table)).delete();
  if (table.rows.length > 0) await site.knex(qualified(table)).insert(table.rows);
}

/** PostgreSQL's code for an unknown function, and mysql2's for an unknown column. */
const BROKEN_TRIGGER = ['42883', 'ER_BAD_FIELD_ERROR'];

/** Drops the table and makes it again. Like `pg_restore` and `mysql --force`, it passes over triggers that cannot be made. */
export async function restoreTable(site: Site, table: DumpedTable): Promise<void> {
  const { definition } = table;
  if (definition) await site.run(`DROP TABLE IF EXISTS ${qualified(table)}`, ...definition.create);
  await putRows(site, table);
  await site.run(...(definition?.triggers ?? [])).catch((error: { code: string }) => {
    if (!BROKEN_TRIGGER.includes(error.code)) throw error;
  });
}

/** Puts back only the rows, unless the table's definition has changed. */
export async function refillTable(site: Site, table: DumpedTable): Promise<void> {
  const exists = !table.definition || (await site.tables()).map(qualified).includes(qualified(table));
  const isSame =
    !table.definition ||
    (exists && JSON.stringify(await definitionOf(site, table)) === JSON.stringify(table.definition));
  await (isSame ? putRows : restoreTable)(site, table);
}

/** The next job gets the number after the last one in the ledger. */
async function resetJobNumbers(site: Site, { tables }: Dump): Promise<void> {
  for (const jobs of tables.filter(({ name }) => name === 'colcodec_jobs').map(qualified))
    await site.run(
      site.isMariadb
        ? `ALTER TABLE ${jobs} AUTO_INCREMENT = 1`
        : `SELECT setval(pg_get_serial_sequence('${jobs}', 'id'), coalesce(max(id), 0) + 1, false) FROM ${jobs}`,
    );
}

/** Restores all that the dump has. Tables and functions that were made since then stay. */
export async function restoreAll(site: Site, dump: Dump): Promise<void> {
  await site.run(...[...dump.functions.values()].map((text) => `SET check_function_bodies = off; ${text}`));
  for (const table of dump.tables) await restoreTable(site, table);
  await resetJobNumbers(site, dump);
}

/** Leaves both schemas exactly as they were at the dump, with as little DDL as will do. */
export async function rewind(site: Site, dump: Dump): Promise<void> {
  const kept = dump.tables.map(qualified);
  const functions = await functionsOf(site);
  for (const name of functions.keys())
    if (!dump.functions.has(name)) await site.run(`DROP FUNCTION ${name} CASCADE`);
  for (const name of (await site.tables()).map(qualified))
    if (!kept.includes(name)) await site.run(`DROP TABLE ${name}`);
  for (const [name, text] of dump.functions)
    if (functions.get(name) !== text) await site.run(`SET check_function_bodies = off; ${text}`);
  // Filling the application's table fires a swap's triggers, so their log must exist by then, and is filled afterwards.
  const [own, others] = [true, false].map((isOwn) =>
    dump.tables.filter(({ name }) => name.startsWith('colcodec_') === isOwn),
  );
  for (const table of [...own.filter(({ definition }) => definition), ...others, ...own])
    await refillTable(site, table);
}

/** Leaves nothing but an empty ledger in the connections' own schema, which would take long to make again. */
export async function clear(site: Site): Promise<void> {
  const ledger = (await site.tables()).filter((table) => isLedger(table) && table.schema === site.schemas[0]);
  const empty: Dump = { tables: ledger.map((table) => ({ ...table, rows: [] })), functions: new Map() };
  await rewind(site, empty);
  await resetJobNumbers(site, empty);
}
