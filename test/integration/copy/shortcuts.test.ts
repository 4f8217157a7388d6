/** Bulk loads and digests. Plain SQL on both sides, and the bytes on the wire, are the judges. */
import { expect, onTestFinished, test } from 'vitest';
import { listenInFront } from '../../../scripts/faults/proxy.js';
import { copyTables, verifyCopy } from '../../../src/index.js';
import { ACROSS, beforeStatement, eachPair, rowsOf, setUp, tuples, WITHIN } from '../../support/copies.js';
import { base64, collect, eachServer, freshDatabase, networked, noise } from '../../support/databases.js';

const ARE_ON = process.env.COLCODEC_FAST_PATHS !== 'off';
const LOAD = /LOAD DATA|COPY .* FROM STDIN/;
const JOB = { name: 'job', include: '*' };

/** A way to the database that counts the bytes which the server sends. */
async function metered(db) {
  const meter = { bytes: 0 };
  const proxy = await listenInFront(db.url, (client, upstream) => {
    client.pipe(upstream).pipe(client);
    upstream.on('data', ({ length }) => (meter.bytes += length));
  });
  meter.knex = await db.connect({}, proxy.url);
  onTestFinished(() => proxy.close());
  return meter;
}

const keysOf = ({ warnings }) => warnings.map(({ key }) => Number(key.id)).sort((a, b) => a - b);

eachPair([...ACROSS, ...WITHIN], (from, to) => {
  test.runIf(ARE_ON).each([
    ['an integer key', 'id INT', (i) => i, 'id'],
    ['a text key', 'id VARCHAR(20)', (i) => `'k${noise(i, 8).toString('hex')}'`, 'id'],
    ['a key of a date and a number', 'day DATE, id INT', (i) => `'2020-01-0${1 + (i % 3)}', ${i}`, 'day, id'],
  ])('rows that have not changed stay on their servers, with %s', async (_, columns, keyOf, key) => {
    const [rows, size] = [300, 1500];
    const { source, target, run } = await setUp(from, to, {
      source: [`CREATE TABLE t (${columns}, n INT, note TEXT, v TEXT, PRIMARY KEY (${key}))`],
    });
    await source.sql(
      `INSERT INTO t VALUES ${tuples(rows, (i) => `${keyOf(i)}, ${i}, NULL, '${base64(noise(i, size))}'`)}`,
    );
    const job = { ...JOB, defaults: { columns: { v: { decode: 'base64' } } } };
    expect(await run(job)).toMatchObject({ copied: rows, converted: rows });

    const meters = [await metered(source), await metered(target)];
    const call = (operation) => operation(meters[0].knex, meters[1].knex, job);
    expect(await call(copyTables)).toMatchObject({
      copied: 0,
      converted: rows,
      tables: [{ unchanged: rows }],
    });
    await source.sql("UPDATE t SET note = 'new' WHERE n = 200");
    expect(await call(verifyCopy)).toMatchObject({ checked: rows, differing: 1, mismatches: 1 });
    expect(await call(copyTables)).toMatchObject({
      copied: 1,
      converted: rows,
      tables: [{ unchanged: rows - 1 }],
    });
    // All three together, with the catalogue and the ledger, take less than the cells would once.
    for (const { bytes } of meters) expect(bytes).toBeLessThan(rows * size);
    expect(await target.sql('SELECT n FROM t WHERE note IS NOT NULL')).toEqual([{ n: 200 }]);
  });

  test.each([
    ['text of several bytes for each character', 'a VARCHAR(100)', `'${'漢'.repeat(90)}'`],
    [
      'floats with long texts',
      [...'abcdef'].map((name) => `${name} DOUBLE PRECISION`),
      Array(6).fill('-1.2345678901234567e-15'),
    ],
  ])('in a narrow table, a change behind %s counts', async (_, columns, values) => {
    const { source, target, run, verify } = await setUp(from, to, {
      source: [
        `CREATE TABLE t (id INT PRIMARY KEY, ${columns}, n INT)${from.mariadb ? ' CHARSET utf8mb4' : ''}`,
        `INSERT INTO t VALUES (1, ${values}, 10)`,
      ],
    });
    await run();
    await source.sql('UPDATE t SET n = 11');
    expect([keysOf(await verify()), (await run()).copied]).toEqual([[1], 1]);
    expect(await target.values('n')).toEqual([11]);
  });

  test('the least change in the target is found and mended', async () => {
    const { source, target, run, verify } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, a VARCHAR(9), b VARCHAR(9), m INT, n INT)',
        "INSERT INTO t VALUES (1, 'ab', 'c', 1, 23), (2, '', NULL, NULL, 5), (3, 'a,1,b', 'c', 7, 8)",
        `INSERT INTO t VALUES ${tuples(9, (i) => `${i + 3}, 'x', 'y', ${i}, 0`)}`,
      ],
    });
    await run();
    const changes = [
      ["a = 'aB'", 1],
      ["a = 'ab '", 1],
      ["a = 'a', b = 'bc'", 1],
      ["a = 'c', b = 'ab'", 1],
      ['m = 12, n = 3', 1],
      ['a = NULL', 2],
      ["a = NULL, b = ''", 2],
      ['m = 5, n = NULL', 2],
      ["a = 'a', b = 'b,1,c'", 3],
      ['m = 3 - m', 4, 5],
      ['n = 1', 4, 5],
    ];
    for (const [change, ...ids] of changes) {
      await target.sql(`UPDATE t SET ${change} WHERE id IN (${ids})`);
      expect([change, keysOf(await verify())]).toEqual([change, ids]);
      expect([change, (await run()).copied]).toEqual([change, ids.length]);
    }
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
  });
});

