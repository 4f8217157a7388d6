/** What a copy reads of the catalogue of MariaDB and MySQL. */
import type { CopyCatalog, SourceFacts, TargetFacts } from '../../dialect/copying.js';
import { hasServerCode } from '../../failure.js';
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { sql } from '../../sql.js';
import { definitionLines, definitionOf, userTriggers } from '../catalog/definition.js';
import { allForeignKeys } from '../catalog/foreign-keys.js';
import { hasGlobalPrivilege } from '../catalog/grants.js';
import { withTablesBehind } from '../catalog/tables-behind.js';
import { ER_TABLEACCESS_DENIED } from '../core/errors.js';
import { innodbTables, type MariadbServer } from '../core/server.js';
import { replication } from './replication.js';

/** InnoDB's number for each table, which TRUNCATE renews, by `schema/name`. Empty where the account may not read them. */
async function readInnodbIds(server: MariadbServer, session: Session): Promise<Map<string, string>> {
  if (!(await hasGlobalPrivilege(session, 'PROCESS'))) return new Map();
  const rows = await session.rows(sql`SELECT NAME, TABLE_ID FROM ${innodbTables(server)}`);
  return new Map(rows.map(([name, id]) => [String(name), String(id)]));
}

function storageOf(table: Table, innodbIds: Map<string, string>): string {
  const row = definitionOf(table).table;
  // Any ALTER TABLE renews the time, also the one that adds each day's partition.
  const created = /partitioned/.test(row.CREATE_OPTIONS) ? '' : (row.created ?? '');
  return `${created} ${innodbIds.get(`${table.schema}/${table.name}`) ?? ''}`;
}

const NAME = /`((?:[^`]|``)+)`|"((?:[^"]|"")+)"|([^\s,]+)/g;
const FOREIGN_KEY = /^CONSTRAINT .*? FOREIGN KEY \((.*?)\) REFERENCES .*\)([A-Z ]*),?$/;

/** From the table's own DDL, because information_schema hides a key's actions from an account that may only read. */
async function cascadedColumns(session: Session, table: Table): Promise<string[]> {
  // Each foreign key has an index.
  if (table.indexes.length === 0) return [];
  const lines = await definitionLines(session, table).catch((error: unknown) => {
    if (!hasServerCode(error, ER_TABLEACCESS_DENIED)) throw error;
  });
  // An account with rights on single columns may not see the DDL.
  if (!lines) return table.indexes.flatMap(({ columns }) => columns);
  return lines.flatMap((line) => {
    const [, columns = '', actions = ''] = FOREIGN_KEY.exec(line) ?? [];
    if (!/ SET |UPDATE CASCADE/.test(actions)) return [];
    return [...columns.matchAll(NAME)].map(
      ([, ticked, quoted, bare]) => ticked?.replaceAll('``', '`') ?? quoted?.replaceAll('""', '"') ?? bare,
    );
  });
}

/** The columns that take their default from a MariaDB sequence, each with that sequence's quoted name. */
export function sequencesOf(table: Table): [column: string, sequence: string][] {
  if (!table.columns.some((column) => column.family === 'integer' && column.default === null)) return [];
  return definitionOf(table).columns.flatMap(
    ({ COLUMN_NAME: name, COLUMN_DEFAULT: expression = '' }): [string, string][] => {
      const sequence = /^nextval\(((?:`(?:[^`]|``)+`\.?)+)\)$/.exec(expression)?.[1];
      return sequence === undefined ? [] : [[name, sequence]];
    },
  );
}

async function targetFacts(session: Session, table: Table): Promise<TargetFacts> {
  return {
    comment: definitionOf(table).table.TABLE_COMMENT,
    triggers: (await userTriggers(session, table)).map(({ body }) => body ?? ''),
    uniques: table.indexes.filter(({ unique }) => unique).map(({ columns }) => columns),
    sequenced: sequencesOf(table).map(([column]) => column),
    positions: Object.fromEntries(table.columns.map(({ name }, i) => [name, i])),
  };
}

/** One after the other, since a statement that the server refuses would take those behind it along. */
const forEach =
  <T>(ask: (session: Session, table: Table) => Promise<T>) =>
  async (session: Session, tables: Table[]): Promise<T[]> => {
    const answers: T[] = [];
    for (const table of tables) answers.push(await ask(session, table));
    return answers;
  };

export function createCopyCatalog(server: MariadbServer): CopyCatalog {
  // The server reads all tables to answer for one, so it is asked once in a run.
  let innodbIds: Map<string, string> | undefined;
  async function sourceFacts(session: Session, table: Table): Promise<SourceFacts> {
    if (definitionOf(table).table.TABLE_TYPE === 'VIEW') {
      const all = await withTablesBehind(session, [table]);
      return { isView: true, storage: all.flatMap(({ viewText }) => viewText ?? []).join('\n') };
    }
    return {
      isView: false,
      storage: storageOf(table, (innodbIds ??= await readInnodbIds(server, session))),
    };
  }
  return {
    sourceFacts: forEach(sourceFacts),
    cascadedColumns: forEach(cascadedColumns),
    targetFacts: forEach(targetFacts),
    foreignKeys: allForeignKeys,
    replication: (session) => replication(server, session),
  };
}
