/** The shadow's copies of the indexes on a column, those of partitions included. */
import {
  twinName,
  type CarriedIndex,
  type SwapColumns,
  type SwapParts,
  type Twins,
} from '../../dialect/swapping.js';
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { NOTHING, raw, sql, type Sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { withPartitions } from '../catalog/conditions.js';
import { hasIndex, readConstraints, type Constraint } from '../catalog/constraints.js';
import { outsideTransaction } from '../core/ddl.js';
import { holdOffMaintenance, lockTable } from '../core/locks.js';
import { literal, quote } from '../core/server.js';
import { twinDefinition } from './index-definition.js';

type Row = Record<string, string>;

interface PostgresIndex extends CarriedIndex {
  row: Row;
  /** The one that it upholds. */
  constraint?: Constraint;
  /** The twin of the partitioned index of which this one is a part. */
  parent?: PostgresIndex;
  /** The twin, if it was begun. */
  begun?: Row;
}

/** A partitioned index comes before its parts. `uses` holds the names of all columns that an index has anywhere. */
function readIndexes(session: Session, table: Table, column = ''): Promise<Row[]> {
  return session.records(
    sql`SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind, i.indrelid::regclass::text AS relation,
        pg_get_indexdef(c.oid) AS definition, quote_ident(${column}) AS column, s.spcname AS tablespace, h.inhparent AS parent,
        i.indisunique AS is_unique, i.indisvalid AS valid, i.indisclustered AS clustered, i.indisreplident AS identity,
        obj_description(c.oid, 'pg_class') AS comment, current_setting('server_version_num') AS version,
        (SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = c.oid) AS fields,
        (SELECT coalesce(json_agg(attname), '[]') FROM pg_attribute WHERE attrelid = i.indrelid AND attnum > 0 AND (attnum = ANY (i.indkey)
          OR attnum IN (SELECT refobjsubid FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND refobjid = i.indrelid))) AS uses
      FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid JOIN pg_namespace n ON n.oid = c.relnamespace
        LEFT JOIN pg_tablespace s ON s.oid = c.reltablespace LEFT JOIN pg_inherits h ON h.inhrelid = c.oid
        WHERE i.indrelid IN ${withPartitions(table)}
      ORDER BY (SELECT count(*) FROM pg_partition_ancestors(i.indrelid)), c.relname`,
  );
}

function refusalOf(
  row: Row,
  constraint: Constraint | undefined,
  { shadow }: SwapColumns,
  partitioned: boolean,
): string | undefined {
  const unique = row.is_unique === 't';
  if (constraint?.kind === 'primary key') return 'it is the primary key';
  if (constraint?.kind === 'exclusion') return 'it is an exclusion constraint';
  if (row.identity === 't') return 'it is the replica identity';
  if (row.valid === 'f') return 'it is invalid, or still being built';
  if (unique && / NULLS NOT DISTINCT/.test(row.definition))
    return 'it takes NULLs as equal, and the shadow starts as NULL';
  if (constraint && row.kind === 'I')
    return 'a partitioned table cannot take a constraint from a finished index';
  if (unique && partitioned && Number(row.version) < 130_000)
    return 'on a partitioned table, a unique index needs a BEFORE trigger, which came with PostgreSQL 13';
  const twin = twinDefinition(row.definition, row.column, shadow);
  return typeof twin === 'string' ? twin : undefined;
}

async function list(session: Session, columns: SwapColumns): Promise<PostgresIndex[]> {
  const { table } = columns.target;
  const [rows, constraints] = await allOf([
    readIndexes(session, table, columns.column.name),
    readConstraints(session, { on: withPartitions(table) }),
  ]);
  const partitioned = rows.some(({ kind }) => kind === 'I');
  const indexes: PostgresIndex[] = [];
  for (const row of rows) {
    const uses = JSON.parse(row.uses) as string[];
    if (!uses.includes(columns.column.name)) continue;
    const parent = indexes.find((index) => index.row.oid === row.parent);
    const name = twinName(columns.names, row.definition);
    // A partition that is added later gets its part of a twin from the server, under a name of the server's.
    const siblings = rows.filter(({ relation }) => relation === row.relation);
    const begun =
      siblings.find((other) => parent?.begun && other.parent === parent.begun.oid) ??
      siblings.find((other) => other.name === name);
    const constraint = constraints.find(({ kind, index }) => hasIndex(kind) && index === row.oid);
    indexes.push({
      row,
      constraint,
      parent,
      begun,
      name: row.name,
      twin: begun?.name ?? name,
      unique: row.is_unique === 't',
      others: uses.filter((other) => other !== columns.column.name),
      // A partitioned index is valid once all its parts are attached.
      built:
        begun !== undefined &&
        (begun.valid === 't' || row.kind === 'I') &&
        begun.parent === parent?.begun?.oid,
      refusal: refusalOf(row, constraint, columns, partitioned),
    });
  }
  return indexes;
}

async function build(session: Session, parts: SwapParts, { twin }: CarriedIndex): Promise<void> {
  // This also waits for a build that a killed process has left running.
  await holdOffMaintenance(session, parts.target.table);
  const index = (await list(session, parts)).find((each) => each.twin === twin);
  const definition = index && twinDefinition(index.row.definition, index.row.column, parts.shadow);
  if (!index || index.built || typeof definition !== 'object') return;
  const { row, begun, parent } = index;
  const qualified = quote(row.schema, twin);
  if (begun?.valid === 'f' && row.kind !== 'I')
    await outsideTransaction(session, sql`DROP INDEX CONCURRENTLY ${qualified}`);
  const create = (how: string, only: string): Sql =>
    sql`CREATE ${raw(index.unique ? 'UNIQUE ' : '')}INDEX ${raw(how)} ${quote(twin)} ON ${raw(only)} ${raw(row.relation)} ${raw(definition.body)}
      ${row.tablespace ? sql`TABLESPACE ${quote(row.tablespace)}` : NOTHING} ${raw(definition.predicate)}`;
  if (row.kind === 'I' && !begun) await session.run(create('', 'ONLY'));
  else if (row.kind !== 'I' && begun?.valid !== 't')
    await outsideTransaction(session, create('CONCURRENTLY', ''));
  if (!parent) return;
  await session.run(raw("SET LOCAL lock_timeout = '300ms'"));
  await session.run(sql`ALTER INDEX ${quote(parent.row.schema, parent.twin)} ATTACH PARTITION ${qualified}`);
}

/** Under the table's lock: drops each index, and gives its twin its name, its constraint and its comments. */
export async function exchangeIndexes(session: Session, parts: SwapParts): Promise<void> {
  const { column, shadow } = parts;
  const indexes = await list(session, parts);
  for (const { row, constraint } of indexes.filter(({ parent }) => !parent)) {
    await session.run(
      constraint
        ? sql`ALTER TABLE ${raw(row.relation)} DROP CONSTRAINT ${quote(row.name)}`
        : sql`DROP INDEX ${quote(row.schema, row.name)}`,
    );
  }
  for (const { row, constraint, twin, begun, parent } of indexes) {
    const [table, name] = [raw(row.relation), quote(row.name)];
    const deferral = `${constraint?.isDeferrable ? 'DEFERRABLE' : ''} ${constraint?.isDeferred ? 'INITIALLY DEFERRED' : ''}`;
    const statements = [
      sql`ALTER INDEX ${quote(row.schema, twin)} RENAME TO ${name}`,
      // An index has names of its own for its columns. Its parts follow it.
      !parent &&
        (begun ?? row).fields.includes(JSON.stringify((begun ? shadow : column).name)) &&
        sql`ALTER TABLE ${quote(row.schema, row.name)} RENAME ${shadow.sql} TO ${column.sql}`,
      constraint &&
        sql`ALTER TABLE ${table} ADD CONSTRAINT ${name} UNIQUE USING INDEX ${name} ${raw(deferral)}`,
      row.clustered === 't' && sql`ALTER TABLE ${table} CLUSTER ON ${name}`,
      row.comment && sql`COMMENT ON INDEX ${quote(row.schema, row.name)} IS ${literal(row.comment)}`,
      constraint?.comment && sql`COMMENT ON CONSTRAINT ${name} ON ${table} IS ${literal(constraint.comment)}`,
    ];
    for (const statement of statements) if (statement) await session.run(statement);
  }
}

export const twins: Twins = {
  list,
  build,
  rename: async () => {},

  async prune(session, table, names, keep) {
    for (const { schema, name, parent } of await readIndexes(session, table)) {
      if (parent || !name.startsWith(names.index) || keep.some(({ twin }) => twin === name)) continue;
      await lockTable(session, table);
      await session.run(sql`DROP INDEX ${quote(schema, name)}`);
    }
  },
};
