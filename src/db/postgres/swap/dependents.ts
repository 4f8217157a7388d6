/** What uses a column, each as a phrase. */
import type { Column, Keyed, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { isOneOf, oidOf, USER_TRIGGER, withPartitions } from '../catalog/conditions.js';
import { hasIndex, oidsOf, readConstraints } from '../catalog/constraints.js';

/** The rows `d` of pg_depend on the column, other than those of colcodec's own triggers. */
function recorded(table: Table, column: Column): Sql {
  return sql`SELECT regexp_replace(pg_describe_object(d.classid, d.objid, d.objsubid), '^rule _RETURN on ', '') FROM pg_depend d
    WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid IN ${withPartitions(table)} AND ${isOneOf(sql`d.refobjid`, sql`d.refobjsubid`, [column])}
      AND NOT (d.classid = 'pg_trigger'::regclass AND d.objid IN (SELECT oid FROM pg_trigger WHERE left(tgname, 9) = 'colcodec_'))`;
}

/** What the server would not drop along with the column. */
export function blockers(session: Session, table: Table, column: Column): Promise<string[]> {
  return session.texts(
    sql`${recorded(table, column)} GROUP BY d.classid, d.objid, d.objsubid HAVING bool_and(d.deptype = 'n') ORDER BY 1`,
  );
}

export async function dependents(session: Session, { table }: Keyed, column: Column): Promise<string[]> {
  const carried = (await readConstraints(session, { on: withPartitions(table) })).filter(
    ({ kind, isValid }) => isValid && (kind === 'not null' || hasIndex(kind)),
  );
  const defaultOf = (alias: string): Sql =>
    sql`(SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = ${raw(alias)}.attrelid AND adnum = ${raw(alias)}.attnum)`;
  // The column's indexes and its own default are carried over, and so is its NOT NULL, which is a constraint from
  // PostgreSQL 18 on.
  return session.texts(
    sql`${recorded(table, column)}
          AND NOT (d.classid = 'pg_attrdef'::regclass AND d.objid IN (SELECT oid FROM pg_attrdef WHERE adrelid = d.refobjid AND adnum = d.refobjsubid))
          AND NOT (d.classid = 'pg_constraint'::regclass AND d.objid = ANY (${oidsOf(carried)}))
          AND NOT (d.classid = 'pg_class'::regclass AND d.objid IN (SELECT indexrelid FROM pg_index WHERE indrelid = d.refobjid))
      UNION SELECT 'domain ' || typname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        WHERE attrelid = ${oidOf(table)} AND attname = ${column.name} AND typtype = 'd'
      UNION SELECT 'parent table ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = ${oidOf(table)}
      UNION SELECT CASE WHEN part.attnotnull > whole.attnotnull THEN 'the NOT NULL' ELSE 'the default' END || ' of partition ' || part.attrelid::regclass
        FROM pg_attribute whole JOIN pg_attribute part USING (attname)
        WHERE whole.attrelid = ${oidOf(table)} AND part.attrelid IN ${withPartitions(table)} AND attname = ${column.name}
          AND (part.attnotnull > whole.attnotnull OR part.atthasdef AND ${defaultOf('part')} IS DISTINCT FROM ${defaultOf('whole')})
      UNION SELECT 'trigger ' || tgname FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
        WHERE tgrelid IN ${withPartitions(table)} AND ${USER_TRIGGER}
          AND (prosrc ~* ${`(new|old)\\."?${column.name.replace(/\W/g, '\\$&')}(\\W|$)`}
            OR position(decode('00', 'hex') || convert_to(${column.name}, getdatabaseencoding()) || decode('00', 'hex') IN decode('00', 'hex') || tgargs) > 0)
      ORDER BY 1`,
  );
}
