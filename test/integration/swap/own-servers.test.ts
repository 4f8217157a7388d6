import { execFileSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { playRound } from '../../../scripts/faults/rounds/round.js';
import { playSwap } from '../../../scripts/faults/rounds/swap.js';
import { findIn, findProgram } from '../../../scripts/servers/binaries.js';
import { catchUp, startPrivate, startReplica } from '../../../scripts/servers/private.js';
import { createDatabase, open, query, queryOnce, waitUntil } from '../../../scripts/servers/server.js';
import { abortSwap, completeSwap, startSwap } from '../../../src/index.js';
import { collect, eachProgram, TestDatabase } from '../../support/databases.js';
import { complete, DECODE, leftovers, messages } from '../../support/swaps.js';

const SETTINGS = {
  mariadb: ['--log-bin=binlog', '--server-id=1', '--binlog-format=STATEMENT'],
  postgres: [
    '-c',
    'wal_level=logical',
    '-c',
    'autovacuum_naptime=1',
    '-c',
    'wal_retrieve_retry_interval=100',
  ],
};

eachProgram('a swap on a %s server of its own', (family, binary) => {
  const mariadb = family === 'mariadb';
  const UNIQUE = { ...DECODE, type: mariadb ? 'varbinary(30)' : undefined };
  let server;
  beforeAll(async () => void (server = await startPrivate(family, binary, SETTINGS[family])), 120_000);
  afterAll(() => server.stop());

  async function database() {
    const { url, name } = await createDatabase(server.url);
    const db = new TestDatabase({ mariadb, postgres: !mariadb, url: server.url }, await open(url), url, name);
    onTestFinished(() => db.knex.destroy());
    return db;
  }

  // A newer client cannot dump an older server, so the server's own comes first.
  const client = (...names) =>
    findIn([join(dirname(binary), '..', 'bin')], ...names) ??
    names.map((name) => findProgram(name)).find(Boolean);
  const [dump, load] = mariadb
    ? [client('mariadb-dump', 'mysqldump'), client('mariadb', 'mysql')]
    : ['pg_dump', 'pg_restore'].map((name) => join(dirname(binary), name));

  test.runIf(dump && load)(
    'a dump restores under another name, and the copy is a swap of its own',
    async () => {
      const [db, copy] = [await database(), await database()];
      await db.table('VARCHAR(40) NOT NULL UNIQUE', ['Y2F0']);
      // From another current database, as with --schema.
      await startSwap(mariadb ? copy.knex : db.knex, { ...UNIQUE, schema: mariadb ? db.name : undefined });
      const { hostname, port, username, password } = new URL(db.url);
      const login = ['--no-defaults', `-h${hostname}`, `-P${port}`, `-u${username}`];
      const env = { ...process.env, MYSQL_PWD: password };
      const input = execFileSync(dump, mariadb ? [...login, '--hex-blob', db.name] : ['-Fc', db.url], {
        env,
      });
      execFileSync(load, mariadb ? [...login, copy.name] : ['-1', '-d', copy.url], { env, input });

      await copy.sql("INSERT INTO t (id, v) VALUES (2, 'ZG9n')");
      expect([await copy.knex('colcodec_1_changes'), await db.knex('colcodec_1_changes')]).toEqual([
        [{ id: 2 }],
        [],
      ]);
      expect(await complete(copy)).toMatchObject({ phase: 'done', mended: 0 });
      expect([await copy.values(), await db.values()]).toEqual([['cat', 'dog'], ['Y2F0']]);
    },
  );

  test('kills and cut connections lose no write', async () => {
    const struck = [];
    const faults = ['cut after COMMIT', 'kill -9 of the CLI', 'cut before COMMIT'];
    expect(
      await playRound(playSwap, { server, seed: 2, faults, struck: (fault) => struck.push(fault) }),
    ).toBeGreaterThan(0);
    expect(struck.slice(0, 7)).toEqual(['concurrent writer', ...faults, ...faults]);
  });

  if (mariadb) {
    test('start names the account that its triggers need, and another account can take over', async () => {
      const db = await database();
      await db.table('TEXT', ['Y2F0']);
      // With a binary log, only SUPER may create a trigger otherwise.
      await db.sql('SET GLOBAL log_bin_trust_function_creators = 1');
      const url = await db.account('ALL');
      const { username } = new URL(url);
      await db.sql(`GRANT PROCESS ON *.* TO ${username}`);
      const started = await collect(async (options) => startSwap(await db.connect({}, url), options), DECODE);
      expect(messages(started)).toMatch(new RegExp(`account ${username}@.* is dropped.*1449`));
      await db.sql(`DROP USER ${username}`);
      const insert = () => db.sql("INSERT INTO t (id, v) VALUES (2, 'ZG9n')");
      await expect(insert()).rejects.toMatchObject({ errno: 1449 });
      await startSwap(db.knex, DECODE);
      await insert();
      await complete(db);
      expect(await db.values()).toEqual(['cat', 'dog']);
    });

    test("a statement-based replica tells colcodec's writes from the application's, and is not itself swapped", async () => {
      // MySQL 8.4 has only the second spelling.
      await queryOnce(server.url, 'RESET MASTER').catch(() =>
        queryOnce(server.url, 'RESET BINARY LOGS AND GTIDS'),
      );
      const db = await database();
      const replica = await startReplica(server, binary);
      onTestFinished(() => replica.stop());
      await db.table('VARCHAR(40) NOT NULL UNIQUE', ['Y2F0', 'Y2F1']);
      await startSwap(db.knex, UNIQUE);
      await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 2");
      await complete(db);
      await catchUp(server.url, replica.url);
      const reader = await db.connect({}, replica.url);
      expect((await reader(`${db.name}.t`).orderBy('id').pluck('v')).map(String)).toEqual(['cat', 'dog']);

      // On the replica itself, the triggers could miss writes.
      const back = { ...DECODE, direction: 'encode', type: 'varchar(40)', schema: db.name };
      const started = await collect((options) => startSwap(reader, options), back);
      expect(messages(started)).toContain('This server is a replica');
      await expect(completeSwap(reader, { job: started.job, schema: db.name })).rejects.toThrow(
        'This server is a replica',
      );
    });
    return;
  }

  test('the lock is won from an autovacuum, and a timeout names the blocker', async () => {
    const db = await database();
    await db.sql(
      'CREATE TABLE t (id INT PRIMARY KEY, v text) WITH (autovacuum_enabled = off)',
      "INSERT INTO t SELECT id, repeat('Y2F0', 100) FROM generate_series(1, 5000) id",
    );
    await startSwap(db.knex, DECODE);
    const holder = await db.knex.transaction();
    const [{ pid }] = await query(holder, 'SELECT pg_backend_pid() AS pid FROM t LIMIT 1');
    // A statement that leaves no snapshot behind.
    await query(holder, 'SET LOCAL work_mem = 64');
    const refusal = await complete(db, { retryForMs: 0 }).catch((error) => error);
    await holder.commit();
    expect(refusal.message).toMatch(
      new RegExp(`The lock on t is held by process ${pid} \\(admin, .*idle in transaction`),
    );

    await db.sql(
      'ALTER TABLE t SET (autovacuum_enabled = on, autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1)',
    );
    await waitUntil(
      'an autovacuum',
      async () => (await db.sql("SELECT FROM pg_stat_progress_vacuum WHERE relid = 't'::regclass")).length,
    );
    expect(await complete(db, { retryForMs: 0 })).toMatchObject({ phase: 'done' });
  });

  test('a publication is named before any DDL, and its subscriber gets through by the statements shown', async () => {
    const [db, subscriber] = [await database(), await database()];
    for (const each of [db, subscriber]) await each.table('text NOT NULL', []);
    await db.sql('CREATE PUBLICATION everything FOR ALL TABLES');
    const dry = messages(await db.run(startSwap, { ...DECODE, dryRun: true }));
    expect([dry, await db.tables()]).toEqual([
      expect.stringMatching(/public.colcodec_\*.* publication everything[^]*t is in publication everything/),
      ['t'],
    ]);

    await db.sql(
      'DROP PUBLICATION everything',
      'CREATE PUBLICATION shop FOR TABLE t',
      "SELECT pg_create_logical_replication_slot('shop', 'pgoutput')",
    );
    await subscriber.sql(
      `CREATE SUBSCRIPTION shop CONNECTION '${db.url}' PUBLICATION shop WITH (create_slot = false, copy_data = false)`,
    );
    const arrives = (values) =>
      waitUntil(`${values}`, async () => String(await subscriber.values()) === String(values), 60);
    await db.sql("INSERT INTO t VALUES (1, 'Y2F0')");
    const [, add, exchange] = /(ALTER TABLE .*?;).*(BEGIN;.*COMMIT;)/.exec(
      messages(await db.run(startSwap, DECODE)),
    );
    await subscriber.sql(add);
    await db.sql("INSERT INTO t VALUES (2, 'ZG9n')");
    expect(messages(await complete(db))).toContain(exchange);
    await db.sql("INSERT INTO t (id, v) VALUES (3, 'ant')");
    await waitUntil(
      'the shadow',
      async () => String(await subscriber.values('colcodec_1_new')) === 'cat,dog',
      60,
    );
    await subscriber.sql(exchange);
    await arrives(['cat', 'dog', 'ant']);
    await subscriber.sql('DROP SUBSCRIPTION shop');
  });

  test('abort finds a table that has moved to another schema', async () => {
    const db = await database();
    await db.table('text UNIQUE', ['Y2F0']);
    await startSwap(db.knex, DECODE);
    await db.sql('CREATE SCHEMA other', 'ALTER TABLE t SET SCHEMA other');
    expect([(await abortSwap(db.knex, { job: 1 })).left, await leftovers(db)]).toEqual([[], []]);
  });
});
