import type { Monitor, SessionActivity } from '../../dialect/dialect.js';
import { DatabaseError, isLost } from '../../failure.js';
import type { Records, Session, SessionId } from '../../session.js';
import { raw, sql } from '../../sql.js';
import type { MariadbServer } from './server.js';
import { assign, SERVER_START, type Settings } from './settings.js';

/** A row for each server that this one replicates from. */
export function replicaStatus(server: MariadbServer, session: Session): Promise<Records> {
  if (server.product === 'MariaDB') return session.records(raw('SHOW ALL SLAVES STATUS'));
  const replica = server.since({ mysql: '8.0.22' }) ? 'REPLICA' : 'SLAVE';
  return session.records(raw(`SHOW ${replica} STATUS`));
}

/** Each ends a session after so many seconds, unless it is 0. Only MariaDB has the last three, from 10.3. */
const IDLE_LIMITS = [
  'net_write_timeout',
  'wait_timeout',
  'idle_transaction_timeout',
  'idle_readonly_transaction_timeout',
  'idle_write_transaction_timeout',
];

async function allowingPauses<T>(session: Session, seconds: number, work: () => Promise<T>): Promise<T> {
  const limits = await session.rows(
    raw(`SHOW SESSION VARIABLES WHERE Variable_name IN ('${IDLE_LIMITS.join("', '")}')`),
  );
  const short = limits
    .map((fields) => fields.map(String))
    .filter(([, value]) => Number(value) > 0 && Number(value) < seconds);
  if (short.length === 0) return work();
  await assign(session, Object.fromEntries(short.map(([name]) => [name, String(seconds)])));
  // The connection may go on to serve the application, so it must not outlive a failure to put them back.
  return work().finally(() =>
    assign(session, Object.fromEntries(short) as Settings).catch((error: Error) =>
      isLost(error) ? session.abandon() : session.giveUp(new DatabaseError('lost', error.message)),
    ),
  );
}

/** An account sees its own sessions without any privilege. */
async function activityOf(session: Session, other: SessionId): Promise<SessionActivity> {
  const [{ server, command = 'Sleep' }] = await session.records(
    sql`SELECT ${raw(SERVER_START)} AS server,
      (SELECT COMMAND FROM information_schema.PROCESSLIST WHERE ID = ${Number(other.name)}) AS command LIMIT 1`,
  );
  if (server !== other.server) return 'unknown';
  return command === 'Sleep' ? 'idle' : 'working';
}

export function createMonitor(server: MariadbServer): Monitor {
  return {
    activityOf,
    async terminate(session, other) {
      // A proxy may have passed the server's session on to another client.
      if (!server.isBehindProxy && (await activityOf(session, other)) !== 'unknown')
        await session.run(sql`KILL ${Number(other.name)}`);
    },
    allowingPauses,
    clock: (session) =>
      session.number(raw("SELECT TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(6)) DIV 1000")),
    async load(session) {
      const [[, running]] = await session.rows(raw("SHOW GLOBAL STATUS LIKE 'Threads_running'"));
      return Number(String(running)) - 1;
    },
    async lag(session) {
      const channels = await replicaStatus(server, session);
      if (channels.length === 0) return undefined;
      const most = Math.max(
        ...channels.map((row) => Number(row.Seconds_Behind_Master ?? row.Seconds_Behind_Source)),
      );
      return Number.isNaN(most) ? null : most;
    },
  };
}
