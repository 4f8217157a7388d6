import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../../scripts/faults/proxy.js';
import {
  abortSwap,
  completeSwap,
  copyTables,
  encodeColumn,
  forgetJob,
  importTable,
  listJobs,
  listRejects,
  undoJob,
} from '../../../src/index.js';
import { base64, eachServer, freshDatabase } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const notes = (count) => Array.from({ length: count }, (_, i) => `note${i + 1}`);

/** A copy's stored digests cover the name of its source database and the storage of its table, which are new each time. */
async function renewCopyDigests(db) {
  const recipe = { direction: 'decode', codec: 'base64', wrap: 76, pad: true, strict: false, repairs: [] };
  const columns = [
    ['id', 'id', null],
    ['v', 'v', recipe],
    ['changed', 'changed', null],
  ];
  const settings = createHash('sha256')
    .update(JSON.stringify([db.server.mariadb ? db.name : 'public', null, 'changed', 'reject', columns]))
    .digest('hex')
    .slice(0, 32);
  for (const { id, spec } of await db.knex('colcodec_jobs').where({ kind: 'copy' })) {
    const renewed = { ...JSON.parse(spec), shape: undefined, ...(db.server.mariadb && { settings }) };
    await db
      .knex('colcodec_jobs')
      .where({ id })
      .update({ spec: JSON.stringify(renewed) });
  }
}

/**
 * A database as commit 6860123 left it in ledger format 1, or bb9437d in format 2. scripts/record-ledger.ts says what
 * each table's job is.
 */
async function released(server, format = 1, folder = '') {
  const db = await freshDatabase(server);
  // The default where the fixtures were recorded.
  if (server.mariadb) await db.sql(`ALTER DATABASE ${db.name} CHARACTER SET latin1`);
  const text = readFileSync(
    new URL(`../../fixtures/ledger-${format}.${server.family}.sql`, import.meta.url),
    'utf8',
  );
  const statements = text
    .replaceAll('THE_DATABASE', db.name)
    .replaceAll('THE_FOLDER', folder)
    // A swap stores its key's type as the server spells it.
    .replaceAll('id int(11)', server.mysql ? 'id int' : '$&');
  await db.sql(...statements.trim().split('\n'));
  await renewCopyDigests(db);
  return Object.assign(db, {
    of: (table, column = 'v') => db.values(column, 'utf8', table),
    format: async () => (await db.knex('colcodec_migrations')).length,
  });
}

