/** What a column's type does not tell: how it sorts, whether its NOT NULL holds, and what its encoding lets in. */
import type { Column } from '../../schema.js';
import type { Records } from '../../session.js';
import { sql, type Sql } from '../../sql.js';
import type { Constraint } from './constraints.js';

/** The catalogue's columns for a locale differ from release to release, so they are read through JSON. */
export const factsQuery = (relation: Sql): Sql =>
  sql`SELECT a.attname AS name, getdatabaseencoding() AS encoding,
      (SELECT concat_ws(' ', c.collname, CASE WHEN NOT c.collisdeterministic THEN 'nondeterministic' END,
          coalesce(j->>'colllocale', j->>'colliculocale', j->>'collcollate', j->>'datlocale', j->>'daticulocale', j->>'datcollate'),
          coalesce(j->>'collicurules', j->>'daticurules'))
        FROM pg_collation c, pg_database d, LATERAL (SELECT CASE WHEN c.collprovider = 'd' THEN to_jsonb(d) ELSE to_jsonb(c) END) x (j)
        WHERE c.oid = a.attcollation AND d.datname = current_database()) AS collation,
      (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum
        WHERE enumtypid IN (a.atttypid, (SELECT typbasetype FROM pg_type WHERE oid = a.atttypid))) AS labels
    FROM pg_attribute a WHERE a.attrelid = ${relation} AND a.attnum > 0 AND NOT a.attisdropped`;

function sortedBy(
  { base, family }: Column,
  { collation, labels }: Record<string, string>,
): string | undefined {
  // citext, char(n) and the types that have no family each compare in a way of their own.
  const type =
    family === 'other' || (family === 'text' && !/^(text|character varying)$/.test(base)) ? base : undefined;
  return [type, collation?.replace(/utf-?8/gi, 'utf8'), labels].filter(Boolean).join(' ') || undefined;
}

export function withFacts(column: Column, rows: Records, constraints: Constraint[]): Column {
  const facts = rows.find(({ name }) => name === column.name) ?? {};
  return {
    ...column,
    sortedBy: sortedBy(column, facts),
    // From PostgreSQL 18, a NOT NULL that is NOT VALID leaves the NULLs that were there.
    nullable:
      column.nullable ||
      constraints.some(
        ({ kind, isValid, child }) => kind === 'not null' && !isValid && child.columns[0] === column.name,
      ),
    // SQL_ASCII knows no characters, so varchar(n) holds n bytes.
    ...(facts.encoding === 'SQL_ASCII' &&
      column.family === 'text' && { unchecked: true, maxBytes: column.maxChars }),
  };
}
