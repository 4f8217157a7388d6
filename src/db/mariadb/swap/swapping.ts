import type { Swapping } from '../../dialect/swapping.js';
import { sql } from '../../sql.js';
import { createCatalog } from '../catalog/catalog.js';
import { ifVisible } from '../catalog/grants.js';
import type { MariadbServer } from '../core/server.js';
import { createAlters } from './alters.js';
import { createCapture } from './capture.js';
import { dependents } from './dependents.js';
import { obstacle, obstacleTogether } from './obstacles.js';
import { damageFromExchange, showsDamage } from './row-versions.js';
import { createTwins } from './twins.js';

export function createSwapping(server: MariadbServer): Swapping {
  return {
    dependents,
    obstacle: (session, parts) => obstacle(server, session, parts),
    obstacleTogether: (swaps) => obstacleTogether(server, swaps),
    capture: createCapture(server),
    twins: createTwins(server),
    alters: createAlters(server),
    damageFromExchange: showsDamage(server) ? (...args) => damageFromExchange(server, ...args) : undefined,

    async takenNames(session, { schema, columns, indexes }) {
      const names = [
        ...[...columns, ...indexes].map(({ name }) => name),
        ...(await session.texts(
          sql`SELECT TABLE_NAME FROM information_schema.TABLES WHERE TABLE_SCHEMA = ${schema}`,
        )),
        ...(await session.texts(
          sql`SELECT TRIGGER_NAME FROM information_schema.TRIGGERS WHERE EVENT_OBJECT_SCHEMA = ${schema}`,
        )),
      ];
      return names.map((name) => name.toLowerCase()).filter((name) => name.startsWith('colcodec_'));
    },

    async tablesWith(session, schema, column) {
      const names = await session.texts(
        sql`SELECT TABLE_NAME FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = ${schema} AND COLUMN_NAME = ${column}`,
      );
      const tables = names.length > 0 ? await createCatalog(server).listTables(session, schema) : [];
      return tables.filter((name) => names.includes(name)).map((name) => ({ schema, name }));
    },

    // InnoDB renews its list of transactions only when nobody has read it for 0.1 s.
    seesSnapshotsAtOnce: false,
    async snapshots(session, { schema }) {
      const rows = await ifVisible(
        session.records(
          sql`SELECT p.ID AS id, CAST(t.trx_started AS CHAR) AS began, p.USER AS account
            FROM information_schema.INNODB_TRX t JOIN information_schema.PROCESSLIST p ON p.ID = t.trx_mysql_thread_id
            WHERE p.ID <> CONNECTION_ID() AND t.trx_isolation_level = 'REPEATABLE READ' AND p.DB = ${schema}`,
        ),
      );
      return (rows ?? []).map(({ id, began, account }) => ({
        id: `${id} ${began}`,
        holder: `connection ${id} (${account}, since ${began})`,
      }));
    },
  };
}
