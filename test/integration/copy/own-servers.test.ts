import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { createAccount } from '../../../scripts/servers/accounts.js';
import { catchUp, startPrivate, startReplica } from '../../../scripts/servers/private.js';
import { open, query, queryOnce, waitUntil, withUrl } from '../../../scripts/servers/server.js';
import { copyTables } from '../../../src/index.js';
import { eachProgram, mariadbProgram } from '../../support/databases.js';

const ONTO_ITSELF = 't would be copied onto itself, since the source is a replica of the target';

const WAYS_ON =
  "start the source's replication again, or run the job once with the primary at the top of the source's replication";

eachProgram('a copy from a %s replica to its primary', (family, binary) => {
  const isMariadb = binary === mariadbProgram;
  const start = () =>
    startPrivate(family, binary, family === 'mariadb' ? ['--log-bin=binlog', '--server-id=1'] : []);
  const makeShop = async ({ url }) => {
    await queryOnce(url, 'CREATE DATABASE shop');
    const shop = withUrl(url, { pathname: 'shop' });
    await queryOnce(shop, 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
    return shop;
  };
  let primary, replica, targetUrl, sourceUrl, readerUrl;

  beforeAll(async () => {
    primary = await start();
    replica = await startReplica(primary, binary);
    targetUrl = await makeShop(primary);
    sourceUrl = withUrl(replica.url, { pathname: 'shop' });
    readerUrl = withUrl(sourceUrl, { username: 'reader', password: 'pw' });
    await queryOnce(targetUrl, "INSERT INTO t VALUES (1, 'cat')");
    await waitUntil(
      'the row to reach the replica',
      async () => (await queryOnce(sourceUrl, 'SELECT * FROM t')).length > 0,
    );
    if (family === 'mariadb') await createAccount(sourceUrl, 'reader', 'pw', 'SELECT ON shop.*');
  });
  afterAll(() => Promise.all([primary?.stop(), replica?.stop()]));

  async function run(from, { to, on = targetUrl, name = 'job' } = {}) {
    const [source, target] = [await open(from), await open(on)];
    const job = { name, tables: [{ from: 't', to, columns: { v: { encode: 'hex' } } }] };
    return copyTables(source, target, job).finally(() => Promise.all([source.destroy(), target.destroy()]));
  }

  test('a table is not copied onto itself, but is to another', async () => {
    await expect(run(sourceUrl)).rejects.toThrow(ONTO_ITSELF);
    if (family === 'mariadb')
      await expect(run(readerUrl)).rejects.toThrow(isMariadb ? ONTO_ITSELF : 'grant REPLICATION CLIENT');
    expect(await run(sourceUrl, { to: 'u' })).toMatchObject({ copied: 1 });
    expect(await queryOnce(targetUrl, 'SELECT t.v, u.v AS copy FROM t, u')).toEqual([
      { v: 'cat', copy: '636174' },
    ]);
  });

  test("a replica's snapshot does not hold up the DDL that it replays, and the run catches up with that", async () => {
    const [source, target] = [await open(sourceUrl), await open(targetUrl)];
    onTestFinished(() => Promise.all([source.destroy(), target.destroy()]));
    const replicate = async (...statements) => {
      for (const statement of statements) await query(target, statement);
      await catchUp(primary.url, replica.url);
    };
    await replicate(
      'CREATE TABLE a (id INT PRIMARY KEY)',
      'INSERT INTO a VALUES (1), (2)',
      'CREATE VIEW v AS SELECT * FROM a',
    );
    const notices = [];
    let replaying;
    const result = await copyTables(source, target, {
      ...{ name: 'replayed', batchRows: 1, sleepMs: 1500, onNotice: ({ code }) => notices.push(code) },
      tables: [{ from: 'v', to: 'b', key: 'id', deletes: 'follow' }],
      onProgress: ({ rows }) =>
        rows > 0 && (replaying ??= replicate('TRUNCATE TABLE a', 'INSERT INTO a VALUES (3)')),
    });
    await replaying;
    expect([result.status, notices.includes('NEW_SNAPSHOT')]).toEqual(['done', true]);
    // The new snapshot may have fallen between the two statements.
    expect([[], [{ id: 3 }]]).toContainEqual(await query(target, 'SELECT id FROM b'));
  });

  test.runIf(isMariadb)('another server that has the same id is not taken for its primary', async () => {
    const other = await start();
    onTestFinished(() => other.stop());
    const on = await makeShop(other);
    await run(sourceUrl, { on });
    await run(readerUrl, { on });
    expect(await queryOnce(on, 'SELECT v FROM t')).toEqual([{ v: '636174' }]);

    // A stopped replica could be its own, unless the job has run there before or has made the table.
    await queryOnce(sourceUrl, 'STOP SLAVE');
    onTestFinished(() => queryOnce(sourceUrl, 'START SLAVE'));
    expect(await run(sourceUrl, { on })).toMatchObject({ status: 'done' });
    await expect(run(readerUrl, { on })).rejects.toThrow(/grant .* to the source's account/);
    await expect(run(sourceUrl, { on, name: 'new' })).rejects.toThrow(WAYS_ON);
    await run(targetUrl, { on, name: 'new' });
    expect(await run(sourceUrl, { on, name: 'new' })).toMatchObject({ status: 'done' });
    await queryOnce(on, 'DROP TABLE t');
    await run(sourceUrl, { on, name: 'maker' });
    for (const url of [sourceUrl, readerUrl])
      expect(await run(url, { on, name: 'maker' })).toMatchObject({ status: 'done' });
  });

  test.runIf(isMariadb)(
    'a replica is seen also when it is stopped, or runs on a named connection',
    async () => {
      const admin = await open(sourceUrl);
      onTestFinished(() => admin.destroy());
      const { port, username, password } = new URL(primary.url);
      const named = `CHANGE MASTER 'prod' TO MASTER_HOST = '127.0.0.1', MASTER_PORT = ${port}, MASTER_USER = '${username}',
      MASTER_PASSWORD = '${password}', MASTER_USE_GTID = slave_pos`;
      for (const statements of [
        ['STOP SLAVE SQL_THREAD'],
        ['STOP SLAVE'],
        ['RESET SLAVE ALL', named, "START SLAVE 'prod'"],
      ]) {
        for (const statement of statements) await query(admin, statement);
        if (statements.includes(named)) {
          await queryOnce(targetUrl, 'CREATE TABLE later (id INT)');
          await waitUntil('the named connection to apply', () => query(admin, 'SELECT * FROM later'));
        }
        for (const url of [sourceUrl, readerUrl])
          await expect(run(url)).rejects.toThrow('t would be copied onto itself');
      }
      expect(await queryOnce(targetUrl, 'SELECT v FROM t')).toEqual([{ v: 'cat' }]);

      // Once it is no replica any more, the privilege that the refusal names lets the copy through.
      for (const statement of ["STOP SLAVE 'prod'", "RESET SLAVE 'prod' ALL"]) await query(admin, statement);
      const [, privilege] = /grant (.*) to the source's account/.exec(await run(readerUrl).catch(String));
      await query(admin, `GRANT ${privilege} ON *.* TO reader`);
      expect(await run(readerUrl)).toMatchObject({ copied: 1 });
    },
  );
});