eachPair(ACROSS, (from, to) => {
  const ROWS = [
    'CREATE TABLE t (id INT PRIMARY KEY, n INT, v VARCHAR(9))',
    `INSERT INTO t VALUES ${tuples(40, (i) => `${i}, ${i}, 'v${i}'`)}`,
  ];

  async function loadsInBulk(target) {
    if (!ARE_ON || to.postgres) return ARE_ON;
    const [row] = await target.sql(
      "SELECT @@local_infile AS allowed, @@log_bin AND @@binlog_format = 'STATEMENT' AS logs",
    );
    return Number(row.allowed) === 1 && Number(row.logs) === 0 && !to.peerUrl;
  }

  test('an empty table is loaded in bulk, and rows that the server refuses are rejected one by one', async () => {
    const { target, run } = await setUp(from, to, {
      source: [...ROWS, 'UPDATE t SET n = 40000 WHERE id = 15', "UPDATE t SET v = 'v1' WHERE id = 35"],
      target: ['CREATE TABLE t (id INT PRIMARY KEY, n SMALLINT, v VARCHAR(9) UNIQUE)'],
    });
    let loads = 0;
    const { knex } = await beforeStatement(target, LOAD, () => loads++);
    const result = await run({ batchRows: 10, workers: 1 }, knex);
    expect(result.warnings.map(({ key, code }) => `${key.id} ${code}`)).toEqual([
      '15 BAD_VALUE',
      '35 CONSTRAINT',
    ]);
    const kept = Array.from({ length: 40 }, (_, i) => i + 1).filter((id) => id !== 15 && id !== 35);
    expect(await rowsOf(target, 't')).toEqual(kept.map((id) => `${id} ${id} v${id}`));
    expect(loads).toBe((await loadsInBulk(target)) ? 4 : 0);
  });

  test.runIf(to.mariadb)(
    'a server that stops taking files meanwhile gets its rows the plain way',
    async () => {
      const { source, target, run } = await setUp(from, to, { source: ROWS });
      await target.setGlobal('local_infile', 1);
      const { knex } = await beforeStatement(target, LOAD, () => target.setGlobal('local_infile', 0));
      expect(await run({ batchRows: 10 }, knex)).toMatchObject({ copied: 40, warnings: [] });
      expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
    },
  );

  test('a load that a proxy garbles is rolled back', async () => {
    const { target, run } = await setUp(from, to, { source: ROWS });
    const proxy = await listenInFront(target.url, (client, upstream) => {
      upstream.pipe(client);
      client.on('data', (data) => upstream.write(data.toString('latin1').replaceAll('v40', 'w40'), 'latin1'));
    });
    const knex = await target.connect({}, proxy.url);
    onTestFinished(() => proxy.close());
    await expect(run({}, knex)).rejects.toMatchObject({ code: 'READ_BACK' });
    expect(await rowsOf(target, 't')).toEqual([]);
  });

  test.runIf(from.mariadb)('numbers keep all their digits on the way through a temporary table', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id TINYINT UNSIGNED PRIMARY KEY, v DECIMAL(20,20) NOT NULL)',
        'INSERT INTO t VALUES (100, -0.12345678901234567891)',
        'CREATE TABLE u (id INT PRIMARY KEY, v DOUBLE)',
        'INSERT INTO u VALUES (1, -1.2345678901234567e-100), (2, -0.000012345678901234568), (3, -1.7976931348623157e308)',
      ],
    });
    await source.setGlobal('sql_buffer_result', 1);
    await copyTables(await source.connect(), target.knex, JOB);
    expect(await rowsOf(target, 't')).toEqual(['100 -0.12345678901234567891']);
    expect(await target.values('v', 'utf8', 'u')).toEqual([
      -1.2345678901234567e-100, -0.000012345678901234568, -1.7976931348623157e308,
    ]);
    expect((await run()).copied).toBe(0);
  });

  test("the zeros of a view's whole number count, where its type has a fraction", async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE prices (id INT PRIMARY KEY, price DECIMAL(8,2))',
        'INSERT INTO prices VALUES (1, 1)',
        'CREATE VIEW t AS SELECT id, CASE WHEN price IS NULL THEN 100 ELSE price END AS v FROM prices',
      ],
      target: ['CREATE TABLE t (id INT PRIMARY KEY, v DECIMAL(20,4))'],
    });
    const job = { include: undefined, tables: [{ from: 't', key: ['id'] }] };
    await run(job);
    await source.sql('UPDATE prices SET price = NULL');
    await run(job);
    expect(await rowsOf(target, 't')).toEqual(['1 100.0000']);
  });

  test.runIf(from.since('10.2.1'))('a column that is computed from the time is no faulty load', async () => {
    const { target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, born DATETIME, age BIGINT AS (TIMESTAMPDIFF(MICROSECOND, born, NOW(6))))',
        "INSERT INTO t (id, born) VALUES (1, '2020-01-01')",
      ],
    });
    expect(await run()).toMatchObject({ status: 'done', copied: 1 });
    expect(await target.sql('SELECT id FROM t WHERE age > 0')).toEqual([{ id: 1 }]);
  });

  test('in a table of 300 columns, a value that moves among NULLs counts', async () => {
    const columns = Array.from({ length: 300 }, (_, i) => `c${i} INT`);
    const { source, target, run } = await setUp(from, to, {
      source: [`CREATE TABLE t (id INT PRIMARY KEY, ${columns})`, 'INSERT INTO t (id, c250) VALUES (1, 7)'],
    });
    await run();
    await source.sql('UPDATE t SET c250 = NULL, c280 = 7');
    expect(await run()).toMatchObject({ copied: 1 });
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
  });
});

