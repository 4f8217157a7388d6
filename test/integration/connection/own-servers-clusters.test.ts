import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { findGalera, startGalera } from '../../../scripts/servers/galera.js';
import { startPgbouncer } from '../../../scripts/servers/pgbouncer.js';
import { startPrivate } from '../../../scripts/servers/private.js';
import { open, query, queryOnce, QUICK, waitUntil, withUrl } from '../../../scripts/servers/server.js';
import { Database } from '../../../src/db/database.js';
import { raw } from '../../../src/db/sql.js';
import { copyTables, decodeColumn, startSwap, undoJob } from '../../../src/index.js';
import {
  base64,
  freshDatabase,
  interruptAfter,
  mariadbProgram,
  stopAfterTest,
  TestDatabase,
} from '../../support/databases.js';

const binaries = inject('binaries');
const cells = { table: 't', column: 'v' };

// The installed Galera goes with the installed MariaDB.
describe.runIf(mariadbProgram && findGalera() && !process.env.COLCODEC_TEST_MYSQLD)(
  'a Galera cluster',
  () => {
    let cluster;
    beforeAll(async () => void (cluster = await startGalera(binaries.mariadb)));
    afterAll(() => cluster?.stop());

    /** A table whose values still decode after one decoding, and a connection to each node. */
    async function onBothNodes(rows) {
      const db = await freshDatabase({ ...cluster, mariadb: true });
      await db.table('TEXT', Array(rows).fill(base64('Y2F0')));
      const peer = await db.connect({}, withUrl(cluster.peerUrl, { pathname: db.name }));
      await waitUntil('the database to reach the other node', () => query(peer, 'SELECT 1'));
      return { db, nodes: [db.knex, peer] };
    }

    /** Each node's distinct values, once it has applied all that the other has committed. */
    const valuesOn = (nodes, column = 'v') =>
      Promise.all(
        nodes.map((knex) =>
          query(
            knex,
            `SET STATEMENT wsrep_sync_wait = 1 FOR SELECT DISTINCT CAST(${column} AS CHAR) AS v FROM t`,
          ),
        ),
      );
    const ONCE = [[{ v: 'Y2F0' }], [{ v: 'Y2F0' }]];

    test.each([
      ['with no ledger yet', false],
      ['with a ledger', true],
      ['with no ledger, into a new column', false, 'd'],
    ])(
      'the same decode on both nodes at once, %s, converts each cell once',
      { repeats: 2 },
      async (_, hasLedger, into) => {
        const { db, nodes } = await onBothNodes(100);
        if (hasLedger) await undoJob(db.knex, { job: (await db.encode({ where: 'id = 1' })).job });
        const results = await Promise.all(
          nodes.map((knex) => decodeColumn(knex, { ...cells, into, batchRows: 20 })),
        );
        expect(results[1].job).toBe(results[0].job);
        expect(await valuesOn(nodes, into)).toEqual(ONCE);
      },
    );

    test('a job stopped on one node goes on from the other', async () => {
      const { db, nodes } = await onBothNodes(100);
      await db.decode({ batchRows: 10, ...interruptAfter(30) });
      expect(await decodeColumn(nodes[1], cells)).toMatchObject({ status: 'done', converted: 100 });
      expect(await db.decode()).toMatchObject({ alreadyDone: true });
      expect(await valuesOn(nodes)).toEqual(ONCE);
    });

    test.each([
      ['the next statement', (read) => read()],
      ['a statement whose error is ignored', (read) => read().catch(read)],
      ['the end of a read', () => undefined],
    ])('DDL on another node ends a snapshot, if it is first met by %s', async (_, goOn) => {
      const { db, nodes } = await onBothNodes(1);
      const live = await Database.open(db.knex, { serverTimeoutMs: 30_000 });
      const snapshot = await live.openSnapshot({ sources: [], onUnwatched: () => {} });
      onTestFinished(() => snapshot.closeSnapshot());
      const rows = (session) => session.rows(raw('SELECT id FROM t'));
      const reading = snapshot.read(async (session) => {
        await rows(session);
        await query(nodes[1], 'TRUNCATE TABLE t');
        await valuesOn(nodes);
        return goOn(() => rows(session));
      });
      await expect(reading).rejects.toThrow(/snapshot .* was lost.*altered or emptied, on any node/);
      await expect(snapshot.read(rows)).rejects.toThrow('was lost');
    });

    test('a transaction that DDL has ended does not commit, even if its error was ignored', async () => {
      const { db, nodes } = await onBothNodes(1);
      const live = await Database.open(db.knex, { serverTimeoutMs: 30_000 });
      const writing = live.write(async (session) => {
        await session.run(raw("UPDATE t SET v = 'first'"));
        await query(nodes[1], "ALTER TABLE t COMMENT 'new'");
        await valuesOn(nodes);
        await session.rows(raw('SELECT 1')).catch(() => {});
        await session.run(raw("INSERT INTO t (id, v) VALUES (2, 'second')"));
      });
      await expect(writing).rejects.toThrow('error 1213');
      expect(await db.values('v', 'utf8')).toEqual([base64('Y2F0')]);
    });

    test('a replace that DDL has ended during a pause starts again, and commits no part of itself', async () => {
      const { db, nodes } = await onBothNodes(1);
      const source = await freshDatabase({ ...cluster, mariadb: true });
      await source.table('TEXT', ['first', 'second']);
      await db.sql('UPDATE t SET id = 9');
      let altering;
      const result = await copyTables(source.knex, db.knex, {
        ...{ name: 'job', tables: [{ from: 't', mode: 'replace' }] },
        // The pause is long enough for a statement that keeps the connection alive.
        ...{ batchRows: 1, sleepMs: 1000, serverTimeoutMs: 2000 },
        onProgress: ({ rows }) => rows > 0 && (altering ??= query(nodes[1], "ALTER TABLE t COMMENT 'new'")),
      });
      await altering;
      const rows = [{ v: 'first' }, { v: 'second' }];
      expect([result.status, await valuesOn(nodes)]).toEqual(['done', [rows, rows]]);
    });

    test('swap is refused before any change, and so is a table that does not replicate', async () => {
      const { db } = await onBothNodes(1);
      const before = await db.sql('SHOW CREATE TABLE t');
      for (const dryRun of [true, false])
        await expect(startSwap(db.knex, { ...cells, direction: 'decode', dryRun })).rejects.toMatchObject({
          code: 'UNSUPPORTED',
          message: expect.stringMatching(/Galera/),
        });
      expect([await db.tables(), await db.sql('SHOW CREATE TABLE t')]).toEqual([['t'], before]);
      await db.sql('ALTER TABLE t ENGINE=MyISAM');
      await expect(db.decode({ into: 'd' })).rejects.toThrow('other nodes');
    });
  },
);

