import type { Snapshot } from '../../dialect/swapping.js';
import type { Session } from '../../session.js';
import { sql } from '../../sql.js';
import { HOLDER, refreshActivity } from '../core/locks.js';

/** A vacuum has a snapshot too, but shows nobody its rows. */
export async function snapshots(session: Session): Promise<Snapshot[]> {
  await refreshActivity(session);
  const rows = await session.records(
    sql`SELECT l.virtualxid AS id, ${HOLDER} AS holder FROM pg_stat_activity a
        JOIN pg_locks l ON l.pid = a.pid AND l.virtualxid = l.virtualtransaction
      WHERE a.datname = current_database() AND a.pid <> pg_backend_pid() AND a.backend_xmin IS NOT NULL
        AND a.usesysid IS NOT NULL AND a.pid NOT IN (SELECT pid FROM pg_stat_progress_vacuum)
        AND pg_backend_pid() <> ALL (pg_blocking_pids(a.pid))`,
  );
  return rows.map(({ id, holder }) => ({ id, holder }));
}
