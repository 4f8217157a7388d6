import type { Monitor } from '../dialect.js';
import { raw } from '../sql.js';
import type { MariadbServer } from './server.js';

export function createMonitor(server: MariadbServer): Monitor {
  const mysql = server.since({ mariadb: '99', mysql: '8.0.22' })
    ? 'SHOW REPLICA STATUS'
    : 'SHOW SLAVE STATUS';
  return {
    async load(session) {
      const [[, running]] = await session.rows(raw("SHOW GLOBAL STATUS LIKE 'Threads_running'"));
      return Number(String(running)) - 1;
    },
    async lag(session) {
      const channels = await session.records(
        raw(server.product === 'MariaDB' ? 'SHOW ALL SLAVES STATUS' : mysql),
      );
      if (channels.length === 0) return undefined;
      const most = Math.max(
        ...channels.map((row) => Number(row.Seconds_Behind_Master ?? row.Seconds_Behind_Source)),
      );
      return Number.isNaN(most) ? null : most;
    },
  };
}
