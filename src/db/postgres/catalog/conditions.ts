/** Pieces of SQL that queries of the catalogue share. */
import { namesOf, type Column, type Table } from '../../schema.js';
import { join, sql, type Sql } from '../../sql.js';

export const oidOf = (table: Pick<Table, 'sql'>): Sql => sql`${table.sql.parts[0]}::regclass`;

/** The relation and its partitions. */
export const partitionTree = (oid: Sql): Sql =>
  sql`(SELECT ${oid}::regclass UNION SELECT relid FROM pg_partition_tree(${oid}))`;

export const withPartitions = (table: Pick<Table, 'sql'>): Sql => partitionTree(oidOf(table));

/** A condition: column number `number` of relation `relation` is one of these. */
export function isOneOf(relation: Sql, number: Sql, columns: Column[]): Sql {
  return sql`EXISTS (SELECT FROM pg_attribute a WHERE a.attrelid = ${relation} AND a.attnum = ${number}
    AND a.attname::text IN (${join(namesOf(columns))}))`;
}

export const USER_TRIGGER = sql`NOT tgisinternal AND tgenabled IN ('O', 'A') AND left(tgname, 9) <> 'colcodec_'`;

/** A bracketed list, which no oid matches if it is empty. */
export const amongOids = (oids: string[]): Sql =>
  sql`(${join([0, ...oids.map(Number)].map((oid) => sql`${oid}::oid`))})`;
