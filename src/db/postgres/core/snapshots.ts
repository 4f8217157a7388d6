import type { Snapshots } from '../../dialect/snapshots.js';
import type { Session } from '../../session.js';
import { raw, sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { oidOf } from '../catalog/conditions.js';

/** No transaction that the snapshot counts as unfinished is older than this. */
const OLDEST_UNSEEN = 'txid_snapshot_xmin(txid_current_snapshot())';
const ITS_AGE = `age((${OLDEST_UNSEEN} % 4294967296)::text::xid)`;

/** Whether a row of the catalogue, which the snapshot still sees, has been changed or deleted since. */
const isOutdated = (row: string): string =>
  `CASE WHEN ${row}.xmax::text = '0' THEN false WHEN age(${row}.xmax) <= ${ITS_AGE}
    THEN txid_status(${OLDEST_UNSEEN} + ${ITS_AGE} - age(${row}.xmax)) = 'committed' END`;

const hasOutdated = (catalogue: string, condition: string): string =>
  `EXISTS (SELECT FROM ${catalogue} x WHERE ${condition} AND ${isOutdated('x')} OFFSET 0)`;

const FUNCTIONS_OF_VIEW = `ARRAY(SELECT refobjid FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass
  AND objid = r.oid AND refclassid = 'pg_proc'::regclass WHERE ev_class = c.oid)`;

/**
 * A query of the catalogue sees it as the snapshot has it, while the planner and these functions see it as it is now. The
 * session's locks name each table that it has just read, also through a view or a subquery. Of a table's own row only the
 * file and the name count, since a GRANT changes that row too. Attaching a table to a parent changes its columns' rows.
 */
const CHANGED_TABLE =
  raw(`SELECT l.relation::regclass::text FROM pg_locks l LEFT JOIN pg_class c ON c.oid = l.relation
  WHERE l.pid = pg_backend_pid() AND l.relation >= 16384 AND CASE
    WHEN c.oid IS NULL THEN pg_get_indexdef(l.relation) IS NULL
    WHEN c.relkind IN ('i', 'I') THEN false
    ELSE c.relfilenode <> coalesce(pg_relation_filenode(c.oid), 0)
      OR ARRAY[(SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace), c.relname]::text[]
        <> (pg_identify_object_as_address('pg_class'::regclass, c.oid, 0)).object_names COLLATE "C"
      OR ${hasOutdated('pg_attribute', 'attrelid = c.oid')}
      OR c.relhassubclass AND ${hasOutdated('pg_inherits', 'inhparent = c.oid')}
      OR c.relkind = 'v' AND (${hasOutdated('pg_rewrite', 'ev_class = c.oid')}
        OR ${hasOutdated('pg_proc', `x.oid = ANY (${FUNCTIONS_OF_VIEW})`)})
      OR ${hasOutdated('pg_enum', 'true')}
    END`);

const SAVEPOINT = raw('SAVEPOINT colcodec_snapshot');

/** Frees the read's locks on tables, and keeps the snapshot. */
const letGo = async (session: Session): Promise<void> =>
  void (await session.run(sql`ROLLBACK TO ${SAVEPOINT}`));

export const snapshots: Snapshots = {
  locksSources: false,
  async start(session) {
    // The planner would pass over a child table for a CHECK that is newer than the snapshot's rows.
    await allOf([session.run(raw('SET LOCAL constraint_exclusion = off')), session.run(SAVEPOINT)]);
  },
  endRead: async (session) => (await allOf([session.texts(CHANGED_TABLE), letGo(session)]))[0][0],
  recover: letGo,
  async awaitedTable(session, { name }) {
    const [table] = await session.texts(
      sql`SELECT relation::regclass::text FROM pg_locks WHERE CASE WHEN NOT granted AND locktype = 'relation'
        THEN ${parseInt(name)} = ANY (pg_blocking_pids(pid)) END`,
    );
    return table;
  },
  async whyLeftOut(session, table) {
    const [foreign] = await session.texts(
      sql`WITH RECURSIVE used (id) AS (SELECT ${oidOf(table)}::oid UNION SELECT next FROM used, LATERAL (
          SELECT inhrelid FROM pg_inherits WHERE inhparent = id UNION ALL
          SELECT refobjid FROM pg_rewrite r JOIN pg_class v ON v.oid = ev_class AND relkind = 'v'
            JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass
          WHERE ev_class = id) AS n (next))
        SELECT ftrelid::regclass::text FROM pg_foreign_table WHERE ftrelid IN (SELECT id FROM used)`,
    );
    return foreign && `${foreign} is a foreign table`;
  },
};
