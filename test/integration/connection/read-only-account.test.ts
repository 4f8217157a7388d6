import { expect, test } from 'vitest';
import { checkParity, decodeColumn, listJobs, scanColumns, verifyColumn } from '../../../src/index.js';
import { eachServer, freshDatabase } from '../../support/databases.js';

eachServer((server) => {
  test.skipIf(server.embedded)('scan, a dry run, verify, parity and status need only SELECT', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0']);
    await db.decode({ into: 'd' });
    const knex = await db.connect({}, await db.account('SELECT'));
    const cells = { table: 't', column: 'v' };
    expect((await scanColumns(knex)).columns).toHaveLength(2);
    expect(await decodeColumn(knex, { ...cells, into: 'other', dryRun: true })).toMatchObject({
      converted: 1,
    });
    expect(await verifyColumn(knex, { ...cells, into: 'd', direction: 'decode' })).toMatchObject({
      checked: 1,
      mismatches: 0,
    });
    expect(await checkParity(knex, cells)).toMatchObject({ checked: 4, mismatches: 0 });
    expect(await listJobs(knex)).toHaveLength(1);
    await expect(decodeColumn(knex, cells)).rejects.toThrow(/denied/);
  });
});
