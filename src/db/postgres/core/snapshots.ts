import type { Snapshots } from '../../dialect/snapshots.js';
import type { Session } from '../../session.js';
import { raw, sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { oidOf } from '../catalog/conditions.js';

/** The present names of the table's schema, of the table, and with a column's number of that column. */
const namesNow = (column: string): string =>
  `(pg_identify_object_as_address('pg_class'::regclass, c.oid, ${column})).object_names`;

/** No transaction that the snapshot counts as unfinished is older than this. */
const OLDEST_UNSEEN = '(txid_snapshot_xmin(txid_current_snapshot()) % 4294967296)::text::xid';

/**
 * A query of the catalogue sees it as the snapshot has it, while these functions see it as it is now. The session's locks
 * name each table that it has just read, also through a view or a subquery. A row whose xmax is 0 has not changed.
 */
const CHANGED_TABLE =
  raw(`SELECT l.relation::regclass::text FROM pg_locks l LEFT JOIN pg_class c ON c.oid = l.relation
  WHERE l.pid = pg_backend_pid() AND l.relation >= 16384 AND CASE
    WHEN c.oid IS NULL THEN pg_get_indexdef(l.relation) IS NULL
    WHEN c.relkind IN ('i', 'I') THEN false
    ELSE c.relfilenode <> coalesce(pg_relation_filenode(c.oid), 0)
      OR ARRAY[(SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace), c.relname]::text[] <> ${namesNow('0')} COLLATE "C"
      OR c.relkind = 'v' AND EXISTS (SELECT FROM pg_rewrite WHERE ev_class = c.oid AND age(xmax) <= age(${OLDEST_UNSEEN}))
      OR c.relispartition <> coalesce(pg_partition_root(c.oid) <> c.oid, false)
      OR EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid
        AND CASE WHEN xmax::text <> '0' THEN attname <> ${namesNow('attnum')}[3] END OFFSET 0)
      OR c.relkind = 'p' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid
        AND pg_partition_root(inhrelid) IS DISTINCT FROM pg_partition_root(c.oid))
    END`);

const SAVEPOINT = raw('SAVEPOINT colcodec_snapshot');

/** Frees the read's locks on tables, and keeps the snapshot. */
const letGo = async (session: Session): Promise<void> =>
  void (await session.run(sql`ROLLBACK TO ${SAVEPOINT}`));

export const snapshots: Snapshots = {
  locksSources: false,
  start: async (session) => void (await session.run(SAVEPOINT)),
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
