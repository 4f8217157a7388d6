import { expect, test } from 'vitest';
import {
  completeSwap,
  decodeColumn,
  forgetJob,
  listJobs,
  listRejects,
  startSwap,
  undoJob,
} from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter } from '../../support/databases.js';

async function rejectsOf(db, job) {
  const keys = [];
  for await (const { key } of listRejects(db.knex, { job })) keys.push(key.id);
  return keys;
}

eachServer((server) => {
  test('a finished job in place never runs twice', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.encode();
    await db.insert('t', [{ id: 2, v: 'dog' }]);
    expect(await db.encode()).toMatchObject({
      job: '1',
      status: 'done',
      converted: 1,
      alreadyDone: true,
      rowsBeyond: 1,
    });
    expect(await db.encode({ column: server.mariadb ? 'V' : 'v', wrap: 76, batchRows: 5 })).toMatchObject({
      alreadyDone: true,
    });
    for (const options of [{ wrap: 0 }, { codec: 'hex' }])
      await expect(db.encode(options)).rejects.toThrow(/already encoded.*--again would encode every value/);
    expect(await db.values()).toEqual(['Y2F0', 'dog']);

    await db.encode({ again: true });
    expect(await db.values()).toEqual(['WTJGMA==', 'ZG9n']);
    await db.decode();
    expect(await db.encode()).toMatchObject({ job: '4', alreadyDone: false });
  });

  test('an unfinished job blocks others on its columns, and says how to finish it', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'cat'], 'w TEXT');
    expect(await db.encode({ batchRows: 1, wrap: 0, ...interruptAfter(1) })).toMatchObject({
      status: 'interrupted',
      converted: 1,
    });
    const next = 'colcodec encode --table t --column v --key id --wrap 0 --batch-rows 1 --workers 1';
    await expect(db.decode()).rejects.toThrow(next);
    await expect(db.encode({ into: 'e', again: true })).rejects.toMatchObject({ code: 'JOB_CONFLICT' });
    await expect(forgetJob(db.knex, { job: 1 })).rejects.toThrow('--force');
    await db.encode({ column: 'w' });
    expect(await listJobs(db.knex)).toMatchObject([
      { job: '1', kind: 'encode', status: 'running', progress: 0.5, next },
      { status: 'done' },
    ]);
    expect(await db.encode({ wrap: 0, again: true })).toMatchObject({
      job: '1',
      status: 'done',
      converted: 2,
    });
    expect(await db.values()).toEqual(['Y2F0', 'Y2F0']);
  });

  test('--into writes only the cells that differ', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', 'Y2F0', 'Y2F0', 'Y2F0']);
    expect((await db.decode({ into: 'd' })).notices[0]).toMatchObject({ code: 'ALTER' });
    await db.sql(
      "UPDATE t SET v = CASE id WHEN 1 THEN 'ZG9n' WHEN 2 THEN '!' END WHERE id < 4",
      'CREATE TABLE seen (id INT)',
    );
    await db.trigger('watch', 'AFTER UPDATE', 'INSERT INTO seen VALUES (NEW.id)');
    expect(await db.decode({ into: 'd', allowSideEffects: true })).toMatchObject({
      converted: 1,
      rejected: 1,
      nulls: 1,
      unchanged: 1,
    });
    expect([await db.values('d'), await db.values('id', 'utf8', 'seen')]).toEqual([
      ['dog', null, null, 'cat'],
      [1, 2, 3],
    ]);
  });

  test("--into does not write over data that is not colcodec's", async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', 'Y2F0'], 'd TEXT, w TEXT');
    await db.sql("UPDATE t SET d = 'mine' WHERE id = 2");
    await db.decode({ into: 'd', where: 'id = 1' });
    await expect(db.decode({ into: 'd' })).rejects.toMatchObject({ code: 'TARGET_NOT_EMPTY' });
    expect(await db.values('d')).toEqual(['cat', 'mine']);
    await db.decode({ into: 'd', overwrite: true });
    expect(await db.decode({ into: 'd' })).toMatchObject({ unchanged: 2 });
    await expect(db.decode({ column: 'w', into: 'd' })).rejects.toMatchObject({ code: 'TARGET_NOT_EMPTY' });
  });

  test('a NOT NULL target keeps its value where there is no result', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', '!', null], "d VARCHAR(9) NOT NULL DEFAULT ''");
    expect((await db.decode({ into: 'd' })).warnings.map(({ code }) => code)).toEqual([
      'MALFORMED',
      'CONSTRAINT',
    ]);
    expect(await db.values('d')).toEqual(['cat', '', '']);
    await expect(db.decode({ column: 'd', onBadRow: 'null' })).rejects.toThrow('NOT NULL');
  });

  test('--retry-rejects takes just the rejected cells', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', [base64('Y2F0'), '!', '!', '!'], `w VARCHAR(20) DEFAULT '${base64('Y2F0')}'`);
    const column = ['v', 'w'];
    await expect(db.decode({ column, retryRejects: true })).rejects.toMatchObject({ code: 'NO_JOB' });
    await db.decode({ column });
    expect(await rejectsOf(db, 1)).toEqual(['2', '3', '4']);
    await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 2", 'DELETE FROM t WHERE id = 3');
    expect(await db.decode({ column, retryRejects: true, dryRun: true })).toMatchObject({
      converted: 6,
      rejected: 1,
    });
    expect(await db.decode({ column, retryRejects: true, batchRows: 1 })).toMatchObject({
      converted: 6,
      rejected: 1,
      warnings: [{ key: { id: '4' } }],
    });
    expect([await db.values(), await db.values('w'), await rejectsOf(db, 1)]).toEqual([
      ['Y2F0', 'dog', '!'],
      ['Y2F0', 'Y2F0', 'Y2F0'],
      ['4'],
    ]);
  });

  test('--on-bad-row null keeps the original, for a retry and against forget', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['YQ', '!']);
    await db.decode({ onBadRow: 'null' });
    expect(await db.values()).toEqual([null, null]);
    await db.decode({ retryRejects: true, repair: 'padding' });
    expect(await db.values()).toEqual(['a', null]);
    await expect(forgetJob(db.knex, { job: 1 })).rejects.toThrow('only copy of 1 value ');
    await db.run(undoJob, { job: 1 });
    expect(await db.values()).toEqual(['YQ', '!']);
  });

  test('--on-bad-row stop and --max-rejects end at the bad cell, and resume', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', '!', 'Y2F0', '!', 'Y2F0']);
    const keys = [];
    const onWarning = ({ key }) => keys.push(key.id);
    await expect(db.decode({ onBadRow: 'stop', onWarning })).rejects.toMatchObject({
      code: 'BAD_ROW',
      job: '1',
    });
    expect(await db.values()).toEqual(['cat', '!', 'Y2F0', '!', 'Y2F0']);
    await expect(db.decode({ maxRejects: 1, onWarning })).rejects.toMatchObject({ code: 'BAD_ROW' });
    expect([keys, await db.values()]).toEqual([
      ['2', '2', '4'],
      ['cat', '!', 'cat', '!', 'Y2F0'],
    ]);
    expect(await db.decode()).toMatchObject({ job: '1', converted: 3, rejected: 2 });
  });

  test('forget drops the originals, and with --purge every record', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2\nF0', 'Y2F0', '!']);
    expect(await listJobs(db.knex)).toEqual([]);
    await db.decode();
    expect(await forgetJob(db.knex, { job: '1' })).toMatchObject({ table: 't', remembered: true });
    expect(await listJobs(db.knex)).toEqual([]);
    await expect(undoJob(db.knex, { job: 1 })).rejects.toMatchObject({ code: 'NO_JOB' });
    const originals = await db.knex('colcodec_undo').whereNotNull('written').pluck('data');
    expect(originals.map(({ length }) => length)).toEqual([0]);
    await forgetJob(db.knex, { job: '1', purge: true });
    for (const table of ['jobs', 'ranges', 'rejects', 'undo'])
      expect(await db.knex(`colcodec_${table}`)).toEqual([]);
    await expect(rejectsOf(db, 1)).rejects.toMatchObject({ code: 'NO_JOB' });
    expect(await db.values()).toEqual(['cat', 'cat', '!']);
  });

  test('a job resumes with any number of workers, and an empty table is a finished job', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', []);
    expect(await db.decode()).toMatchObject({ status: 'done', converted: 0 });
    await db.insert(
      't',
      Array.from({ length: 4000 }, (_, id) => ({ id: id * 3, v: 'cat' })),
    );
    expect(await db.encode({ batchRows: 30, ...interruptAfter(700), workers: 5 })).toMatchObject({
      status: 'interrupted',
    });
    expect(await db.encode({ batchRows: 30, maxRuntimeMs: 0, workers: 1 })).toMatchObject({
      status: 'stopped',
    });
    expect(await db.encode({ workers: 3 })).toMatchObject({ job: '2', status: 'done', converted: 4000 });
    expect(new Set(await db.values())).toEqual(new Set(['Y2F0']));
  });

  test('a ledger that a kill left half made, and locked, is finished', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat'], 'w TEXT');
    await db.encode({ column: 'w' });
    await forgetJob(db.knex, { job: 1, purge: true });
    await db.sql(
      'DELETE FROM colcodec_migrations',
      'UPDATE colcodec_migrations_lock SET is_locked = 1',
      'DROP TABLE colcodec_undo',
    );
    // PostgreSQL's migration commits as a whole.
    if (server.postgres) await db.sql('DROP TABLE colcodec_rejects');
    expect(await listJobs(db.knex)).toEqual([]);
    await db.encode();
    expect(await db.values()).toEqual(['Y2F0']);
  });

  test.runIf(server.mariadb && !server.peerUrl)(
    'the privileges that docs/safety.md lists are enough',
    async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT NOT NULL', ['Y2F0', '!']);
      const as = async (privileges) =>
        db.connect({}, await db.account(`SELECT, INSERT, UPDATE, DELETE${privileges}`));
      await decodeColumn(await as(', CREATE, ALTER, INDEX'), { table: 't', column: 'v' });
      await undoJob(await as(''), { job: 1 });
      await db.sql('DELETE FROM t WHERE id = 2');
      // With a binary log, a trigger needs more.
      if (Number((await db.sql('SELECT @@log_bin AS logged'))[0].logged))
        return expect(await db.values()).toEqual(['Y2F0']);
      const knex = await as(', ALTER, TRIGGER, CREATE, DROP, LOCK TABLES');
      await completeSwap(knex, {
        job: (await startSwap(knex, { table: 't', column: 'v', direction: 'decode' })).job,
      });
      expect(await db.values()).toEqual(['cat']);
    },
  );

  test('a ledger of a later release is refused', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.encode();
    await db.sql("INSERT INTO colcodec_migrations (name, batch) VALUES ('999_future', 2)");
    await expect(db.decode()).rejects.toThrow('later release');
  });
});
