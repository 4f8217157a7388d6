/** Reads a table's definition from the catalogue. What information_schema has of it is read once, and stays with the table. */
import type { Table, TableName } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';

/** A table's rows of information_schema: TABLES, COLUMNS and STATISTICS. */
export interface Definition {
  table: Records[0];
  columns: Records;
  indexes: Records;
}

export interface MariadbTable extends Table {
  definition: Definition;
}

/** For a table that the catalogue has described. */
export const definitionOf = (table: Table): Definition => (table as MariadbTable).definition;

export async function readDefinition(
  session: Session,
  { schema, name }: TableName,
): Promise<Definition | undefined> {
  const which = sql`TABLE_SCHEMA = ${schema} AND TABLE_NAME = ${name}`;
  const [[table], columns, indexes] = await allOf([
    session.records(
      sql`SELECT *, CAST(CREATE_TIME AS CHAR) AS created FROM information_schema.TABLES WHERE ${which}`,
    ),
    session.records(sql`SELECT * FROM information_schema.COLUMNS WHERE ${which} ORDER BY ORDINAL_POSITION`),
    session.records(
      sql`SELECT * FROM information_schema.STATISTICS WHERE ${which} ORDER BY INDEX_NAME, SEQ_IN_INDEX`,
    ),
  ]);
  return table && { table, columns, indexes };
}

/** Each index's rows, by its name. */
export function indexParts({ indexes }: Definition): Map<string, Records> {
  const byName = new Map<string, Records>();
  for (const row of indexes) byName.set(row.INDEX_NAME, [...(byName.get(row.INDEX_NAME) ?? []), row]);
  return byName;
}

/** The lines of SHOW CREATE TABLE after the first, so one for each column and then the rest. */
export async function createTableLines(session: Session, table: Table): Promise<string[]> {
  const [[, text]] = await session.rows(sql`SHOW CREATE TABLE ${table.sql}`);
  return String(text).split('\n').slice(1);
}

/** The same lines without their comments. MariaDB 10.0 shows expressions nowhere else. */
export async function definitionLines(session: Session, table: Table): Promise<string[]> {
  return (await createTableLines(session, table)).map((line) =>
    line.trim().replace(/ COMMENT '.*?'(?= CHECK|,?$)/, ''),
  );
}

/** A view's query. It is empty for an account without SHOW VIEW. */
export async function viewText(session: Session, { schema, name }: TableName): Promise<string> {
  const [text = ''] = await session.texts(
    sql`SELECT VIEW_DEFINITION FROM information_schema.VIEWS WHERE TABLE_SCHEMA = ${schema} AND TABLE_NAME = ${name}`,
  );
  return text;
}

export function listTriggers(session: Session, table: Table): Promise<Records> {
  return session.records(
    sql`SELECT TRIGGER_NAME AS name, EVENT_MANIPULATION AS event, ACTION_TIMING AS timing, ACTION_STATEMENT AS body,
        DEFINER AS definer, CAST(CREATED AS CHAR) AS created
      FROM information_schema.TRIGGERS
      WHERE EVENT_OBJECT_SCHEMA = ${table.schema} AND EVENT_OBJECT_TABLE = ${table.name} ORDER BY 1`,
  );
}

export async function userTriggers(session: Session, table: Table): Promise<Records> {
  return (await listTriggers(session, table)).filter(({ name }) => !name.startsWith('colcodec_'));
}
