import type { Monitor } from '../../dialect/dialect.js';
import type { SessionId } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { refreshActivity } from './locks.js';
import type { PostgresServer } from './server.js';
import { labelOf, serverStart, transactionName } from './transaction.js';

/** A condition on pg_stat_activity. */
const isSession = (id: SessionId): Sql =>
  sql`(${transactionName('pid', 'xact_start')} = ${id.name} OR state = 'active' AND strpos(query, ${labelOf(id)}) > 0)`;

export const createMonitor = (server: PostgresServer): Monitor => ({
  async activityOf(session, other) {
    const [pid] = other.name.split(' ');
    const [row] = await session.records(
      sql`SELECT ${serverStart(server)} AS server,
        EXISTS (SELECT FROM pg_stat_activity WHERE pid = ${Number(pid)} AND coalesce(state, 'disabled') = 'disabled') AS hidden,
        EXISTS (SELECT FROM pg_stat_activity WHERE ${isSession(other)} AND state = 'active'
          AND wait_event_type IS DISTINCT FROM 'Client' AND wait_event IS DISTINCT FROM 'SyncRep') AS working`,
    );
    if (row.server !== other.server || row.hidden === 't') return 'unknown';
    return row.working === 't' ? 'working' : 'idle';
  },
  async terminate(session, other) {
    await session.rows(sql`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE ${isSession(other)}`);
  },
  clock: (session) => session.number(raw('SELECT (1000 * extract(epoch FROM clock_timestamp()))::bigint')),
  async load(session) {
    // A transaction would otherwise go on seeing the activity that it saw first.
    await refreshActivity(session);
    return session.number(
      raw(`SELECT count(*) FROM pg_stat_activity
        WHERE state = 'active' AND backend_type = 'client backend' AND pid <> pg_backend_pid()`),
    );
  },
  async allowingPauses(session, seconds, work) {
    const name = 'idle_in_transaction_session_timeout';
    const set = (ms: number): Promise<number> =>
      session.run(sql`SELECT set_config(${name}, ${String(ms)}, true)`);
    const before = await session.number(sql`SELECT setting FROM pg_settings WHERE name = ${name}`);
    if (before === 0 || before >= 1000 * seconds) return work();
    await set(1000 * seconds);
    // After a failure, the rollback takes the setting back.
    const result = await work();
    await set(before);
    return result;
  },

  async lag(session) {
    // An idle primary sends nothing, so the last replayed commit's age counts only while there is more to replay.
    const [row] = await session.records(
      raw(`SELECT pg_is_in_recovery() AS standby, CASE
        WHEN NOT EXISTS (SELECT FROM pg_stat_wal_receiver) THEN NULL
        WHEN pg_last_wal_receive_lsn() <= pg_last_wal_replay_lsn() THEN 0
        ELSE extract(epoch FROM now() - pg_last_xact_replay_timestamp()) END AS seconds`),
    );
    if (row.standby !== 't') return undefined;
    return row.seconds === undefined ? null : Number(row.seconds);
  },
});
