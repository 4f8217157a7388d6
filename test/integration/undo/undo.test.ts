import { expect, test } from 'vitest';
import { forgetJob, listJobs, undoJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, noise } from '../../support/databases.js';

const lines = (text, width) => text.match(new RegExp(`.{1,${width}}`, 'g'));

eachServer((server) => {
  const ODD = [
    'Y2F0',
    'Y2\r\nF0\n',
    ' Y2F0',
    'YR==',
    'data:;base64,Y2F0',
    'YQ',
    '-_8',
    '!',
    'note!',
    '',
    null,
    lines(base64(noise(1, 200)), 64).join('\n'),
  ];

  test.each([
    {},
    { repair: 'all' },
    { onBadRow: 'null' },
    { where: 'id % 3 <> 1', repair: 'all' },
    { where: 'LENGTH(v) = 4', batchRows: 5 },
  ])('puts every byte back after a decode with %j', async (options) => {
    const db = await freshDatabase(server);
    await db.table(
      db.blob,
      ODD.map((text) => (text === null ? null : Buffer.from(text))),
    );
    const { converted } = await db.decode(options);
    expect(await db.values()).not.toEqual(ODD);
    const result = await db.run(undoJob, { job: 1, batchRows: 2 });
    expect(result).toMatchObject({ status: 'done', rejected: 0, warnings: [] });
    expect(result.restored).toBeGreaterThanOrEqual(converted);
    expect(await db.values()).toEqual(ODD);
    expect(await forgetJob(db.knex, { job: 1 })).toMatchObject({ status: 'forgotten' });
  });

  test.each([{ pad: false }, { codec: 'hex' }, { codec: 'base32', wrap: 4 }, { charset: 'utf16' }])(
    'and after an encode with %j',
    async (options) => {
      const db = await freshDatabase(server);
      const values = ['é', 'note', '', null, '😀 '];
      await db.table(db.text, values);
      await db.encode(options);
      await db.run(undoJob, { job: 1 });
      expect(await db.values()).toEqual(values);
    },
  );

  test('undoes an unfinished job, resumes, and does so once', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(200).fill('note'));
    const { converted } = await db.encode({ batchRows: 7, ...interruptAfter(120) });
    expect(await db.run(undoJob, { job: 1, batchRows: 3, ...interruptAfter(10) })).toMatchObject({
      status: 'interrupted',
    });
    await expect(db.encode()).rejects.toThrow('colcodec undo --job 1');
    for (let i = 0; i < 2; i++)
      expect(await db.run(undoJob, { job: 1 })).toMatchObject({ status: 'done', restored: converted });
    expect(new Set(await db.values())).toEqual(new Set(['note']));
    expect(await listJobs(db.knex)).toMatchObject([{ status: 'undone' }]);
    expect(await db.encode()).toMatchObject({ job: '2', converted: 200 });
  });

  test('leaves and names the cells that the application has written since', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', 'Y2F0', 'Y2\nF0', '!', 'Y2F0', 'Y2F0', 'Y2F0']);
    await db.sql('DELETE FROM t WHERE id = 5');
    await db.decode({ onBadRow: 'null' });
    await db.sql(
      "UPDATE t SET v = 'new' WHERE id IN (2, 3, 4)",
      "INSERT INTO t VALUES (5, 'cat')",
      'UPDATE t SET v = NULL WHERE id = 6',
    );
    const result = await db.run(undoJob, { job: 1 });
    expect(await db.values()).toEqual(['Y2F0', 'new', 'new', 'new', 'cat', null, 'Y2F0']);
    expect(result.warnings.map(({ key, code }) => key.id + code)).toEqual([
      '2CHANGED',
      '3CHANGED',
      '4CHANGED',
      '5CHANGED',
    ]);
    expect(result).toMatchObject({ restored: 2, rejected: 4 });
  });

  test('jobs are undone latest first, and only those in place', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.encode();
    await db.encode({ again: true, codec: 'hex' });
    await db.encode({ into: 'e', again: true });
    await expect(undoJob(db.knex, { job: 1 })).rejects.toThrow('Job 2 came later');
    await expect(undoJob(db.knex, { job: 3 })).rejects.toThrow('did not convert in place');
    for (const job of [2, 1]) await undoJob(db.knex, { job });
    expect(await db.values()).toEqual(['cat']);
  });

  test.each([
    ['one line', (text) => text],
    ["MariaDB's lines", (text) => lines(text, 76).join('\n')],
    ["PostgreSQL's lines", (text) => text.replace(/.{76}/g, '$&\n')],
    [
      'MIME lines',
      (text) =>
        lines(text, 76)
          .map((line) => `${line}\r\n`)
          .join(''),
    ],
  ])('a uniform table in %s takes under 12 bytes a cell in the ledger', async (_, layOut) => {
    const db = await freshDatabase(server);
    const values = Array.from({ length: 4000 }, (_, i) => layOut(base64(noise(i, 20 + (i % 470)))));
    await db.table(
      db.blob,
      values.map((text) => Buffer.from(text)),
    );
    await db.decode();
    const [{ kept }] = await db.sql('SELECT SUM(LENGTH(data) + LENGTH(name)) AS kept FROM colcodec_undo');
    expect(Number(kept) / values.length).toBeLessThan(12);
    await db.run(undoJob, { job: 1 });
    expect(await db.values()).toEqual(values);
  });
});
