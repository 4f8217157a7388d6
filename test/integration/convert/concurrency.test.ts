import { expect, onTestFinished, test } from 'vitest';
import { isCommit, startProxy } from '../../../scripts/faults/proxy.js';
import { waitUntil } from '../../../scripts/servers/server.js';
import * as colcodec from '../../../src/index.js';
import { collect, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';

const { decodeColumn, encodeColumn, undoJob } = colcodec;
const cells = { table: 't', column: 'v' };

/** Starts an operation, and gives a promise of its first retry too. */
function untilRetry(start) {
  let retried;
  const retry = new Promise((resolve) => (retried = resolve));
  return { retry, result: start({ onNotice: (notice) => notice.code === 'RETRY' && retried(notice) }) };
}

/** Gives a function that resolves once some more statements than now have had to wait for a row's lock. */
async function watchLockWaits(db) {
  const count = async () =>
    db.server.mariadb
      ? Number((await db.sql("SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_waits'"))[0].Value)
      : (await db.sql("SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'")).length;
  const before = await count();
  return (more) => waitUntil('a wait for a lock', async () => (await count()) >= before + more);
}

eachServer((server) => {
  test.each(['before', 'after'])(
    'a connection cut %s each COMMIT loses no cell and no warning',
    async (when) => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['WTJGMA==', '!', 'WTJGMA==', '!', 'WTJGMA==', '!']);
      let commits = 0;
      const proxy = await startProxy(db.url, (packet, earlier) =>
        isCommit(packet) && /UPDATE|INSERT/.test(earlier) && ++commits % 2 ? when : 'pass',
      );
      onTestFinished(() => proxy.close());
      const knex = await db.connect({}, proxy.url);
      const result = await collect((options) => decodeColumn(knex, { ...cells, batchRows: 2, ...options }));
      expect(commits).toBeGreaterThan(4);
      expect(await db.values()).toEqual(['Y2F0', '!', 'Y2F0', '!', 'Y2F0', '!']);
      expect(result).toMatchObject({
        converted: 3,
        rejected: 3,
        warnings: [{ key: { id: '2' } }, { key: { id: '4' } }, { key: { id: '6' } }],
      });
    },
  );

  test('a cut at any statement while the ledger is first made is retried', async () => {
    for (let nth = 1, cut = true; cut; nth++) {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      let seen = 0;
      const proxy = await startProxy(db.url, (packet) =>
        /^.{5,7}(\/\*.*?\*\/ )?(create|alter|update|insert|delete|COMMIT;|SAVEPOINT)/s.test(packet) &&
        ++seen === nth
          ? 'after'
          : 'pass',
      );
      onTestFinished(() => proxy.close());
      await encodeColumn(await db.connect({}, proxy.url), cells);
      expect(await db.values()).toEqual(['Y2F0']);
      cut = seen >= nth;
      expect(seen).toBeGreaterThan(8);
    }
  });

  test.each(['dog', 'CAT'])(
    "it waits out the application's lock, and converts %s, not the old value",
    async (value) => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat', 'cat']);
      const application = await db.knex.transaction();
      await application('t').where({ id: 2 }).update({ v: value });
      const { retry, result } = untilRetry((options) => db.encode(options));
      expect((await retry).message).toMatch(/lock/i);
      // Row 1 is free again, so the application can finish.
      await application('t').where({ id: 1 }).update({ v: 'ant' });
      await application.commit();
      await result;
      expect(await db.values()).toEqual(['YW50', Buffer.from(value).toString('base64')]);
    },
  );

  test('after a deadlock the batch runs again', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'cat']);
    await db.sql('CREATE TABLE weight (id INT)');
    const application = await db.knex.transaction();
    // InnoDB rolls back the transaction that has written less.
    await application('weight').insert(Array.from({ length: 200 }, (_, id) => ({ id })));
    await application('t').where({ id: 2 }).update({ v: 'dog' });
    const lockWaits = await watchLockWaits(db);
    const { retry, result } = untilRetry((options) => db.encode(options));
    await lockWaits(1);
    await application('t').where({ id: 1 }).update({ v: 'dog' });
    await application.commit();
    expect((await retry).message).toMatch(/deadlock|lock (wait )?timeout/i);
    await result;
    expect(await db.values()).toEqual(['ZG9n', 'ZG9n']);
  });

  test.each([
    ['encodeColumn', cells],
    ['verifyColumn', { ...cells, into: 'd', direction: 'encode' }],
    ['scanColumns', {}],
    ['checkParity', {}],
    ['checkParity', cells],
    ['undoJob', { job: 1 }],
    ['startSwap', { ...cells, direction: 'encode' }],
    ['completeSwap', { job: 1 }],
    ['abortSwap', { job: 1 }],
    ['copyTables', { name: 'n', tables: [{ from: 't', to: 'u' }] }],
    ['verifyCopy', { name: 'n', tables: [{ from: 't', to: 'u' }] }],
  ])(
    '%s %j, told to stop while it retries its first transaction, says that it was interrupted',
    async (name, options) => {
      const db = await freshDatabase(server);
      // The first to commit is the round trip that opens the database.
      let isOpen = false;
      const proxy = await startProxy(db.url, (packet) => {
        isOpen ||= isCommit(packet);
        return isOpen && /BEGIN|START TRANSACTION/.test(packet) ? 'before' : 'pass';
      });
      onTestFinished(() => proxy.close());
      const knex = await db.connect({}, proxy.url);
      const stop = new AbortController();
      const databases = options.tables ? [knex, knex] : [knex];
      const result = await colcodec[name](...databases, {
        ...options,
        signal: stop.signal,
        onNotice: () => stop.abort(),
      });
      expect(result.status).toBe('interrupted');
    },
  );

  test('retries are bounded, and the job then resumes', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    const application = await db.knex.transaction();
    await application('t').forUpdate();
    await expect(db.encode({ retryForMs: 1 })).rejects.toMatchObject({ code: 'DATABASE', job: '1' });
    await application.rollback();
    expect(await db.encode()).toMatchObject({ job: '1', converted: 1 });
  });

  test.each([[[]], [['--into', 'e']]])('the same command in two processes at once, with %j', async (into) => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(1000).fill('cat'));
    const results = await Promise.all(
      [1, 2].map(() =>
        db.cli(['encode', '--table', 't', '--column', 'v', ...into, '--batch-rows', '10', '--json']),
      ),
    );
    expect(results.map(({ code, json }) => [code, json.converted + json.unchanged])).toEqual([
      [0, 1000],
      [0, 1000],
    ]);
    expect(new Set(await db.values(into[1]))).toEqual(new Set(['Y2F0']));
  });

  test('shards in separate processes share one job', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(2000).fill('cat'));
    const shard = (k) => db.cli(['encode', '--table', 't', '--column', 'v', '--shard', `${k}/3`, '--json']);
    const first = await Promise.all([shard(1), shard(2)]);
    expect(first.map(({ code, json }) => [code, json.job, json.status])).toEqual([
      [0, '1', 'shard-done'],
      [0, '1', 'shard-done'],
    ]);
    expect(new Set(await db.values())).toEqual(new Set(['Y2F0', 'cat']));
    expect((await shard(3)).json).toMatchObject({ job: '1', status: 'done', converted: 2000 });
    expect((await shard(1)).json).toMatchObject({ alreadyDone: true });
    expect(new Set(await db.values())).toEqual(new Set(['Y2F0']));
  });

  test('under steady inserts it ends, and reports the rows past its last key', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(50).fill('cat'));
    const inserts = [];
    const onProgress = () =>
      inserts.push(
        db.insert(
          't',
          [1, 2, 3, 4, 5, 6].map((i) => ({ id: 100 + inserts.length * 10 + i, v: 'dog' })),
        ),
      );
    const result = await db.encode({ batchRows: 5, onProgress });
    await Promise.all(inserts);
    expect(result).toMatchObject({ status: 'done', converted: 50 });
    expect(result.rowsBeyond).toBeGreaterThan(0);
    expect(result.notices.at(-1).code).toBe('ROWS_BEYOND');
    expect(await db.values()).toEqual([...Array(50).fill('Y2F0'), ...Array(inserts.length * 6).fill('dog')]);
  });

  test("a key that moves ahead under a batch's read does not take the checkpoint with it", async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(9).fill('cat'));
    await db.sql('DELETE FROM t WHERE id = 8');
    await db.encode({ batchRows: 1, ...interruptAfter(1) });
    const application = await db.knex.transaction();
    await application('t').where({ id: 3 }).update({ id: 8 });
    const lockWaits = await watchLockWaits(db);
    const result = db.encode({ batchRows: 2 });
    await lockWaits(1);
    await application.commit();
    await result;
    expect(await db.values()).toEqual(Array(8).fill('Y2F0'));
  });

  test('an undo stops a run that is still going, and restores all of it', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(500).fill('note'));
    let undo;
    const onProgress = ({ rows }) => void (rows > 20 && (undo ??= undoJob(db.knex, { job: 1 })));
    await expect(
      encodeColumn(db.knex, { ...cells, batchRows: 2, sleepMs: 20, onProgress }),
    ).rejects.toMatchObject({ code: 'JOB_CHANGED' });
    await undo;
    expect(new Set(await db.values())).toEqual(new Set(['note']));
  });

  test('it pauses while the server is busy', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.sql('CREATE TABLE gate (n INT)', 'INSERT INTO gate VALUES (0)');
    const holder = await db.knex.transaction();
    await holder('gate').update({ n: 1 });
    const lockWaits = await watchLockWaits(db);
    const waiters = [2, 3].map((n) => db.sql(`UPDATE gate SET n = ${n}`));
    await lockWaits(2);
    const pauses = [];
    const onNotice = ({ code, message }) =>
      code === 'PAUSED' && pauses.push(message) === 1 && void holder.commit();
    const { converted } = await db.encode({ maxLoad: 1, onNotice });
    expect([pauses[0], converted]).toEqual([expect.stringMatching(/running \d+ statements/), 1]);
    await Promise.all(waiters);
  });
}, ordinary);
