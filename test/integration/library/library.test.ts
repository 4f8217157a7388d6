import { expect, test } from 'vitest';
import * as example from '../../../docs/examples/migration.js';
import { query } from '../../../scripts/servers/server.js';
import * as colcodec from '../../../src/index.js';
import { eachServer, freshDatabase } from '../../support/databases.js';

const { decodeColumn, encodeColumn } = colcodec;
const cells = { table: 't', column: 'v' };
const only = (migration) => ({
  migrationSource: {
    getMigrations: async () => ['one'],
    getMigrationName: (name) => name,
    getMigration: async () => migration,
  },
});

test('the public exports, which must keep working', () => {
  expect(Object.keys(colcodec).sort().join(' ')).toBe(
    'ColcodecError MAX_DECODE_INPUT MAX_ENCODE_INPUT MAX_STRING_ENCODE_INPUT abortSwap applyPlan checkParity columnMigration ' +
      'completePlan completeSwap copyTables decodeColumn decodedLength encodeColumn encodedLength exportTable forgetAll forgetJob ' +
      'forgetPlan fromBase32 fromBase64 fromBase64Url fromHex importTable listJobs listRejects planStatus recodeColumn scanColumns ' +
      'startSwap toBase32 toBase64 toBase64Url toHex undoJob undoPlan verifyColumn verifyCopy verifyJob verifyPlan',
  );
});

test('anything but a supported Knex instance is refused', async () => {
  await expect(decodeColumn({}, cells)).rejects.toMatchObject({ code: 'USAGE' });
});

eachServer((server) => {
  const poolOfOne = (db, config) =>
    server.embedded
      ? db.knex
      : db.connect({ pool: { min: 1, max: 1 }, acquireConnectionTimeout: 5000, ...config });

  test('the example migration goes up and down', async () => {
    const db = await freshDatabase(server);
    await db.sql('CREATE TABLE mail (id INT PRIMARY KEY, body TEXT)', "INSERT INTO mail VALUES (1, 'Y2F0')");
    await db.knex.migrate.latest(only(example));
    expect(await db.values('body', 'utf8', 'mail')).toEqual(['cat']);
    await db.knex.migrate.rollback(only(example));
    expect(await db.values('body', 'utf8', 'mail')).toEqual(['Y2F0']);
  });

  test.each([
    [true, true],
    [true, false],
    [false, true],
  ])('a migration with a pool of one; in its transaction: %s, after DDL: %s', async (transaction, ddl) => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(450).fill('cat'));
    const logged = [];
    const knex = await poolOfOne(db, {
      log: { warn: (message) => logged.push(message), error: (message) => logged.push(message) },
    });
    let attempts = 0;
    const migration = {
      config: { transaction },
      async up(own) {
        if (ddl) await own.schema.createTable(`made_${attempts}`, (table) => table.integer('id'));
        await encodeColumn(own, { ...cells, batchRows: 100 });
        await encodeColumn(own, { ...cells, into: 'twice', again: true });
        if (++attempts === 1) throw new Error('a later step failed');
      },
      down: async () => {},
    };
    await expect(knex.migrate.latest(only(migration))).rejects.toThrow('a later step failed');
    await knex.migrate.forceFreeMigrationsLock(only(migration));
    await knex.migrate.latest(only(migration));
    expect([new Set(await db.values()), new Set(await db.values('twice'))]).toEqual([
      new Set(['Y2F0']),
      new Set(['WTJGMA==']),
    ]);
    expect(logged.filter((message) => /savepoint/i.test(message))).toEqual([]);
  });

  test("in the caller's transaction, a job commits or rolls back with it", async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(9) UNIQUE', ['cat', 'dog', 'ZG9n'], 'w TEXT');
    await db.encode({ column: 'w' });
    const trx = await db.knex.transaction();
    expect(await encodeColumn(trx, { ...cells, where: 'id < 3' })).toMatchObject({
      converted: 1,
      rejected: 1,
    });
    await trx.rollback();
    expect(await db.values()).toEqual(['cat', 'dog', 'ZG9n']);
    expect(await db.encode({ where: 'id = 1' })).toMatchObject({ converted: 1, alreadyDone: false });
  });

  test("the caller's connection comes back as it was, also after a failure", async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', '!']);
    const knex = await poolOfOne(db);
    await query(
      knex,
      server.mariadb
        ? "SET sql_mode = 'ANSI', time_zone = '+02:00', NAMES latin1, sql_select_limit = 9000"
        : "SET lock_timeout = '7s'",
    );
    const settings = async (on) => {
      const rows = await query(on, server.mariadb ? 'SHOW SESSION VARIABLES' : 'SHOW ALL');
      return rows
        .map((row) => Object.values(row).slice(0, 2).join())
        .filter(
          (line) =>
            !/^(timestamp|gtid_|rand_seed|last_|identity|warning_count|error_count|in_transaction|statement_id)/.test(
              line,
            ),
        );
    };
    const exercise = async (on) => {
      const before = await settings(on);
      await encodeColumn(on, { ...cells, again: true });
      await expect(
        decodeColumn(on, { ...cells, into: 'd', codec: 'hex', onBadRow: 'stop' }),
      ).rejects.toMatchObject({ code: 'BAD_ROW' });
      await colcodec.forgetJob(on, { job: (await colcodec.listJobs(on)).at(-1).job });
      expect(await settings(on)).toEqual(before);
    };
    await exercise(knex);
    await knex.transaction(exercise);
  });

  test.runIf(server.postgres && !server.embedded).each([{ pipeline: true }, { query_timeout: 60_000 }])(
    "the caller's pg option %j changes nothing",
    async (option) => {
      const db = await freshDatabase(server);
      await db.table('bytea', [Buffer.from('00ff', 'hex'), null, Buffer.alloc(0)]);
      const knex = await db.connect({ connection: { connectionString: db.url, ...option } });
      await encodeColumn(knex, cells);
      expect(await db.values()).toEqual(['AP8=', null, '']);
    },
  );

  test.runIf(server.postgres && !server.embedded)("pg's binary option is refused", async () => {
    const db = await freshDatabase(server);
    const knex = await db.connect({ connection: { connectionString: db.url, binary: true } });
    await expect(encodeColumn(knex, cells)).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  });

  test.runIf(server.mariadb)("the caller's driver options and hooks change nothing", async () => {
    const db = await freshDatabase(server);
    await db.sql(
      'CREATE TABLE t (id BIGINT PRIMARY KEY, my_v TEXT CHARACTER SET utf8mb4)',
      "INSERT INTO t VALUES (9007199254740993, 'é😀'), (9007199254740995, '')",
    );
    const knex = await db.connect({
      connection: {
        uri: db.url,
        charset: 'latin1_swedish_ci',
        typeCast: () => 'cast',
        nestTables: true,
        namedPlaceholders: true,
        flags: ['-FOUND_ROWS'],
      },
      wrapIdentifier: (name, wrap) => wrap(name.toUpperCase()),
      postProcessResponse: () => 'processed',
    });
    await encodeColumn(knex, { table: 't', column: 'my_v', where: "':name' <> ''" });
    expect(await db.values('my_v')).toEqual(['w6nwn5iA', '']);
  });
});
