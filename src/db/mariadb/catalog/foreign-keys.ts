/** Reads foreign keys from the catalogue. */
import {
  namesOf,
  type Column,
  type ForeignKey,
  type KeyEnd,
  type Table,
  type TableName,
} from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { quote } from '../core/server.js';

async function readForeignKeys(session: Session, condition: Sql): Promise<ForeignKey[]> {
  const rows = await session.rows(
    sql`SELECT CONSTRAINT_NAME, TABLE_SCHEMA, TABLE_NAME, COLUMN_NAME,
        REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME
      FROM information_schema.KEY_COLUMN_USAGE WHERE REFERENCED_TABLE_NAME IS NOT NULL
        AND ${condition} ORDER BY ORDINAL_POSITION`,
  );
  const end = (schema: string, name: string): KeyEnd => ({
    table: { schema, name },
    sql: quote(schema, name),
    columns: [],
  });
  const keys = new Map<string, ForeignKey>();
  for (const row of rows) {
    const [name, schema, table, column, parentSchema, parent, parentColumn] = row.map(String);
    const id = JSON.stringify([schema, table, name]);
    const key = keys.get(id) ?? { name, child: end(schema, table), parent: end(parentSchema, parent) };
    key.child.columns.push(column);
    key.parent.columns.push(parentColumn);
    keys.set(id, key);
  }
  return [...keys.values()];
}

export const allForeignKeys = (session: Session): Promise<ForeignKey[]> =>
  readForeignKeys(
    session,
    raw("TABLE_SCHEMA NOT IN ('mysql', 'information_schema', 'performance_schema', 'sys')"),
  );

/** The foreign keys at whose `end` any of these columns stands. */
export async function foreignKeysOn(
  session: Session,
  end: 'child' | 'parent',
  table: Table,
  columns: Column[],
): Promise<ForeignKey[]> {
  // The query can open every table on the server, and only an indexed column can be at either end of a foreign key.
  const indexed = namesOf(columns)
    .filter((name) => table.indexes.some((index) => index.columns.includes(name)))
    .map((name) => name.toLowerCase());
  if (indexed.length === 0) return [];
  const prefix = raw(end === 'parent' ? 'REFERENCED_' : '');
  const keys = await readForeignKeys(
    session,
    sql`${prefix}TABLE_SCHEMA = ${table.schema} AND ${prefix}TABLE_NAME = ${table.name}`,
  );
  return keys.filter((key) => key[end].columns.some((name) => indexed.includes(name.toLowerCase())));
}

/** The `name` of each of the table's own foreign keys, with its rules `onUpdate` and `onDelete`. */
export function foreignKeyRules(session: Session, { schema, name }: TableName): Promise<Records> {
  return session.records(
    sql`SELECT CONSTRAINT_NAME AS name, UPDATE_RULE AS onUpdate, DELETE_RULE AS onDelete
      FROM information_schema.REFERENTIAL_CONSTRAINTS WHERE CONSTRAINT_SCHEMA = ${schema} AND TABLE_NAME = ${name}`,
  );
}

/** Those of the keys whose rule for an update of the parent fits the pattern. */
export async function withUpdateRule(
  session: Session,
  keys: ForeignKey[],
  pattern: RegExp,
): Promise<ForeignKey[]> {
  const found = [];
  for (const key of keys) {
    const rules = await foreignKeyRules(session, key.child.table);
    if (rules.some(({ name, onUpdate }) => name === key.name && pattern.test(onUpdate))) found.push(key);
  }
  return found;
}

export const describeForeignKey = ({ name, child }: ForeignKey): string =>
  `foreign key ${name} of ${child.table.name}`;
