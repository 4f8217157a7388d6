import type { Catalog } from '../../dialect/dialect.js';
import type { Column, Index, Table } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { raw, sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { quote, type MariadbServer } from '../core/server.js';
import { addingColumns } from './add-column.js';
import { parseColumn, signatureOf } from './columns.js';
import {
  definitionLines,
  indexParts,
  readDefinition,
  userTriggers,
  type Definition,
  type MariadbTable,
} from './definition.js';
import { describeForeignKey, foreignKeysOn, withUpdateRule } from './foreign-keys.js';

const WRITABLE_ENGINES = ['InnoDB', 'MyISAM', 'Aria', 'MEMORY', 'ROCKSDB', 'TokuDB'];

function parseIndexes(definition: Definition): Index[] {
  return [...indexParts(definition)].map(([name, parts]) => {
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
): Promise<MariadbTable | undefined> {
  const definition = await readDefinition(session, { schema: schema ?? server.currentSchema ?? '', name });
  if (!definition) return undefined;
  const { table: row, columns } = definition;
  const parsed = columns.map((column) => parseColumn(server, column));
  const isTable = ['BASE TABLE', 'SYSTEM VERSIONED'].includes(row.TABLE_TYPE);
  return {
    schema: row.TABLE_SCHEMA,
    name: row.TABLE_NAME,
    sql: quote(row.TABLE_SCHEMA, row.TABLE_NAME),
    columns: parsed,
    indexes: parseIndexes(definition),
    definition,
    estimatedRows: Number(row.TABLE_ROWS ?? 0),
    unreadable: isTable
      ? undefined
      : `is a ${row.TABLE_TYPE.toLowerCase()}. Name the table that holds the data`,
    unwritable: unwritable(server, row.ENGINE),
    nonTransactional: row.ENGINE === 'InnoDB' ? undefined : row.ENGINE,
    ...(await addingColumns(server, session, definition, parsed)),
  };
}

/** Whether SQL text has the name as a word. A match inside a string errs on the safe side. */
export function mentions(text: string, name: string): boolean {
  const escaped = name.replace(/[.*+?^${}()|[\]\\]/g, '\\$&').replace(/[`"]/g, '$&{1,2}');
  return new RegExp(`(?<![\\w$])${escaped}(?![\\w$])`, 'i').test(text);
}

export function generatedFrom(table: Table, lines: string[], columns: Column[]): string[] {
  return table.columns
    .filter((candidate, i) => {
      const expression = candidate.generated ? / AS \((.*)/.exec(lines[i] ?? '')?.[1] : undefined;
      return expression !== undefined && columns.some((column) => mentions(expression, column.name));
    })
    .map(({ name }) => `generated column ${name}`);
}

export const versioning = (lines: string[]): string[] =>
  lines.some((line) => /^\).* WITH SYSTEM VERSIONING/.test(line)) ? ['system versioning'] : [];

async function sideEffects(session: Session, table: Table, columns: Column[]): Promise<string[]> {
  const [lines, triggers, referrers] = await allOf([
    definitionLines(session, table),
    userTriggers(session, table),
    foreignKeysOn(session, 'parent', table, columns),
  ]);
  return [
    // From MariaDB 12, one trigger can have several events.
    ...triggers.filter(({ event }) => event.includes('UPDATE')).map(({ name }) => `trigger ${name}`),
    ...(await withUpdateRule(session, referrers, /CASCADE|SET/)).map(describeForeignKey),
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
    describeAll: (session, tables) =>
      allOf(tables.map(({ name, schema }) => describe(server, session, name, schema))),
    async signatures(session, { schema, name }) {
      const rows = await session.records(
        sql`SELECT COLUMN_NAME, COLUMN_TYPE, COLLATION_NAME, EXTRA FROM information_schema.COLUMNS
          WHERE TABLE_SCHEMA = ${schema} AND TABLE_NAME = ${name}`,
      );
      return new Map(rows.map((row) => [row.COLUMN_NAME, signatureOf(row)]));
    },
    ledgerSchemas: (session) =>
      session.texts(
        raw("SELECT TABLE_SCHEMA FROM information_schema.TABLES WHERE TABLE_NAME = 'colcodec_jobs'"),
      ),
    // A schema here is a database, and each has its own ledger.
    ledgerSchema: async (_, schema) => schema ?? server.currentSchema,
    sideEffects,
  };
}
