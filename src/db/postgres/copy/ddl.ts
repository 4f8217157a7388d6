/** The schema changes that a copy makes in a PostgreSQL target. */
import type { CopyDdl } from '../../dialect/copying.js';
import { columnList, type Column, type Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import { newName } from '../catalog/column-type.js';
import { oidOf } from '../catalog/conditions.js';
import { constraintsOf, hasIndex } from '../catalog/constraints.js';
import { definition } from '../core/ddl.js';
import { holdOffMaintenance } from '../core/locks.js';
import { literal, quote } from '../core/server.js';
import { sequencesOf } from './facts.js';

const MOST_INDEX_COLUMNS = 32;

async function createTable(session: Session, table: Table, key: Column[], comment: string): Promise<void> {
  // IF NOT EXISTS needs the right to make a schema even where there is one.
  if ((await session.number(sql`SELECT 1 FROM pg_namespace WHERE nspname = ${table.schema}`)) === 0)
    await session.run(sql`CREATE SCHEMA ${newName(table.schema)}`);
  const columns = table.columns.map((column) => sql`${column.sql} ${definition(column)}`);
  const primary = key.length > 0 ? sql`, PRIMARY KEY (${columnList(key)})` : NOTHING;
  await session.run(sql`CREATE TABLE ${table.sql} (${join(columns)}${primary})`);
  await session.run(sql`COMMENT ON TABLE ${table.sql} IS ${literal(comment)}`);
}

async function widenStatements(_: Session, table: Table, column: Column, wider: Column): Promise<Sql[]> {
  const alter = sql`ALTER TABLE ${table.sql} ALTER COLUMN ${column.sql}`;
  const added = column.labels ? (wider.labels ?? []).filter((label) => !column.labels?.includes(label)) : [];
  const enumType = raw(column.base.replace(/\[\]$/, ''));
  return [
    ...added.map((label) => sql`ALTER TYPE ${enumType} ADD VALUE IF NOT EXISTS ${literal(label)}`),
    ...(wider.type === column.type ? [] : [sql`${alter} TYPE ${raw(wider.type)}`]),
    ...(wider.nullable && !column.nullable ? [sql`${alter} DROP NOT NULL`] : []),
  ];
}

async function advanceSequences(session: Session, table: Table): Promise<string[]> {
  const sequences = await session.records(
    sql`SELECT *, seqrelid::regclass AS name,
        has_sequence_privilege(seqrelid, 'UPDATE') AND has_sequence_privilege(seqrelid, 'SELECT') AS allowed
      FROM (${sequencesOf(oidOf(table))}) s`,
  );
  for (const { attname, name, seqincrement, seqmin, seqmax } of sequences.filter(
    (row) => row.allowed === 't',
  )) {
    const [furthest, beyond] = seqincrement.startsWith('-') ? [raw('min'), raw('<')] : [raw('max'), raw('>')];
    const column = quote(attname);
    await session.run(
      sql`SELECT setval(${name}::regclass, used) FROM ${raw(name)},
          (SELECT ${furthest}(${column})::bigint AS used FROM ${table.sql} WHERE ${column} BETWEEN ${raw(seqmin)} AND ${raw(seqmax)}) t
        WHERE used ${beyond} last_value OR used = last_value AND NOT is_called`,
    );
  }
  return sequences.filter((row) => row.allowed !== 't').map(({ name }) => name);
}

export const copyDdl: CopyDdl = {
  createTable,
  holdOffMaintenance,
  // The server names the index: its tables share one namespace, where the source's names may collide.
  indexStatement: (table, _, columns, unique) =>
    columns.length > MOST_INDEX_COLUMNS || columns.some(({ base }) => base === 'json')
      ? undefined
      : sql`CREATE ${raw(unique ? 'UNIQUE INDEX' : 'INDEX')} ON ${table.sql} (${columnList(columns)})`,
  addColumnStatement: (table, column) =>
    sql`ALTER TABLE ${table.sql} ADD COLUMN ${column.sql} ${definition(column)}`,
  async dropIndexStatement(session, table, { name }) {
    const constraints = await constraintsOf(session, table);
    return constraints.some((each) => each.name === name && hasIndex(each.kind))
      ? sql`ALTER TABLE ${table.sql} DROP CONSTRAINT ${quote(name)}`
      : sql`DROP INDEX ${quote(table.schema, name)}`;
  },
  widenStatements,
  retypesColumnsOfKeys: true,
  advanceSequences,
};
