/** Takes a table's lock without holding up its writers for long, and tells who is in the way. */
import { DatabaseError, hasServerCode } from '../../failure.js';
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { withPartitions } from '../catalog/conditions.js';

const LOCK_NOT_AVAILABLE = '55P03';

/** The tables that each transaction has to itself. Asking again would cost round trips while writers wait. */
const locked = new WeakMap<Session, string[]>();

/** Names the session `a` of pg_stat_activity. Its statement could hold a value, so that is left out. */
export const HOLDER =
  raw(`'process ' || a.pid || ' (' || concat_ws(', ', coalesce(a.usename::text, 'autovacuum'),
  nullif(a.application_name, ''), a.state, 'since ' || date_trunc('second', a.xact_start)) || ')'`);

export const refreshActivity = (session: Session): Promise<number> =>
  session.run(raw('SELECT pg_stat_clear_snapshot()'));

async function take(
  session: Session,
  table: Pick<Table, 'name' | 'sql'>,
  mode: string,
  rivals: Sql,
): Promise<void> {
  try {
    await session.savepoint(() => session.run(sql`LOCK TABLE ${table.sql} IN ${raw(mode)} MODE`));
  } catch (error) {
    if (!hasServerCode(error, LOCK_NOT_AVAILABLE)) throw error;
    await refreshActivity(session);
    const holders = await session.texts(
      sql`SELECT coalesce(${HOLDER}, 'a prepared transaction') FROM pg_locks l LEFT JOIN pg_stat_activity a USING (pid)
        WHERE l.granted AND l.relation IN ${withPartitions(table)} AND l.pid IS DISTINCT FROM pg_backend_pid() AND ${rivals}
          AND l.database = (SELECT oid FROM pg_database WHERE datname = current_database())
        GROUP BY 1 ORDER BY min(a.xact_start) NULLS FIRST LIMIT 3`,
    );
    if (holders.length === 0) throw error;
    throw new DatabaseError(
      'busy',
      `The lock on ${table.name} is held by ${holders.join(' and ')}.`,
      error.serverCode,
    );
  }
}

/**
 * Keeps autovacuum and DDL off the table. The server cancels an autovacuum only for a lock that has waited for
 * `deadlock_timeout`, so this waits longer than that. Readers and writers do not queue behind it.
 */
export async function holdOffMaintenance(
  session: Session,
  table: Pick<Table, 'name' | 'sql'>,
): Promise<void> {
  const [usual] = await session.texts(raw("SELECT current_setting('lock_timeout')"));
  await session.run(
    raw(
      "SELECT set_config('lock_timeout', (setting::int + 1000)::text, true) FROM pg_settings WHERE name = 'deadlock_timeout'",
    ),
  );
  await take(
    session,
    table,
    'SHARE UPDATE EXCLUSIVE',
    raw("l.mode NOT IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')"),
  );
  await session.run(sql`SELECT set_config('lock_timeout', ${usual}, true)`);
}

/** Keeps all others off the table until the transaction ends. They queue for no longer than the usual lock timeout. */
export async function lockTable(session: Session, table: Pick<Table, 'name' | 'sql'>): Promise<void> {
  if (locked.get(session)?.includes(table.sql.parts[0])) return;
  await holdOffMaintenance(session, table);
  await take(session, table, 'ACCESS EXCLUSIVE', raw('true'));
  locked.set(session, [...(locked.get(session) ?? []), table.sql.parts[0]]);
}
