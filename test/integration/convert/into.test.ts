import { expect, test } from 'vitest';
import { forgetJob, undoJob } from '../../../src/index.js';
import { backUp } from '../../support/backups.js';
import { eachServer, freshDatabase, interruptAfter } from '../../support/databases.js';

const into = 'raw';

eachServer((server) => {
  async function filled(values = ['Y2F0', 'ZG9n', '']) {
    const db = await freshDatabase(server);
    await db.table('TEXT', values);
    await db.decode({ into });
    return db;
  }

  test.each(server.mariadb && !server.peerUrl ? ['InnoDB', 'MyISAM'] : ['a table'])(
    'in %s, a rerun keeps what it clears',
    async (engine) => {
      const db = await filled();
      if (engine === 'MyISAM') await db.sql('ALTER TABLE t ENGINE=MyISAM');
      await db.sql('UPDATE t SET v = NULL');
      expect(await db.decode({ into, dryRun: true })).toMatchObject({ cleared: 3 });
      expect(await db.decode({ into, batchRows: 2 })).toMatchObject({ job: '2', cleared: 3 });
      expect(await db.decode({ into })).toMatchObject({ job: '3', cleared: 0 });
      await expect(forgetJob(db.knex, { job: 2 })).rejects.toThrow(
        /only copy of 3 values.*--force would drop that copy/,
      );
      await db.sql('ALTER TABLE t DROP v');
      expect(await undoJob(db.knex, { job: 2 })).toMatchObject({ restored: 3, rejected: 0 });
      expect(await db.values(into)).toEqual(['cat', 'dog', '']);
      await forgetJob(db.knex, { job: 2 });
    },
  );

  test("a rerun keeps whatever it replaces, the application's writes too", async () => {
    const db = await filled(Array(5).fill('Y2F0'));
    await db.sql(
      "UPDATE t SET v = CASE id WHEN 1 THEN '' WHEN 2 THEN 'gone' ELSE '-' END WHERE id < 4",
      "UPDATE t SET raw = 'mine' WHERE id = 4",
    );
    expect(await db.decode({ into })).toMatchObject({ replaced: 3, cleared: 1, rejected: 1 });
    await undoJob(db.knex, { job: 2 });
    expect(await db.values(into)).toEqual(['cat', 'cat', 'cat', 'mine', 'cat']);

    expect(await db.decode({ into, overwrite: true })).toMatchObject({ job: '3', replaced: 3, cleared: 1 });
    expect(await undoJob(db.knex, { job: 3 })).toMatchObject({ restored: 2 });
  });

  test('a retry leaves a target that was filled in meanwhile', async () => {
    const db = await filled(['YQ', '!', 'YQ']);
    await db.sql("UPDATE t SET raw = 'mine' WHERE id < 3");
    const { warnings } = await db.decode({ into, retryRejects: true, repair: 'all' });
    expect([warnings.map(({ code }) => code), await db.values(into)]).toEqual([
      ['CHANGED', 'MALFORMED'],
      ['mine', 'mine', 'a'],
    ]);
  });

  test('a target that was made again and filled by the user needs --overwrite', async () => {
    const db = await filled();
    await db.sql(
      'ALTER TABLE t DROP raw',
      `ALTER TABLE t ADD raw ${db.blob}`,
      "UPDATE t SET raw = 'mine' WHERE id = 2",
    );
    for (const dryRun of [true, false])
      await expect(db.decode({ into, dryRun })).rejects.toMatchObject({ code: 'TARGET_NOT_EMPTY' });
    expect(await db.values(into)).toEqual([null, 'mine', null]);
    await db.decode({ into, overwrite: true });
    await db.sql("UPDATE t SET v = 'YW50'");
    await db.decode({ into });
    expect(await db.values(into)).toEqual(['ant', 'ant', 'ant']);
  });

  test('a resume notices that the targets were restored', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(6).fill('Y2F0'), `raw ${db.blob}`);
    await db.decode({ into, batchRows: 2, ...interruptAfter(2) });
    const restore = await backUp(db);
    await db.decode({ into, batchRows: 2, ...interruptAfter(4) });
    await restore();
    await expect(db.decode({ into })).rejects.toThrow(/restored or made again.*colcodec forget --job 1$/);
    await forgetJob(db.knex, { job: 1 });
    expect(await db.decode({ into })).toMatchObject({ converted: 4, unchanged: 2 });
  });

  test("the application's inserts and deletes stop neither a resume nor a rerun", async () => {
    const db = await freshDatabase(server);
    await db.table(
      'TEXT',
      Array.from({ length: 100 }, (_, i) => (i % 10 === 9 ? 'Y2F0' : null)),
    );
    await db.decode({ into, batchRows: 30, ...interruptAfter(30) });
    await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 25");
    expect(await db.decode({ into })).toMatchObject({ job: '1', status: 'done' });
    await db.sql('DELETE FROM t WHERE id > 25');
    expect(await db.decode({ into })).toMatchObject({ converted: 1, unchanged: 2 });
    await expect(db.decode({ column: into })).rejects.toThrow('already decoded t.v into raw');
  });

  test('a rerun does not convert a source that has been converted in place since', async () => {
    const db = await filled(['WTJGMA==']);
    await db.decode();
    await expect(db.decode({ into })).rejects.toThrow('since job 1 filled raw');
    expect(await db.values(into)).toEqual(['Y2F0']);
  });
});
