/** What a copy reads of PostgreSQL's catalogue. */
import type { CopyCatalog, Replication, SourceFacts, TargetFacts } from '../../dialect/copying.js';
import type { ForeignKey, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { amongOids, partitionTree, USER_TRIGGER } from '../catalog/conditions.js';
import { readConstraints } from '../catalog/constraints.js';
import { forEachName } from '../catalog/each-relation.js';

const parse = <T>(json: string | undefined, absent: T): T => (json ? (JSON.parse(json) as T) : absent);

const quotedNames = (tables: Table[]): string[] => tables.map((table) => table.sql.parts[0]);

/**
 * A relation's file bears its oid until it is rewritten, so a new partition changes nothing here. Each REFRESH rewrites
 * a materialized view, which only its query can make another.
 */
const sourceQuery = (
  oid: Sql,
): Sql => sql`WITH RECURSIVE views (id) AS (SELECT ${oid} UNION SELECT v.oid FROM views
        JOIN pg_rewrite r ON ev_class = id
        JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass
        JOIN pg_class v ON v.oid = refobjid AND v.relkind IN ('v', 'm'))
      SELECT relkind IN ('v', 'm', 'f') AS is_view, CASE WHEN relkind IN ('v', 'm')
        THEN (SELECT string_agg(pg_get_viewdef(id), '' ORDER BY pg_get_viewdef(id)) FROM views) ELSE
        concat_ws(' ', oid, relnatts, (SELECT string_agg(p.relfilenode::text, ',' ORDER BY p.oid) FROM pg_class p
          WHERE p.oid IN ${partitionTree(oid)} AND p.relfilenode NOT IN (0, p.oid))) END AS storage
      FROM pg_class WHERE oid = ${oid}`;

async function sourceFacts(session: Session, tables: Table[]): Promise<SourceFacts[]> {
  const answers = await forEachName(session, quotedNames(tables), sourceQuery);
  return answers.map(([row]) => ({ isView: row.is_view === 't', storage: row.storage }));
}

async function cascadedColumns(session: Session, tables: Table[]): Promise<string[][]> {
  const trees = await forEachName(
    session,
    quotedNames(tables),
    (oid) => sql`SELECT id::oid FROM ${partitionTree(oid)} AS tree (id)`,
  );
  const oids = trees.map((rows) => rows.map(({ id }) => id));
  const constraints = await readConstraints(session, { on: amongOids(oids.flat()) });
  const cascading = constraints.filter(
    ({ cascadesUpdates, setsOnDelete }) => cascadesUpdates || setsOnDelete,
  );
  return oids.map((own) =>
    cascading.flatMap(({ relationOid, child }) => (own.includes(relationOid) ? child.columns : [])),
  );
}

/** The table's integer and decimal columns, each with the sequence of its identity or its default. */
export function sequencesOf(oid: Sql): Sql {
  return sql`SELECT a.attname, s.seqrelid, s.seqincrement, s.seqmin, s.seqmax FROM (
      SELECT refobjsubid AS attnum, objid AS sequence FROM pg_depend
        WHERE refclassid = 'pg_class'::regclass AND refobjid = ${oid} AND classid = 'pg_class'::regclass AND deptype = 'i'
      UNION SELECT f.adnum, d.refobjid FROM pg_attrdef f
        JOIN pg_depend d ON d.classid = 'pg_attrdef'::regclass AND d.objid = f.oid AND d.refclassid = 'pg_class'::regclass
        WHERE f.adrelid = ${oid} AND pg_get_expr(f.adbin, f.adrelid) ~ '^[(]*nextval[(]') used
    JOIN pg_sequence s ON s.seqrelid = used.sequence
    JOIN pg_attribute a ON a.attrelid = ${oid} AND a.attnum = used.attnum
    JOIN pg_type t ON t.oid = a.atttypid AND t.typcategory = 'N'`;
}

const targetQuery = (oid: Sql): Sql =>
  sql`SELECT obj_description(${oid}, 'pg_class') AS comment,
      (SELECT json_agg(code) FROM (
        SELECT (SELECT prosrc FROM pg_proc WHERE oid = tgfoid) AS code FROM pg_trigger WHERE tgrelid IN ${partitionTree(oid)} AND ${USER_TRIGGER}
        UNION ALL SELECT pg_get_ruledef(oid) FROM pg_rewrite WHERE ev_class = ${oid}) t) AS triggers,
      (SELECT json_agg(ARRAY(SELECT attname FROM pg_attribute a WHERE a.attrelid = i.indrelid AND a.attnum > 0
          AND (a.attnum = ANY (i.indkey[0:i.indnkeyatts - 1]) OR i.indexprs IS NOT NULL AND a.attnum IN (SELECT refobjsubid FROM pg_depend
            WHERE classid = 'pg_class'::regclass AND objid = i.indexrelid AND refobjid = i.indrelid))))
        FROM pg_index i WHERE i.indrelid IN ${partitionTree(oid)} AND (i.indisunique OR i.indisexclusion)) AS uniques,
      (SELECT json_agg(attname) FROM (${sequencesOf(oid)}) s) AS sequenced,
      (SELECT json_object_agg(attname, attnum) FROM pg_attribute WHERE attrelid = ${oid} AND attnum > 0) AS positions`;

async function targetFacts(session: Session, tables: Table[]): Promise<TargetFacts[]> {
  return (await forEachName(session, quotedNames(tables), targetQuery)).map(([row]) => ({
    comment: row.comment,
    triggers: parse(row.triggers, []),
    uniques: parse(row.uniques, []),
    sequenced: parse(row.sequenced, []),
    positions: parse(row.positions, {}),
  }));
}

async function foreignKeys(session: Session): Promise<ForeignKey[]> {
  return (await readConstraints(session, 'all foreign keys')).filter(({ isInherited }) => !isInherited);
}

/**
 * A standby has its primary's system identifier. So has a restored backup, which is on a timeline of its own. A
 * standby's timeline lags after a failover, so a primary that has any standby leads every timeline.
 */
async function replication(session: Session): Promise<Replication> {
  const [allowed] = await session.texts(
    raw(`SELECT has_function_privilege('pg_control_system()', 'EXECUTE')
      AND has_function_privilege('pg_control_checkpoint()', 'EXECUTE')`),
  );
  const [system, timeline] =
    allowed === 't'
      ? [
          '(SELECT system_identifier FROM pg_control_system())',
          '(SELECT timeline_id FROM pg_control_checkpoint())',
        ]
      : ['NULL::int', 'NULL::int'];
  const [row] = await session.records(
    raw(`SELECT ${system} AS system, ${timeline} AS timeline, pg_is_in_recovery() AS standby,
        EXISTS (SELECT FROM pg_stat_replication) AS followed, oid || ' ' || datname AS database
      FROM pg_database WHERE datname = current_database()`),
  );
  const anyTimeline = `${row.system ?? ''} ${row.database}`;
  const own = `${anyTimeline} ${row.timeline ?? ''}`;
  if (row.standby === 't') return { leads: [], follows: [anyTimeline, own] };
  return { leads: row.followed === 't' ? [anyTimeline] : [own], follows: [] };
}

export const copyCatalog: CopyCatalog = {
  sourceFacts,
  cascadedColumns,
  targetFacts,
  foreignKeys,
  replication,
};
