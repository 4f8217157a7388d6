import { expect, onTestFinished, test } from 'vitest';
import { queryOnce } from '../../../scripts/servers/server.js';
import { undoJob } from '../../../src/index.js';
import { eachServer, freshDatabase, ordinary } from '../../support/databases.js';

async function shrinkPacket(db, bytes) {
  const [{ before }] = await db.sql('SELECT @@global.max_allowed_packet AS `before`');
  const set = (value) => queryOnce(db.server.url, `SET GLOBAL max_allowed_packet = ${value}`);
  await set(bytes);
  onTestFinished(() => set(before));
  db.knex = await db.connect();
}

eachServer(
  (server) => {
    test.for([
      ['integer keys', 'INT', 600, (i) => i, 16_384],
      ['long keys', 'VARCHAR(190) CHARSET utf8mb4', 210, (i) => `${i}\\'${'é'.repeat(180)}`, 32_768],
    ])('many rejects with %s are recorded, retried and undone', async ([, type, count, keyOf, packet]) => {
      const db = await freshDatabase(server);
      await db.sql(`CREATE TABLE t (id ${type} PRIMARY KEY, v TEXT)`);
      await db.insert(
        't',
        Array.from({ length: count }, (_, i) => ({ id: keyOf(i), v: 'Y2F0cw' })),
      );
      await shrinkPacket(db, packet);

      expect(await db.decode({ onBadRow: 'null' })).toMatchObject({ rejected: count });
      expect(await db.decode({ retryRejects: true, repair: 'padding' })).toMatchObject({ rejected: 0 });
      expect(await db.values()).toEqual(Array(count).fill('cats'));
      expect(await db.decode({ where: '1 = 1', batchRows: 10 })).toMatchObject({ skipped: count });
      await db.run(undoJob, { job: 1 });
      expect(await db.values()).toEqual(Array(count).fill('Y2F0cw'));
    });
  },
  (server) => server.mariadb && ordinary(server),
);
