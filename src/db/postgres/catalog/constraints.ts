/** The one reader of pg_constraint. */
import type { KeyEnd, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { quote } from '../core/server.js';
import { oidOf } from './conditions.js';

const KINDS = {
  p: 'primary key',
  u: 'unique',
  x: 'exclusion',
  f: 'foreign key',
  c: 'check',
  n: 'not null',
  t: 'trigger',
} as const;

export interface Constraint {
  oid: string;
  schema: string;
  name: string;
  /** NOT NULL is a constraint from PostgreSQL 18 on. */
  kind: (typeof KINDS)[keyof typeof KINDS];
  /** The table or partition that has it, and the columns that it is on. */
  child: KeyEnd;
  /** That table's name, as the server shows it to this session. */
  relation: string;
  relationOid: string;
  /** What a foreign key refers to. */
  parent: KeyEnd;
  /** It is a partition's share of another constraint. */
  isInherited: boolean;
  isValid: boolean;
  isDeferrable: boolean;
  isDeferred: boolean;
  /** The account has the rights of the table's owner. */
  isOwned: boolean;
  /** An update of the parent changes the rows that refer to it. */
  cascadesUpdates: boolean;
  /** A delete of the parent sets the columns of the rows that refer to it. */
  setsOnDelete: boolean;
  /** Of the actions on a delete, only NO ACTION can wait for the commit. */
  mayDeferDeletes: boolean;
  /** The oid of its index. */
  index: string;
  comment?: string;
}

/** Each of these is a bracketed list or query of relations. With both, a constraint needs to meet only one. */
interface Scope {
  on?: Sql;
  referringTo?: Sql;
}

const nameOf = (oid: string): string =>
  `(SELECT ARRAY[nspname, relname] FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = ${oid})`;

const endOf = (relation: string, numbers: string): Sql =>
  raw(`json_build_array(${nameOf(relation)}, ${nameOf(`coalesce(pg_partition_root(${relation})::oid, ${relation})`)},
    ARRAY(SELECT attname FROM unnest(${numbers}) WITH ORDINALITY u (number, place)
      JOIN pg_attribute ON attrelid = ${relation} AND attnum = number ORDER BY place))`);

function parseEnd(json: string): KeyEnd {
  const [own, root, columns] = JSON.parse(json) as [string[] | null, string[] | null, string[]];
  const [schema, name] = root ?? [];
  return { table: { schema, name }, sql: quote(...(own ?? [])), columns };
}

/** Leaves out one that is NOT ENFORCED, as PostgreSQL 18 allows, since it neither checks nor cascades. */
export async function readConstraints(
  session: Session,
  scope: Scope | 'all foreign keys',
): Promise<Constraint[]> {
  const conditions =
    typeof scope === 'string'
      ? [sql`contype = 'f'`]
      : [
          scope.on && sql`conrelid IN ${scope.on}`,
          scope.referringTo && sql`confrelid IN ${scope.referringTo}`,
        ];
  const rows = await session.records(
    sql`SELECT k.oid, nspname, conname, contype, conrelid, conrelid::regclass::text AS relation, conparentid, convalidated,
        condeferrable, condeferred, confupdtype, confdeltype, conindid, pg_has_role(relowner, 'USAGE') AS owned,
        obj_description(k.oid, 'pg_constraint') AS comment,
        ${endOf('k.conrelid', 'k.conkey')} AS child, ${endOf('k.confrelid', 'k.confkey')} AS parent
      FROM pg_constraint k JOIN pg_class t ON t.oid = conrelid JOIN pg_namespace s ON s.oid = connamespace
      WHERE (${join(
        conditions.filter((each) => each !== undefined),
        ' OR ',
      )})
        AND to_jsonb(k) ->> 'conenforced' IS DISTINCT FROM 'false' ORDER BY k.oid`,
  );
  return rows.map((row) => ({
    oid: row.oid,
    schema: row.nspname,
    name: row.conname,
    kind: KINDS[row.contype as keyof typeof KINDS],
    child: parseEnd(row.child),
    relation: row.relation,
    relationOid: row.conrelid,
    parent: parseEnd(row.parent),
    isInherited: row.conparentid !== '0',
    isValid: row.convalidated === 't',
    isDeferrable: row.condeferrable === 't',
    isDeferred: row.condeferred === 't',
    isOwned: row.owned === 't',
    cascadesUpdates: 'cnd'.includes(row.confupdtype),
    setsOnDelete: 'nd'.includes(row.confdeltype),
    mayDeferDeletes: row.confdeltype === 'a',
    index: row.conindid,
    comment: row.comment,
  }));
}

/** The table's own, without those of its partitions. */
export const constraintsOf = (session: Session, table: Pick<Table, 'sql'>): Promise<Constraint[]> =>
  readConstraints(session, { on: sql`(${oidOf(table)})` });

/** For a comparison such as `oid <> ALL (…)`. */
export const oidsOf = (constraints: Constraint[]): Sql =>
  sql`${`{${constraints.map(({ oid }) => oid).join()}}`}::text::oid[]`;

/** Whether an index of its own upholds a constraint of this kind. */
export const hasIndex = (kind: Constraint['kind']): boolean =>
  ['primary key', 'unique', 'exclusion'].includes(kind);