async function databaseAt(url) {
  const db = new TestDatabase({}, await open(url), url);
  onTestFinished(() => db.knex.destroy());
  return db;
}

test.runIf(binaries.postgres && inject('pgbouncer'))('a job outlives a crash behind PgBouncer', async () => {
  const server = await stopAfterTest(startPrivate('postgres', binaries.postgres, QUICK.postgres));
  const pooler = await stopAfterTest(startPgbouncer(server.url));
  const db = await databaseAt(pooler.url);
  await db.table('TEXT', Array(40).fill('cat'));
  await db.trigger(
    'stall',
    'BEFORE UPDATE',
    'IF NEW.id = 20 AND EXISTS (SELECT FROM stalls) THEN PERFORM pg_sleep(60); END IF',
  );
  await db.sql('CREATE UNLOGGED TABLE stalls AS SELECT 1');
  const result = db.encode({ batchRows: 5, allowSideEffects: true });
  const stalled = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
  await waitUntil('a batch to be under way', async () => (await queryOnce(server.url, stalled)).length > 0);
  // Recovery empties the unlogged table.
  await server.crash();
  expect((await result).notices).toContainEqual({
    code: 'RETRY',
    message: expect.stringContaining('08P01'),
  });
  expect(await db.values()).toEqual(Array(40).fill('Y2F0'));
  await expect(
    decodeColumn(await db.connect({}, withUrl(pooler.url, { password: 'wrong' })), cells),
  ).rejects.toMatchObject({
    code: 'CONNECTION',
    message: expect.stringMatching(/Check the user name and password/),
  });
});

test.runIf(mariadbProgram)(
  'the filter holds on a server that ignores the character set of its clients',
  async () => {
    const args = [
      '--skip-character-set-client-handshake',
      '--character-set-server=latin1',
      '--collation-server=latin1_swedish_ci',
    ];
    const server = await stopAfterTest(
      startPrivate('mariadb', binaries.mariadb, [...QUICK.mariadb, ...args]),
    );
    await queryOnce(server.url, 'CREATE DATABASE shop');
    const db = await databaseAt(withUrl(server.url, { pathname: 'shop' }));
    await db.table('TEXT', ['cat', 'cat'], 'f CHAR(1)');
    await db.sql("UPDATE t SET f = ELT(id, X'e9', 'x')");
    await db.encode({ where: "f <> 'é'", batchRows: 1 });
    expect(await db.values()).toEqual(['cat', 'Y2F0']);
  },
);
