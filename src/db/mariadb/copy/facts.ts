/** What a copy reads of the catalogue of MariaDB and MySQL. */
import type { CopyCatalog, ForeignKey, KeyEnd, SourceFacts, TargetFacts } from '../../dialect/copying.js';
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { userTriggers } from '../catalog/catalog.js';
import { hasGlobalPrivilege } from '../catalog/grants.js';
import { quote, type MariadbServer } from '../core/server.js';
import { replication } from './replication.js';

const which = (table: Table): Sql => sql`TABLE_SCHEMA = ${table.schema} AND TABLE_NAME = ${table.name}`;

/** InnoDB's number for each table, which TRUNCATE renews, by `schema/name`. Empty where the account may not read them. */
async function readInnodbIds(server: MariadbServer, session: Session): Promise<Map<string, string>> {
  if (!(await hasGlobalPrivilege(session, 'PROCESS'))) return new Map();
  const renamed = server.product === 'MySQL' && server.since({ mariadb: '0', mysql: '8' });
  const rows = await session.rows(
    raw(`SELECT NAME, TABLE_ID FROM information_schema.INNODB_${renamed ? '' : 'SYS_'}TABLES`),
  );
  return new Map(rows.map(([name, id]) => [String(name), String(id)]));
}

async function sourceFacts(
  session: Session,
  table: Table,
  innodbIds: Map<string, string>,
): Promise<SourceFacts> {
  const [row] = await session.records(
    sql`SELECT TABLE_TYPE AS type, CAST(CREATE_TIME AS CHAR) AS created, CREATE_OPTIONS AS options
      FROM information_schema.TABLES WHERE ${which(table)}`,
  );
  // Any ALTER TABLE renews the time, also the one that adds each day's partition.
  const created = /partitioned/.test(row.options) ? '' : (row.created ?? '');
  return {
    isView: row.type === 'VIEW',
    storage: `${created} ${innodbIds.get(`${table.schema}/${table.name}`) ?? ''}`,
  };
}

/** The columns that take their default from a MariaDB sequence, each with that sequence's quoted name. */
export async function sequencesOf(
  session: Session,
  table: Table,
): Promise<[column: string, sequence: string][]> {
  if (!table.columns.some((column) => column.family === 'integer' && column.default === null)) return [];
  const rows = await session.records(
    sql`SELECT COLUMN_NAME AS name, COLUMN_DEFAULT AS expression FROM information_schema.COLUMNS WHERE ${which(table)}`,
  );
  return rows.flatMap(({ name, expression = '' }): [string, string][] => {
    const sequence = /^nextval\(((?:`(?:[^`]|``)+`\.?)+)\)$/.exec(expression)?.[1];
    return sequence === undefined ? [] : [[name, sequence]];
  });
}

async function targetFacts(session: Session, table: Table): Promise<TargetFacts> {
  const [comment] = await session.texts(
    sql`SELECT TABLE_COMMENT FROM information_schema.TABLES WHERE ${which(table)}`,
  );
  return {
    comment,
    triggers: (await userTriggers(session, table)).map(({ body }) => body ?? ''),
    uniques: table.indexes.filter(({ unique }) => unique).map(({ columns }) => columns),
    sequenced: (await sequencesOf(session, table)).map(([column]) => column),
    positions: Object.fromEntries(table.columns.map(({ name }, i) => [name, i])),
  };
}

async function foreignKeys(session: Session): Promise<ForeignKey[]> {
  const rows = await session.rows(
    raw(`SELECT CONSTRAINT_NAME, TABLE_SCHEMA, TABLE_NAME, COLUMN_NAME,
        REFERENCED_TABLE_SCHEMA, REFERENCED_TABLE_NAME, REFERENCED_COLUMN_NAME
      FROM information_schema.KEY_COLUMN_USAGE WHERE REFERENCED_TABLE_NAME IS NOT NULL
        AND TABLE_SCHEMA NOT IN ('mysql', 'information_schema', 'performance_schema', 'sys') ORDER BY ORDINAL_POSITION`),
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

export function createCopyCatalog(server: MariadbServer): CopyCatalog {
  // The server reads all tables to answer for one, so it is asked once in a run.
  let innodbIds: Map<string, string> | undefined;
  return {
    sourceFacts: async (session, table) =>
      sourceFacts(session, table, (innodbIds ??= await readInnodbIds(server, session))),
    targetFacts,
    foreignKeys,
    replication: (session) => replication(server, session),
  };
}
