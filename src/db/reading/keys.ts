/** Statements that read keys, or count rows, and no cell. */
import type { Dialect, Values } from '../dialect/dialect.js';
import type { Column, Key, Span, Table } from '../schema.js';
import type { Session } from '../session.js';
import { and, join, runsOf, sql, type Sql } from '../sql.js';

export function inSpan({ values }: Dialect, key: Column[], { after, upto }: Span): Sql {
  return and(after && values.compare(key, '>', after), upto && values.compare(key, '<=', upto));
}

export const keyList = ({ selectKey }: Values, key: Column[]): Sql => join(key.map(selectKey));

/** A key part may be spelt in hex, beside its column's name, character set and collation. */
export const sizeInStatement = (key: Key): number =>
  key.reduce((bytes, part) => bytes + 2 * part.length + 160, 0);

/** Splits keys into runs that each fit one `Values.among`. */
export const keyRuns = ({ maxKeys, maxKeyBytes }: Values, keys: Key[]): Key[][] => [
  ...runsOf(keys, maxKeys, maxKeyBytes, sizeInStatement),
];

/** Runs a statement whose result is a `keyList`. */
export async function readKeys(session: Session, { toKeyPart }: Values, statement: Sql): Promise<Key[]> {
  return (await session.rows(statement)).map((fields) => fields.map(toKeyPart));
}

/** Those of the keys that the table has. */
export async function keysPresent(
  session: Session,
  values: Values,
  table: Sql,
  key: Column[],
  keys: Key[],
): Promise<Key[]> {
  const found: Key[][] = [];
  for (const run of keyRuns(values, keys))
    found.push(
      await readKeys(
        session,
        values,
        sql`SELECT DISTINCT ${keyList(values, key)} FROM ${table} WHERE ${values.among(key, run)}`,
      ),
    );
  return found.flat();
}

export const countRows = (session: Session, table: Table): Promise<number> =>
  session.number(sql`SELECT COUNT(*) FROM ${table.sql}`);

export const isEmpty = async (session: Session, table: Table): Promise<boolean> =>
  (await session.number(sql`SELECT 1 FROM ${table.sql} LIMIT 1`)) === 0;

export const holdsAnyValue = async (session: Session, table: Table, column: Column): Promise<boolean> =>
  (await session.number(sql`SELECT 1 FROM ${table.sql} WHERE ${column.sql} IS NOT NULL LIMIT 1`)) === 1;
