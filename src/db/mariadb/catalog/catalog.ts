import type { Catalog } from '../../dialect/dialect.js';
import type { Column, Index, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { quote, type MariadbServer } from '../core/server.js';
import { addingColumns } from './add-column.js';
import { parseColumn } from './columns.js';

const WRITABLE_ENGINES = ['InnoDB', 'MyISAM', 'Aria', 'MEMORY', 'ROCKSDB', 'TokuDB'];

export type Records = Record<string, string>[];

function parseIndexes(rows: Records): Index[] {
  return [...new Set(rows.map((row) => row.INDEX_NAME))].map((name) => {
    const parts = rows.filter((row) => row.INDEX_NAME === name);
    const whole = (part: Records[0]): boolean =>
      part.COLUMN_NAME !== undefined && part.SUB_PART === undefined;
    const [{ NON_UNIQUE, INDEX_TYPE, IGNORED, IS_VISIBLE, COLLATION }] = parts;
    const usable = /BTREE|LSMTREE/.test(INDEX_TYPE) && IGNORED !== 'YES' && IS_VISIBLE !== 'NO';
    return {
      name,
      primary: name === 'PRIMARY',
      unique: NON_UNIQUE === '0',
      columns: parts.flatMap((part) => part.COLUMN_NAME ?? []),
      ordered: usable && parts.every((part) => whole(part) && part.COLLATION === COLLATION),
    };
  });
}

function unwritable(server: MariadbServer, engine: string): string | undefined {
  if (server.multiPrimary && engine !== 'InnoDB')
    return `uses the ${engine} engine, whose writes would not reach the cluster's other nodes. Convert it to InnoDB`;
  return WRITABLE_ENGINES.includes(engine)
    ? undefined
    : `uses the ${engine} engine. Convert it to InnoDB, or name the table that holds the data`;
}

async function describe(
  server: MariadbServer,
  session: Session,
  name: string,
  schema?: string,
): Promise<Table | undefined> {
  const which = sql`TABLE_SCHEMA = ${schema ?? server.currentSchema ?? ''} AND TABLE_NAME = ${name}`;
  const [[row], columns, indexes] = await allOf([
    session.records(sql`SELECT * FROM information_schema.TABLES WHERE ${which}`),
    session.records(sql`SELECT * FROM information_schema.COLUMNS WHERE ${which} ORDER BY ORDINAL_POSITION`),
    session.records(
      sql`SELECT * FROM information_schema.STATISTICS WHERE ${which} ORDER BY INDEX_NAME, SEQ_IN_INDEX`,
    ),
  ]);
  if (!row) return undefined;
  const parsed = columns.map((column) => parseColumn(server, column));
  const isTable = ['BASE TABLE', 'SYSTEM VERSIONED'].includes(row.TABLE_TYPE);
  return {
    schema: row.TABLE_SCHEMA,
    name: row.TABLE_NAME,
    sql: quote(row.TABLE_SCHEMA, row.TABLE_NAME),
    columns: parsed,
    indexes: parseIndexes(indexes),
    estimatedRows: Number(row.TABLE_ROWS ?? 0),
    unreadable: isTable
      ? undefined
      : `is a ${row.TABLE_TYPE.toLowerCase()}. Name the table that holds the data`,
    unwritable: unwritable(server, row.ENGINE),
    nonTransactional: row.ENGINE === 'InnoDB' ? undefined : row.ENGINE,
    ...(await addingColumns(server, session, { table: row, columns, indexes }, parsed)),
  };
}

/** Whether SQL text has the name as a word. A match inside a string errs on the safe side. */
export function mentions(text: string, name: string): boolean {
  const escaped = name.replace(/[.*+?^${}()|[\]\\]/g, '\\$&').replace(/[`"]/g, '$&{1,2}');
  return new RegExp(`(?<![\\w$])${escaped}(?![\\w$])`, 'i').test(text);
}

/** The lines of SHOW CREATE TABLE. MariaDB 10.0 shows expressions nowhere else. */
export async function definitionLines(session: Session, table: Table): Promise<string[]> {
  const [[, text]] = await session.rows(sql`SHOW CREATE TABLE ${table.sql}`);
  return String(text)
    .split('\n')
    .slice(1)
    .map((line) => line.trim().replace(/ COMMENT '.*?'(?= CHECK|,?$)/, ''));
}

export function generatedFrom(table: Table, lines: string[], columns: Column[]): string[] {
  return table.columns
    .filter((candidate, i) => {
      const expression = candidate.generated ? / AS \((.*)/.exec(lines[i] ?? '')?.[1] : undefined;
      return expression !== undefined && columns.some((column) => mentions(expression, column.name));
    })
    .map(({ name }) => `generated column ${name}`);
}

export function listTriggers(session: Session, table: Table): Promise<Records> {
  return session.records(
    sql`SELECT TRIGGER_NAME AS name, EVENT_MANIPULATION AS event, ACTION_TIMING AS timing, ACTION_STATEMENT AS body
      FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = ${table.schema} AND EVENT_OBJECT_TABLE = ${table.name}`,
  );
}

export async function userTriggers(session: Session, table: Table): Promise<Records> {
  return (await listTriggers(session, table)).filter(({ name }) => !name.startsWith('colcodec_'));
}

async function cascades(session: Session, table: Table, columns: Column[]): Promise<string[]> {
  // The query opens every table on the server, and only an indexed column can be referenced.
  const indexed = columns.filter(({ name }) => table.indexes.some((index) => index.columns.includes(name)));
  if (indexed.length === 0) return [];
  const keys = await session.records(
    sql`SELECT k.CONSTRAINT_NAME AS name, k.TABLE_NAME AS child, k.REFERENCED_COLUMN_NAME AS parent
      FROM information_schema.KEY_COLUMN_USAGE k JOIN information_schema.REFERENTIAL_CONSTRAINTS r
        ON r.CONSTRAINT_SCHEMA = k.CONSTRAINT_SCHEMA AND r.CONSTRAINT_NAME = k.CONSTRAINT_NAME AND r.TABLE_NAME = k.TABLE_NAME
      WHERE k.REFERENCED_TABLE_SCHEMA = ${table.schema} AND k.REFERENCED_TABLE_NAME = ${table.name}
        AND r.UPDATE_RULE NOT IN ('RESTRICT', 'NO ACTION')`,
  );
  return keys
    .filter(({ parent }) => indexed.some(({ name }) => name.toLowerCase() === parent.toLowerCase()))
    .map(({ name, child }) => `foreign key ${name} of ${child}`);
}

export const versioning = (lines: string[]): string[] =>
  lines.some((line) => /^\).* WITH SYSTEM VERSIONING/.test(line)) ? ['system versioning'] : [];

async function sideEffects(session: Session, table: Table, columns: Column[]): Promise<string[]> {
  const [lines, triggers, cascading] = await allOf([
    definitionLines(session, table),
    userTriggers(session, table),
    cascades(session, table, columns),
  ]);
  return [
    // From MariaDB 12, one trigger can have several events.
    ...triggers.filter(({ event }) => event.includes('UPDATE')).map(({ name }) => `trigger ${name}`),
    ...cascading,
    ...generatedFrom(table, lines, columns),
    ...versioning(lines),
  ];
}

export function createCatalog(server: MariadbServer): Catalog {
  return {
    listTables: (session, schema) =>
      session.texts(
        sql`SELECT TABLE_NAME FROM information_schema.TABLES
          WHERE TABLE_SCHEMA = ${schema} AND TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED') ORDER BY TABLE_NAME`,
      ),
    describe: (session, name, schema) => describe(server, session, name, schema),
    // A schema here is a database, and each has its own ledger.
    ledgerSchema: async (_, schema) => schema ?? server.currentSchema,
    sideEffects,
  };
}
