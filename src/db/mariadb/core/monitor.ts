import type { Monitor } from '../../dialect/dialect.js';
import type { Records, Session } from '../../session.js';
import { raw } from '../../sql.js';
import type { MariadbServer } from './server.js';

/** A row for each server that this one replicates from. */
export function replicaStatus(server: MariadbServer, session: Session): Promise<Records> {
  if (server.product === 'MariaDB') return session.records(raw('SHOW ALL SLAVES STATUS'));
  const replica = server.since({ mysql: '8.0.22' }) ? 'REPLICA' : 'SLAVE';
  return session.records(raw(`SHOW ${replica} STATUS`));
}

export function createMonitor(server: MariadbServer): Monitor {
  return {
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
