import type { Catalog, WantedTable } from '../../dialect/dialect.js';
import type { Column, Index, Table } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { sql, type Sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { quote } from '../core/server.js';
import { factsQuery, withFacts } from './column-facts.js';
import { columnsQuery, parseColumn, SIGNATURE } from './columns.js';
import { amongOids, isOneOf, oidOf, USER_TRIGGER, withPartitions } from './conditions.js';
import { readConstraints } from './constraints.js';
import { forEachName, forEachOid } from './each-relation.js';
import { ledgerSchema, ledgerSchemas, rivalLedger } from './ledgers.js';

const KINDS: Record<string, string> = {
  v: 'view',
  m: 'materialized view',
  f: 'foreign table',
  S: 'sequence',
};

function unreadable(row: Record<string, string>): string | undefined {
  if (row.kind !== 'r' && row.kind !== 'p')
    return `is a ${KINDS[row.kind] ?? 'relation of another kind'}. Name the table that holds the data`;
  if (row.secured === 't')
    return 'has row-level security, which could hide rows. Connect as its owner, or as a role with BYPASSRLS';
  if (row.kind === 'r' && row.children)
    return `is inherited by ${row.children}, so its key is not unique across its rows. Name each child table`;
  return undefined;
}

export const MAX_COLUMNS = 1600;
export const SYSTEM_COLUMNS = ['tableoid', 'xmin', 'cmin', 'xmax', 'cmax', 'ctid'];

function addColumnObstacle(row: Record<string, string>, added: Column[]): string | undefined {
  if (row.of_type) return `it takes its columns from the type ${row.of_type}. Add the column with ALTER TYPE`;
  if (added.some(({ name }) => name === '' || SYSTEM_COLUMNS.includes(name)))
    return 'PostgreSQL keeps that name for itself. Choose another';
  if (Number(row.width) + added.length > MAX_COLUMNS)
    return `PostgreSQL allows ${MAX_COLUMNS} columns, and counts those that were dropped. Convert in place`;
  return undefined;
}

const indexesQuery = (oid: Sql): Sql =>
  sql`SELECT c.relname AS name, i.indisprimary AS is_primary, i.indisunique AS is_unique,
        json_agg(a.attname ORDER BY k.n) AS columns,
        i.indisvalid AND i.indpred IS NULL AND i.indexprs IS NULL AND m.amname = 'btree' AND bool_and(o.opcdefault
          AND i.indcollation[k.n] = a.attcollation AND i.indoption[k.n] = i.indoption[0] AND i.indoption[0] IN (0, 3)) AS ordered
      FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_am m ON m.oid = c.relam
        CROSS JOIN generate_series(0, i.indnkeyatts - 1) k (n) JOIN pg_opclass o ON o.oid = i.indclass[k.n]
        JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[k.n]
      WHERE i.indrelid = ${oid}
      GROUP BY c.relname, i.indisprimary, i.indisunique, i.indisvalid, i.indpred IS NULL, i.indexprs IS NULL, m.amname ORDER BY 1`;

const parseIndex = (row: Record<string, string>): Index => ({
  name: row.name,
  primary: row.is_primary === 't',
  unique: row.is_unique === 't',
  columns: JSON.parse(row.columns) as string[],
  ordered: row.ordered === 't',
});

const relationQuery = (oid: Sql): Sql =>
  sql`SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind, c.relpersistence AS persistence,
        c.relnatts AS width, nullif(c.reloftype, 0)::regtype::text AS of_type,
        greatest(c.reltuples, 0)::bigint AS estimate, row_security_active(c.oid) AS secured,
        (SELECT string_agg(inhrelid::regclass::text, ', ') FROM pg_inherits WHERE inhparent = c.oid) AS children,
        CASE WHEN c.relispartition THEN pg_partition_root(c.oid)::text END AS root
      FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = ${oid}`;

function tableOf(row: Record<string, string>, columns: Column[], indexes: Index[]): Table {
  return {
    schema: row.schema,
    name: row.name,
    sql: quote(row.schema, row.name),
    columns,
    indexes,
    estimatedRows: Number(row.estimate),
    unreadable: unreadable(row),
    // The ledger knows rows by their table's name, so the same rows must not be converted under two.
    unwritable: row.root && `is a partition. Name ${row.root}, and pick the rows with --where`,
    hasPartitionTables: row.kind === 'p',
    addColumnCost: 'instant',
    addColumnObstacle: (added) => addColumnObstacle(row, added),
  };
}

async function describeAll(session: Session, names: WantedTable[]): Promise<(Table | undefined)[]> {
  const quoted = names.map(
    ({ schema, name }) => quote(...(schema === undefined ? [name] : [schema, name])).parts[0],
  );
  const rows = (await forEachName(session, quoted, relationQuery)).map(([row]) => row);
  const found = rows.filter((row) => row !== undefined);
  if (found.length === 0) return names.map(() => undefined);
  const oids = found.map(({ oid }) => oid);
  const ask = (query: (oid: Sql) => Sql): Promise<Records[]> => forEachOid(session, oids, query);
  const [columns, facts, indexes, constraints] = await allOf([
    ask(columnsQuery),
    ask(factsQuery),
    ask(indexesQuery),
    readConstraints(session, { on: amongOids(oids) }),
  ]);
  return rows.map((row) => {
    if (!row) return undefined;
    const i = found.indexOf(row);
    const own = constraints.filter(({ relationOid }) => relationOid === row.oid);
    return tableOf(
      row,
      columns[i].map((column) => withFacts(parseColumn(column), facts[i], own)),
      indexes[i].map(parseIndex),
    );
  });
}

async function sideEffects(session: Session, table: Table, columns: Column[]): Promise<string[]> {
  const cascading = (await readConstraints(session, { referringTo: withPartitions(table) }))
    .filter(
      ({ cascadesUpdates, parent }) =>
        cascadesUpdates && columns.some(({ name }) => parent.columns.includes(name)),
    )
    .map(({ name, relation }) => `foreign key ${name} of ${relation}`);
  // Bit 16 of tgtype is UPDATE. A trigger with a column list fires only for those columns.
  const others =
    await session.texts(sql`SELECT 'trigger ' || tgname FROM pg_trigger WHERE tgrelid IN ${withPartitions(table)} AND ${USER_TRIGGER} AND tgtype & 16 <> 0
        AND (tgattr = '' OR ${isOneOf(sql`tgrelid`, sql`ANY (tgattr)`, columns)})
      UNION SELECT 'rule ' || rulename FROM pg_rewrite WHERE ev_class = ${oidOf(table)} AND ev_type = '2'
      UNION SELECT 'generated column ' || g.attname FROM pg_attribute g
        JOIN pg_attrdef f ON f.adrelid = g.attrelid AND f.adnum = g.attnum
        JOIN pg_depend d ON (d.classid, d.objid, d.objsubid) IN (('pg_attrdef'::regclass, f.oid, 0), ('pg_class'::regclass, g.attrelid, g.attnum))
        WHERE g.attrelid = ${oidOf(table)} AND g.attgenerated <> '' AND d.refobjid = g.attrelid
          AND ${isOneOf(sql`d.refobjid`, sql`d.refobjsubid`, columns)}
      ORDER BY 1`);
  return [...new Set(cascading), ...others];
}

export const catalog: Catalog = {
  listTables: (session, schema) =>
    session.texts(
      sql`SELECT relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE nspname = ${schema} AND relkind IN ('r', 'p') AND NOT relispartition ORDER BY 1`,
    ),
  describe: async (session, name, schema) => (await describeAll(session, [{ name, schema }]))[0],
  describeAll,
  async signatures(session, table) {
    const rows = await session.records(
      sql`SELECT attname, ${SIGNATURE} AS signature FROM pg_attribute a
        WHERE attrelid = to_regclass(${table.sql.parts[0]}) AND attnum > 0 AND NOT attisdropped`,
    );
    return new Map(rows.map((row) => [row.attname, row.signature]));
  },
  ledgerSchemas,
  ledgerSchema,
  rivalLedger,
  sideEffects,
};
