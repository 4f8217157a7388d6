/** The schema changes that a copy makes in a MariaDB or MySQL target. */
import type { CopyDdl } from '../../dialect/copying.js';
import { hasServerCode } from '../../failure.js';
import { columnList, holdsBytes, namesOf, type Column, type Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import { createTableLines } from '../catalog/definition.js';
import { definition, literal } from '../core/ddl.js';
import { ER_TABLEACCESS_DENIED } from '../core/errors.js';
import { quote, type MariadbServer } from '../core/server.js';
import { sequencesOf } from './facts.js';
import { bytesOf, isLob, KEY_BYTES, keyPartBytes, MOST_KEY_PARTS } from './limits.js';

async function createTable(session: Session, table: Table, key: Column[], comment: string): Promise<void> {
  const hasSchema = sql`SELECT 1 FROM information_schema.SCHEMATA WHERE SCHEMA_NAME = ${table.schema}`;
  if ((await session.number(hasSchema)) === 0)
    await session.run(sql`CREATE DATABASE IF NOT EXISTS ${quote(table.schema)}`);
  // Without a default of its own, a NOT NULL TIMESTAMP would be set to the current time by every update.
  const steady = (column: Column): Sql =>
    raw(column.family === 'instant' && !column.nullable ? " DEFAULT '1970-01-01 00:00:01'" : '');
  const columns = table.columns.map((column) => sql`${column.sql} ${definition(column)}${steady(column)}`);
  const primary = key.length > 0 ? sql`, PRIMARY KEY (${columnList(key)})` : NOTHING;
  await session.run(
    sql`CREATE TABLE ${table.sql} (${join(columns)}${primary}) ENGINE=InnoDB COMMENT='${raw(comment)}'`,
  );
}

function indexStatement(
  server: MariadbServer,
  table: Table,
  name: string,
  columns: Column[],
  unique: boolean,
): Sql | undefined {
  if (columns.length > MOST_KEY_PARTS || columns.some(({ family }) => family === 'json')) return undefined;
  const total = columns.reduce((sum, column) => sum + bytesOf(column), 0);
  const room = Math.min(
    keyPartBytes(server),
    total > KEY_BYTES ? Math.floor(KEY_BYTES / columns.length) : KEY_BYTES,
  );
  const isLong = (column: Column): boolean => holdsBytes(column) && (isLob(column) || bytesOf(column) > room);
  // A unique prefix would refuse values that differ further on. Later MariaDB releases index a hash of the whole.
  const hashes = server.since({ mariadb: '10.4.3' });
  if (unique && !hashes && columns.some(isLong)) return undefined;
  const parts = columns.map((column) =>
    isLong(column) && !unique ? sql`${column.sql}(${Math.min(191, Math.floor(room / 4))})` : column.sql,
  );
  const taken = table.indexes.some((index) => index.name.toLowerCase() === name.toLowerCase());
  const named = taken || name.toUpperCase() === 'PRIMARY' ? NOTHING : quote(name);
  return sql`ALTER TABLE ${table.sql} ADD ${raw(unique ? 'UNIQUE INDEX' : 'INDEX')} ${named} (${join(parts)})`;
}

/** MODIFY drops whatever it does not repeat, so the default, comment and checks are taken from the table's own DDL. */
async function attributesOf(session: Session, table: Table, column: Column): Promise<string> {
  const lines = await createTableLines(session, table);
  return lines[namesOf(table.columns).indexOf(column.name)]
    .replace(/^\s*(`([^`]|``)+`|"([^"]|"")+"|\S+) \w+(\(('([^'\\]|''|\\.)*'|[^')])*\))?/, '')
    .replace(/^( unsigned| zerofill| CHARACTER SET \w+| COLLATE \w+| NOT NULL| NULL)*/, '')
    .replace(/,$/, '');
}

async function widenStatements(
  session: Session,
  table: Table,
  column: Column,
  wider: Column,
): Promise<Sql[]> {
  const members = [];
  for (const member of wider.members ?? []) members.push((await literal(session, member)).parts[0]);
  const type = wider.members ? `${wider.base}(${members.join(',')})` : wider.type;
  const attributes = raw(await attributesOf(session, table, column));
  return [sql`ALTER TABLE ${table.sql} MODIFY ${column.sql} ${definition({ ...wider, type })}${attributes}`];
}

/** AUTO_INCREMENT follows the rows by itself. */
async function advanceSequences(session: Session, table: Table): Promise<string[]> {
  const denied: string[] = [];
  for (const [column, sequence] of sequencesOf(table)) {
    const [highest] = await session.texts(sql`SELECT MAX(${quote(column)}) FROM ${table.sql}`);
    if (!/^\d+$/.test(highest)) continue;
    await session.run(raw(`DO SETVAL(${sequence}, ${highest})`)).catch((error: unknown) => {
      if (!hasServerCode(error, ER_TABLEACCESS_DENIED)) throw error;
      denied.push(sequence);
    });
  }
  return denied;
}

export function createCopyDdl(server: MariadbServer): CopyDdl {
  return {
    createTable,
    holdOffMaintenance: async () => {},
    indexStatement: (...given) => indexStatement(server, ...given),
    addColumnStatement: (table, column) =>
      sql`ALTER TABLE ${table.sql} ADD COLUMN ${column.sql} ${definition(column)}`,
    dropIndexStatement: async (_, table, { name }) => sql`ALTER TABLE ${table.sql} DROP INDEX ${quote(name)}`,
    widenStatements,
    retypesColumnsOfKeys: false,
    advanceSequences,
  };
}
