import type { Column, Keyed } from '../schema.js';
import type { Session } from '../session.js';
import { sql } from '../sql.js';
import { family, isOneOf, oidOf, USER_TRIGGER } from './catalog.js';

export function dependents(session: Session, { table }: Keyed, column: Column): Promise<string[]> {
  // The column's own default is carried over, and so is its NOT NULL, which is a constraint from PostgreSQL 18 on.
  return session.texts(
    sql`SELECT regexp_replace(pg_describe_object(d.classid, d.objid, d.objsubid), '^rule _RETURN on ', '') FROM pg_depend d
        WHERE d.refclassid = 'pg_class'::regclass AND d.refobjid IN ${family(table)} AND ${isOneOf(sql`d.refobjid`, sql`d.refobjsubid`, [column])}
          AND NOT (d.classid = 'pg_attrdef'::regclass AND d.objid IN (SELECT oid FROM pg_attrdef WHERE adrelid = d.refobjid AND adnum = d.refobjsubid))
          AND NOT (d.classid = 'pg_constraint'::regclass AND d.objid IN (SELECT oid FROM pg_constraint WHERE contype = 'n'))
          AND NOT (d.classid = 'pg_trigger'::regclass AND d.objid IN (SELECT oid FROM pg_trigger WHERE left(tgname, 9) = 'colcodec_'))
      UNION SELECT 'a column grant to ' || (aclexplode(attacl)).grantee::regrole FROM pg_attribute
        WHERE attrelid = ${oidOf(table)} AND attname = ${column.name}
      UNION SELECT 'domain ' || typname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        WHERE attrelid = ${oidOf(table)} AND attname = ${column.name} AND typtype = 'd'
      UNION SELECT 'parent table ' || inhparent::regclass FROM pg_inherits WHERE inhrelid = ${oidOf(table)}
      UNION SELECT 'trigger ' || tgname FROM pg_trigger JOIN pg_proc p ON p.oid = tgfoid
        WHERE tgrelid IN ${family(table)} AND ${USER_TRIGGER} AND prosrc ~* ${`(new|old)\\."?${column.name.replace(/\W/g, '\\$&')}(\\W|$)`}
      ORDER BY 1`,
  );
}
