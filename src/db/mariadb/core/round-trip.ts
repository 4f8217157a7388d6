import type { RoundTrip } from '../../dialect/dialect.js';
import { raw, sql } from '../../sql.js';
import { roomyColumn } from './ddl.js';
import { findQuirks, NO_QUIRKS } from './quirks.js';
import type { MariadbServer } from './server.js';
import { values } from './values.js';

export function createRoundTrip(server: MariadbServer): RoundTrip {
  const hasJson = server.since({ mariadb: '10.2.4', mysql: '5.7.8' });
  return {
    async calibrate(session) {
      // What an earlier attempt found would hide the driver's own ways.
      server.quirks = NO_QUIRKS;
      const quirks = await findQuirks(session);
      // MySQL 8 gives a bare parameter the type that its place suggests, which can be text.
      server.quirks = { ...quirks, bindsBytes: quirks.bindsBytes && server.product === 'MariaDB' };
    },
    // A page's write cuts each value from one parameter, so positions must count bytes.
    received: (bytes) => sql`HEX(SUBSTRING(${Buffer.concat([Buffer.from('é'), bytes])}, 3, ${bytes.length}))`,
    selected(kind, hex) {
      const column = roomyColumn('sample', kind === 'binary' ? kind : 'text');
      const value = raw(kind === 'binary' ? `X'${hex}'` : `CONVERT(X'${hex}' USING utf8mb4)`);
      if (kind !== 'json' || !hasJson) return values.select({ ...column, sql: value });
      // Both servers label this result as JSON, as they do a JSON column.
      const family = server.product === 'MySQL' ? 'json' : 'text';
      return values.select({ ...column, family, sql: sql`JSON_EXTRACT(${value}, '$')` });
    },
  };
}