eachServer(
  (server) => {
    const JOB_WITHIN = { name: 'job', tables: [{ from: 't', to: 'u' }] };

    test('what lies beyond max_allowed_packet counts, in a page and in a cell', async () => {
      const db = await freshDatabase(server);
      await db.sql(
        'CREATE TABLE t (id INT PRIMARY KEY, v LONGTEXT)',
        `INSERT INTO t VALUES ${tuples(100, (i) => `${i}, REPEAT('a', 1000)`)}`,
        'CREATE TABLE big (id INT PRIMARY KEY, v LONGBLOB)',
        "INSERT INTO big VALUES (1, REPEAT('a', 100000))",
      );
      const job = { name: 'job', tables: [...JOB_WITHIN.tables, { from: 'big', to: 'big_copy' }] };
      await copyTables(db.knex, db.knex, job);
      await db.sql(
        "UPDATE u SET v = REPEAT('b', 1000) WHERE id = 100",
        "UPDATE big_copy SET v = REPEAT('b', 100000)",
      );
      await db.setGlobal('max_allowed_packet', 2 ** 16);
      const knex = await db.connect();
      const { warnings } = await collect((all) => verifyCopy(knex, knex, all), job);
      expect(warnings.map(({ table, key }) => `${table} ${key.id}`)).toEqual(['t 100', 'big 1']);
    });

    test("a caller's only connection keeps its settings", async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['a', 'b']);
      const knex = await db.connect({ pool: { min: 1, max: 1 } });
      await knex.raw('SET group_concat_max_len = 77');
      for (const copied of [2, 0]) expect(await copyTables(knex, knex, JOB_WITHIN)).toMatchObject({ copied });
      expect(await verifyCopy(knex, knex, JOB_WITHIN)).toMatchObject({ checked: 2, mismatches: 0 });
      expect(Number((await knex.raw('SELECT @@group_concat_max_len AS n'))[0][0].n)).toBe(77);
    });
  },
  (server) => networked(server) && server.mariadb,
);