eachServer((server) => {
  test('commands that only read leave format 1 as it is', async () => {
    const db = await released(server);
    const jobs = await listJobs(db.knex);
    expect(jobs.map(({ status }) => status)).toEqual([
      'running',
      'done',
      'undoing',
      'ready',
      'done',
      'done',
      'done',
    ]);
    const keys = [];
    for await (const { key } of listRejects(db.knex, { job: 2 })) keys.push(key.id);
    expect(keys).toEqual(['2', '3']);
    expect(await db.encode({ table: 'stopped', dryRun: true })).toMatchObject({ job: '1', converted: 260 });
    expect(await db.encode({ table: 'sliced', dryRun: true })).toMatchObject({ converted: 5, skipped: 3 });
    expect(await db.format()).toBe(1);
  });

  test.each([1, 2])(
    'each job of format %i is finished, which leaves the ledger in format 3',
    async (format) => {
      const db = await released(server, format);
      expect(await db.encode({ table: 'stopped' })).toMatchObject({
        job: '1',
        status: 'done',
        converted: 260,
      });
      expect([await db.of('stopped'), await db.format()]).toEqual([notes(260).map(base64), 3]);
      expect(await db.encode({ table: 'stopped', where: 'id > 0' })).toMatchObject({
        job: format === 1 ? '8' : '15',
        converted: 0,
        skipped: 260,
      });
      const undone = await db.run(undoJob, { job: 1 });
      expect(undone.notices.some(({ message }) => message.includes('may go unnoticed'))).toBe(format === 1);
      expect([undone.restored, await db.of('stopped')]).toEqual([260, notes(260)]);

      await db.decode({ table: 'finished', retryRejects: true, repair: 'padding' });
      await expect(forgetJob(db.knex, { job: 2 })).rejects.toThrow('only copy of 1 value ');
      await undoJob(db.knex, { job: 2 });
      expect(await db.of('finished')).toEqual([
        'Y2\nF0',
        'YQ',
        '!',
        'data:;base64,Y2F0',
        ...notes(8).slice(4).map(base64),
      ]);

      for (let i = 0; i < 2; i++)
        expect(await undoJob(db.knex, { job: 3 })).toMatchObject({ restored: 100, rejected: 0 });
      expect(await db.of('undoing')).toEqual(notes(100));

      if (server.peerUrl) {
        await expect(completeSwap(db.knex, { job: 4 })).rejects.toThrow('Galera');
        await abortSwap(db.knex, { job: 4 });
        expect(await db.of('swapping')).toEqual(notes(8).with(1, 'dog').map(base64));
      } else {
        await completeSwap(db.knex, { job: 4 });
        expect(await db.of('swapping')).toEqual(notes(8).with(1, 'dog'));
        expect(await forgetJob(db.knex, { job: 4 })).toMatchObject({ droppedColumn: 'colcodec_4_old' });
      }

      await db.sql("INSERT INTO nightly VALUES (9, 'Y2F0', 9)");
      const tables = [
        { from: 'nightly', to: 'copied', cursor: 'changed', columns: { v: { decode: 'base64' } } },
      ];
      expect((await copyTables(db.knex, db.knex, { name: 'night', tables })).tables).toMatchObject([
        { full: false, copied: 1, watermark: '9' },
      ]);
      expect(await db.of('copied')).toEqual([...notes(8), 'cat']);

      expect(await db.encode({ table: 'sliced' })).toMatchObject({ converted: 5, skipped: 3 });
      expect(await db.decode({ table: 'filled', into: 'raw' })).toMatchObject({ unchanged: 8 });
    },
  );

  test('the kinds of job that came with format 2 go on from their checkpoints and records', async () => {
    const folder = temporaryFolder();
    const db = await released(server, 2, folder);
    const from = join(folder, 'notes.csv');
    expect((await listJobs(db.knex)).slice(7).map(({ job, status, next }) => [job, status, next])).toEqual([
      ['9', 'done', undefined],
      ['10', 'done', undefined],
      ['11', 'running', `colcodec import --table imported --from ${from} --null NULL`],
      ['12', 'done', undefined],
      ['13', 'running', 'colcodec run JOBFILE'],
      ['14', 'done', undefined],
    ]);

    expect(await db.encode({ table: 'forgotten' })).toMatchObject({ converted: 0, skipped: 8 });

    expect(await undoJob(db.knex, { job: 10 })).toMatchObject({ restored: 1, rejected: 0 });
    expect(await db.of('refilled', 'raw')).toEqual(notes(8).with(1, 'mine'));

    // A record before the checkpoint would put this value right, if it were read again.
    await db.sql("UPDATE imported SET v = 'mine' WHERE id = 1");
    writeFileSync(from, ['id,v', ...notes(50).map((note, i) => `${i + 1},${note}`)].join('\n'));
    expect(await importTable(db.knex, { table: 'imported', from, null: 'NULL' })).toMatchObject({
      job: '11',
      imported: 50,
    });
    expect(await db.of('imported')).toEqual(notes(50).with(0, 'mine'));

    const tables = [
      { from: 'damaged', to: 'mended', cursor: 'changed', columns: { v: { decode: 'base64' } } },
    ];
    expect((await copyTables(db.knex, db.knex, { name: 'night', tables })).tables).toMatchObject([
      { full: false, copied: 30, rejected: 0 },
    ]);
    expect(await db.of('mended')).toEqual(notes(40));

    await expect(db.encode({ table: 'swapped' })).rejects.toThrow(
      'Job 14 has already encoded swapped.v by a swap',
    );
    expect(await forgetJob(db.knex, { job: 14 })).toMatchObject({ droppedColumn: 'colcodec_14_old' });
    expect(await db.of('swapped')).toEqual(notes(8).map(base64));
  });

  test('a restored table is noticed under a job of format 1', async () => {
    const db = await released(server);
    await db.sql("UPDATE stopped SET v = CONCAT('note', id)", "UPDATE sliced SET v = CONCAT('note', id)");
    await expect(db.encode({ table: 'stopped' })).rejects.toThrow('colcodec forget --job 1 --force --purge');
    await expect(db.encode({ table: 'sliced' })).rejects.toThrow('no longer holds what job 6 wrote');
    await expect(undoJob(db.knex, { job: 6 })).rejects.toThrow('may have been restored');
    await forgetJob(db.knex, { job: 1, force: true, purge: true });
    await db.encode({ table: 'stopped' });
    expect([await db.of('stopped'), await db.of('sliced')]).toEqual([notes(260).map(base64), notes(8)]);
  });

  test.runIf(!server.embedded)('a kill at any write of the migration is survived', async () => {
    const db = await released(server);
    let nth = 0;
    let seen;
    const proxy = await startProxy(db.url, (packet) =>
      /(insert|update|delete|alter|drop).*colcodec_|COMMIT;/is.test(packet) && ++seen === nth
        ? 'after'
        : 'pass',
    );
    onTestFinished(() => proxy.close());
    const knex = await db.connect({}, proxy.url);
    // With no retry, a cut ends the command as a kill would. Each try gets one statement further.
    while ((await db.format()) < 3 && nth < 40) {
      [seen, nth] = [0, nth + 1];
      const error = await encodeColumn(knex, { table: 'stopped', column: 'v', retryForMs: 0 }).then(
        () => undefined,
        (failure) => failure,
      );
      // A cut that comes after the migration need not end the command.
      if (error || (await db.format()) < 3) expect(error).toMatchObject({ refused: false });
      expect(await listJobs(db.knex)).toHaveLength(7);
    }
    expect([nth > 3, await db.format()]).toEqual([true, 3]);
    await db.encode({ table: 'stopped' });
    expect(await db.of('stopped')).toEqual(notes(260).map(base64));
  });
});
