import type { Monitor } from '../../dialect/dialect.js';
import type { Records, Session } from '../../session.js';
import { raw } from '../../sql.js';
import type { MariadbServer } from './server.js';
import { assign, type Settings } from './settings.js';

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
    assign(session, Object.fromEntries(short) as Settings).catch(() => session.abandon()),
  );
}

export function createMonitor(server: MariadbServer): Monitor {
  return {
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
