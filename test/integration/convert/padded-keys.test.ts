import { expect, test } from 'vitest';
import { eachServer, freshDatabase, ordinary } from '../../support/databases.js';
import { exportTable, scanColumns, startSwap } from '../../../src/index.js';
import { join } from 'node:path';
import { temporaryFolder } from '../../support/files.js';

eachServer(
  (server) => {
    const noPad = server.mysql ? 'utf8mb4_0900_ai_ci' : 'utf8mb4_unicode_nopad_ci';

    async function tableOf(keys, primary = 'id') {
      const db = await freshDatabase(server);
      await db.sql(
        `CREATE TABLE t (n INT DEFAULT 1, id CHAR(4) COLLATE ${noPad}, v TEXT, PRIMARY KEY (${primary}))`,
      );
      await db.insert(
        't',
        keys.map((id) => ({ id, v: 'cat' })),
      );
      return db;
    }

    test.skipIf(server.mysql).for([
      ['id', 'a\t'],
      ['n, id', 'c\u0301'],
    ])('a NO PAD CHAR in the key (%s) is refused while it holds %j', async ([primary, low]) => {
      const db = await tableOf(['a', low, 'b'], primary);
      const cells = { table: 't', column: 'v' };
      const refusal = { code: 'NO_KEY', message: expect.stringContaining('VARCHAR') };
      await expect(db.encode({ batchRows: 1 })).rejects.toMatchObject(refusal);
      await expect(startSwap(db.knex, { ...cells, direction: 'encode' })).rejects.toMatchObject(refusal);
      const to = join(temporaryFolder(), 't.csv');
      await expect(exportTable(db.knex, { table: 't', to })).rejects.toMatchObject(refusal);
      expect(await db.tables()).toEqual(['t']);
      expect((await scanColumns(db.knex)).skipped).toEqual([]);

      await db.sql(`ALTER TABLE t MODIFY id VARCHAR(4) COLLATE ${noPad} NOT NULL`);
      await db.encode({ batchRows: 1 });
      expect(await db.values()).toEqual(Array(3).fill('Y2F0'));
    });

    test('a NO PAD CHAR key that the index has in order is used', async () => {
      const keys = ['', 'a', 'a b', 'a-', 'aé', 'a🐈', ...(server.mysql ? ['a\t'] : [])];
      const db = await tableOf(keys);
      await db.encode({ batchRows: 1 });
      expect(await db.values()).toEqual(keys.map(() => 'Y2F0'));
    });
  },
  (server) => ordinary(server) && server.since('10.2', '8'),
);
