import { expect, test } from 'vitest';
import { completeSwap, forgetJob, listJobs, startSwap, undoJob } from '../../../src/index.js';
import { backUp } from '../../support/backups.js';
import { base64, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';

const words = (count) => Array.from({ length: count }, (_, i) => `word${i + 1}`);

eachServer((server) => {
  async function withWords(count, type = 'TEXT') {
    const db = await freshDatabase(server);
    await db.table(type, words(count));
    return db;
  }

  test('slices and trials convert each cell once, and are undone in any order', async () => {
    const db = await withWords(450);
    expect(await db.encode({ where: 'id <= 10' })).toMatchObject({ converted: 10, skipped: 0 });
    expect(await db.encode({ where: 'id >= 300', batchRows: 40 })).toMatchObject({
      converted: 151,
      skipped: 0,
    });
    expect(await db.encode({ dryRun: true })).toMatchObject({ converted: 289, skipped: 161 });
    expect(await db.encode({ batchRows: 70 })).toMatchObject({ job: '3', converted: 289, skipped: 161 });
    expect(await db.values()).toEqual(words(450).map(base64));
    expect(await db.encode({ where: 'id <= 10' })).toMatchObject({ job: '1', alreadyDone: true });

    await undoJob(db.knex, { job: 1 });
    expect(await db.encode()).toMatchObject({ job: '4', converted: 10, skipped: 440 });
    for (const job of [2, 4, 3]) expect(await undoJob(db.knex, { job })).toMatchObject({ rejected: 0 });
    expect(await db.values()).toEqual(words(450));
  });

  test.each([
    ['text', 'k VARCHAR(20) PRIMARY KEY', (i) => ({ k: `${'aBéZ'[i % 4]}${i}` })],
    ['composite', 'g INT, k DATE, PRIMARY KEY (g, k)', (i) => ({ g: i % 7, k: `${1500 + i}-01-02` })],
    ['huge integer', 'k BIGINT PRIMARY KEY', (i) => ({ k: String(2n ** 62n + BigInt(i)) })],
  ])('an overlap is skipped with a %s key', async (_, key, keyOf) => {
    const db = await freshDatabase(server);
    await db.sql(`CREATE TABLE t (id INT, v TEXT, w TEXT, ${key})`);
    await db.insert(
      't',
      words(260).map((v, id) => ({ ...keyOf(id), id, v, w: v })),
    );
    await db.encode({ where: 'id % 3 = 0', batchRows: 9 });
    await db.encode({ column: ['v', 'w'], where: 'id < 50' });
    expect(await db.encode({ column: ['v', 'w'] })).toMatchObject({ skipped: 170, converted: 350 });
    expect([await db.values(), await db.values('w')]).toEqual(Array(2).fill(words(260).map(base64)));
  });

  test.runIf(server.postgres)(
    'a job of more pages than are listed in memory is consulted whole',
    async () => {
      const db = await withWords(600);
      await db.encode({ where: 'id > 0', batchRows: 1 });
      expect(await db.encode()).toMatchObject({ converted: 0, skipped: 600 });
    },
  );

  test('after a partial decode, the same encode converts only those cells', async () => {
    const db = await withWords(9);
    await db.encode();
    await db.decode({ where: 'id = 5' });
    expect(await db.encode()).toMatchObject({ job: '3', converted: 1, skipped: 8 });
    expect(await db.encode()).toMatchObject({ job: '3', alreadyDone: true });
    expect(await db.values()).toEqual(words(9).map(base64));
  });

  test('a retry takes the rejects of the job that its --where names, and none twice', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['WTJGMA', 'WTJGMA', 'WTJGMA', 'WTJGMA']);
    for (const where of ['id <= 2', 'id >= 2']) await db.decode({ where });
    const retry = (where) => db.decode({ where, retryRejects: true, repair: 'padding' });
    await expect(retry('id = 9')).rejects.toMatchObject({ code: 'NO_JOB' });
    const first = await retry('id <= 2');
    expect([first.job, await db.values()]).toEqual(['1', ['Y2F0', 'Y2F0', 'WTJGMA', 'WTJGMA']]);
    expect(first.notices[0].message).toContain("--where 'id >= 2' --key id --repair padding --retry-rejects");
    expect(await retry()).toMatchObject({ job: '2', converted: 2, skipped: 1, rejected: 0 });
    expect(await db.decode()).toMatchObject({ converted: 0, skipped: 4 });
    expect(await db.values()).toEqual(Array(4).fill('Y2F0'));
  });

  test.each([1, 16])('undo leaves and reports each rewritten value of %i B', async (size) => {
    const db = await freshDatabase(server);
    const token = (id) => Buffer.alloc(size, id);
    const ids = Array.from({ length: 1000 }, (_, i) => i + 1);
    await db.table(
      db.blob,
      ids.map((id) => Buffer.from(base64(token(id)))),
    );
    await db.decode();
    await db
      .knex('t')
      .whereRaw('id % 256 <> 7 AND id % 2 = 1')
      .update({ v: token(7) });
    const rewritten = (id) => id % 256 !== 7 && id % 2 === 1;
    const { warnings, rejected } = await db.run(undoJob, { job: 1, workers: 1 });
    expect(warnings.map(({ key }) => Number(key.id))).toEqual(ids.filter(rewritten));
    expect(rejected).toBe(496);
    expect(await db.values('v', 'latin1')).toEqual(
      ids.map((id) => (rewritten(id) ? token(7).toString('latin1') : base64(token(id)))),
    );
  });

  test('undo changes nothing in a restored table, and a restored result is not converted twice', async () => {
    const db = await freshDatabase(server);
    const values = words(300).map((word) => base64(base64(word)));
    await db.table('TEXT', values);
    const before = await backUp(db);
    await db.decode();
    const after = await backUp(db);
    await before();
    await expect(db.decode()).rejects.toThrow('no longer holds what job 1 wrote');
    expect(await undoJob(db.knex, { job: 1 })).toMatchObject({ restored: 0, rejected: 0, unchanged: 300 });
    expect(await db.values()).toEqual(values);
    await after();
    expect(await db.decode({ dryRun: true })).toMatchObject({ converted: 0, skipped: 300 });
    expect(await undoJob(db.knex, { job: 1 })).toMatchObject({ restored: 300 });
    expect(await db.values()).toEqual(values);
  });

  test.each(['restored', 'restored to the middle of the job', 'made again'])(
    'a resume notices a table that was %s',
    async (fate) => {
      const db = await withWords(60);
      let restore = await backUp(db);
      await db.encode({ batchRows: 10, ...interruptAfter(20) });
      if (fate.includes('middle')) restore = await backUp(db);
      await db.encode({ batchRows: 10, ...interruptAfter(30) });
      const values = fate === 'made again' ? words(70).reverse() : words(60);
      await (fate === 'made again' ? db.sql('DROP TABLE t').then(() => db.table('TEXT', values)) : restore());
      const found = await db.values();
      for (const options of [{}, { again: true }, { dryRun: true }])
        await expect(db.encode(options)).rejects.toThrow(/restored or made again.*colcodec undo --job 1$/);
      expect(await db.values()).toEqual(found);
      await undoJob(db.knex, { job: 1 });
      await db.encode();
      expect(await db.values()).toEqual(values.map(base64));
    },
  );

  test('a job that skipped every cell is not "already done" once the table is restored', async () => {
    const db = await withWords(3);
    const restore = await backUp(db);
    await db.encode({ where: 'id > 0' });
    await db.encode();
    await restore();
    await expect(db.encode()).rejects.toThrow('no longer holds what job 2 wrote');
  });

  test('after the column was narrowed, a second undo finishes the first', async () => {
    const db = await freshDatabase(server);
    const values = ['YQ==', base64('a long word'), 'Y2\nF0Y2F0Y2F0'];
    await db.table('VARCHAR(40)', values);
    await db.decode();
    const retype = (type) => db.sql(`ALTER TABLE t ${server.mariadb ? 'MODIFY v' : 'ALTER v TYPE'} ${type}`);
    await retype('VARCHAR(11)');
    const first = await db.run(undoJob, { job: 1 });
    expect(first).toMatchObject({
      restored: 1,
      refused: 2,
      warnings: [{ code: 'TOO_LONG' }, { code: 'TOO_LONG' }],
    });
    expect(await listJobs(db.knex)).toMatchObject([{ status: 'undoing', next: 'colcodec undo --job 1' }]);
    if (server.mariadb) {
      await retype('VARCHAR(40) CHARACTER SET utf16');
      await expect(undoJob(db.knex, { job: 1 })).rejects.toThrow('is utf16 now');
      await db.sql('ALTER TABLE t MODIFY v VARCHAR(40)');
    } else {
      await retype("bytea USING convert_to(v || '!', 'UTF8')");
      expect(await undoJob(db.knex, { job: 1 })).toMatchObject({ restored: 1, rejected: 3 });
      await retype("VARCHAR(40) USING rtrim(convert_from(v, 'UTF8'), '!')");
    }
    expect(await undoJob(db.knex, { job: 1 })).toMatchObject({ restored: 3, rejected: 0 });
    expect([await db.values(), (await listJobs(db.knex))[0].status]).toEqual([values, 'undone']);
  });

  test('a run and its undo give the rows past the last key, and that key', async () => {
    const db = await withWords(2);
    expect(await db.encode()).toMatchObject({ rowsBeyond: 0, lastKey: { id: '2' } });
    await db.insert('t', [{ id: 7, v: 'new' }]);
    for (const result of [await db.encode(), await db.run(undoJob, { job: 1 })]) {
      expect(result).toMatchObject({ rowsBeyond: 1, lastKey: { id: '2' } });
      expect(result.notices.at(-1).message).toContain('last key, id=2');
    }
  });

  test('a forgotten job still keeps its cells from being converted twice, and no others', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['WTJG\nMA==', 'WTJGMA==', 'WTJGMA==']);
    await db.decode();
    await forgetJob(db.knex, { job: 1 });
    await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 3");
    expect(await db.decode()).toMatchObject({ job: '2', converted: 1, skipped: 2 });
    expect(await db.values()).toEqual(['Y2F0', 'Y2F0', 'dog']);
  });

  test('the history follows a table and a column that are renamed', async () => {
    const db = await withWords(3);
    await db.encode({ where: 'id < 3' });
    await db.sql(`ALTER TABLE t ${server.mariadb ? 'CHANGE v w TEXT' : 'RENAME v TO w'}`);
    expect(await db.encode({ column: 'w' })).toMatchObject({ converted: 1, skipped: 2 });
    await db.sql('ALTER TABLE t RENAME TO u');
    expect(await db.encode({ table: 'u', column: 'w' })).toMatchObject({ converted: 0, skipped: 3 });
    expect(await db.values('w', 'utf8', 'u')).toEqual(words(3).map(base64));
  });

  const rename = (db, from, to) =>
    db.sql(`ALTER TABLE t ${server.mariadb ? `CHANGE ${from} ${to} TEXT` : `RENAME ${from} TO ${to}`}`);

  test('and does so when the old name is in use again, but leaves a like value elsewhere alone', async () => {
    const db = await withWords(3);
    await db.encode();
    await db.sql('ALTER TABLE t ADD w TEXT', 'UPDATE t SET w = v');
    expect(await db.encode({ column: 'w', dryRun: true })).toMatchObject({ converted: 3 });
    if (server.mariadb) await rename(db, 'v', 'V');
    expect(await db.encode({ where: 'id > 0' })).toMatchObject({ converted: 0 });
    await rename(db, 'v', 'old');
    await db.sql('ALTER TABLE t ADD v TEXT');
    expect(await db.encode({ column: 'old' })).toMatchObject({ converted: 0, skipped: 3 });
    await db.sql('ALTER TABLE t RENAME TO u', 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
    expect(await db.encode({ table: 'u', column: 'old' })).toMatchObject({ converted: 0, skipped: 3 });
  });

  test("undo puts no original into a new column of the old one's name, and does without a dropped one", async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', '!'], 'w TEXT');
    await db.decode({ column: ['v', 'w'], onBadRow: 'null' });
    await rename(db, 'v', 'old');
    await db.sql('ALTER TABLE t ADD v TEXT', 'ALTER TABLE t DROP w');
    const { notices } = await db.run(undoJob, { job: 1 });
    expect([notices.at(-1).message, await db.values()]).toEqual([
      expect.stringContaining('another name'),
      [null, null],
    ]);
    await db.sql('ALTER TABLE t DROP v');
    await rename(db, 'old', 'v');
    await undoJob(db.knex, { job: 1 });
    expect(await db.values()).toEqual(['Y2F0', '!']);
  });

  test('an undo that a restore has set back starts over, and leaves the cells of a later job', async () => {
    const db = await withWords(40);
    await db.encode({ where: 'id <= 30', batchRows: 10 });
    await db.encode({ where: 'id > 30' });
    const restore = await backUp(db);
    const half = [...words(30), ...words(40).slice(30).map(base64)];
    for (const options of [
      { batchRows: 4, ...interruptAfter(14) },
      { batchRows: 10, ...interruptAfter(10) },
      {},
    ]) {
      await db.run(undoJob, { job: 1, ...options });
      await restore();
      await undoJob(db.knex, { job: 1 });
      expect(await db.values()).toEqual(half);
      await restore();
    }
    await undoJob(db.knex, { job: 1 });
    await db.encode();
    await undoJob(db.knex, { job: 1 });
    expect(await db.values()).toEqual(words(40).map(base64));
  });

  test('a retry, and a report of "already done", look at the table', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', [...words(40).map(base64), 'YQ']);
    await db.sql('DELETE FROM t WHERE id = 5');
    await db.decode({ batchRows: 10 });
    await db.sql("INSERT INTO t VALUES (5, 'late')");
    expect((await db.decode()).notices.at(-1).message).toContain('At least 1 row was added among');
    for (const id of [1, 2, 3, 4])
      await db
        .knex('t')
        .where({ id })
        .update({ v: base64(`word${id}`) });
    for (const retryRejects of [false, true])
      await expect(db.decode({ retryRejects })).rejects.toThrow('no longer holds');
  });

  test.skipIf(server.peerUrl)('a job whose cells cannot be told apart is not overlapped', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      'CREATE TABLE t (id INT PRIMARY KEY, k INT NOT NULL UNIQUE, v TEXT)',
      "INSERT INTO t VALUES (1, 2, 'cat')",
    );
    await db.encode({ key: 'k' });
    await expect(db.encode()).rejects.toThrow('with the key (k)');
    await expect(startSwap(db.knex, { table: 't', column: 'v', direction: 'encode' })).rejects.toThrow(
      'cannot skip',
    );
    await db.decode();
    await db.encode();
    expect(await db.values()).toEqual(['Y2F0']);
  });

  test.skipIf(server.peerUrl)(
    'a swap is not repeated once it is forgotten, nor done again in place',
    async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['WTJGMA==']);
      const start = (options) =>
        startSwap(db.knex, { table: 't', column: 'v', direction: 'decode', ...options });
      await start();
      await completeSwap(db.knex, { job: 1 });
      await forgetJob(db.knex, { job: 1 });
      for (const repeat of [start, () => db.decode()])
        await expect(repeat()).rejects.toThrow(/already decoded.*--again would/);
      expect(await db.values()).toEqual(['Y2F0']);
      await completeSwap(db.knex, { job: (await start({ again: true })).job });
      expect(await db.values()).toEqual(['cat']);
    },
  );
}, ordinary);
