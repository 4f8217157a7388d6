/** Changes that a cursor alone would miss. */
import { expect, test } from 'vitest';
import { copyTables } from '../../../src/index.js';
import {
  ACROSS,
  beforeStatement,
  eachPair,
  FROM_MARIADB,
  rowsOf,
  said,
  setUp,
  tuples,
} from '../../support/copies.js';
import { collect, interruptAfter } from '../../support/databases.js';

const at = (second) =>
  `'${new Date(Date.UTC(2024, 0, 1, 0, 0, second)).toISOString().slice(0, 19).replace('T', ' ')}'`;

eachPair(ACROSS, (from, to) => {
  const TIME = from.mariadb ? 'DATETIME' : 'TIMESTAMP(0)';
  const LOG = [
    `CREATE TABLE t (id INT PRIMARY KEY, v INT, at ${TIME} NOT NULL)`,
    'CREATE INDEX by_time ON t (at)',
  ];
  /** Runs a job while `write` comes before each statement that reads `t`. */
  async function whileWriting(source, target, write, job) {
    const { knex } = await beforeStatement(source, /FROM \S+[`"]t[`"]/, write);
    return collect((all) => copyTables(knex, target.knex, all), { name: 'job', include: '*', ...job });
  }

  test.each([true, false])(
    'a row that is updated all the time is copied; with a snapshot: %s',
    async (snapshot) => {
      const { source, target, run } = await setUp(from, to, {
        source: [...LOG, `INSERT INTO t VALUES ${tuples(5, (i) => `${i}, 0, ${at(0)}`)}`],
      });
      const job = { snapshot, batchRows: 2, defaults: { cursor: 'at' } };
      await run(job);
      let version = 0;
      const touch = () => source.sql(`UPDATE t SET v = ${++version}, at = ${at(version)} WHERE id = 3`);
      await touch();
      expect((await whileWriting(source, target, touch, job)).tables).toMatchObject([
        { full: false, copied: 1 },
      ]);
      expect((await target.values())[2]).toBeGreaterThan(0);
    },
  );

  test.each([true, false])(
    'rows that come in the same second bring no full pass; with a snapshot: %s',
    async (snapshot) => {
      const { source, target, run } = await setUp(from, to, {
        source: [...LOG, `INSERT INTO t VALUES (1, 0, '2020-01-01'), (2, 0, ${at(0)})`],
      });
      const job = { snapshot, defaults: { cursor: 'at', deletes: 'follow' } };
      await run(job);
      let id = 100;
      const insert = () => source.sql(`INSERT INTO t VALUES (${++id}, 0, ${at(0)})`);
      expect((await whileWriting(source, target, insert, job)).tables).toMatchObject([{ full: false }]);
      // A row that has come with an old cursor is noticed all the same.
      await source.sql('UPDATE t SET id = 3 WHERE id = 1');
      expect(said(await whileWriting(source, target, insert, job), 'FULL_PASS')).toContain('has missed 1 of');
    },
  );

  test.each([
    ['integers', 'INT', (n) => n, false],
    ['text', 'VARCHAR(9)', (n) => `'c${n}'`, false],
    ['integers, under the same keys in the target', 'INT', (n) => n, true],
  ])("what a foreign key's action does to a child arrives, for %s", async (_, type, code, isMirrored) => {
    const schema = [
      `CREATE TABLE parent (id INT PRIMARY KEY, code ${type} NOT NULL UNIQUE, n INT)`,
      `CREATE TABLE child (id INT PRIMARY KEY, code ${type}, n INT,
        FOREIGN KEY (code) REFERENCES parent (code) ON DELETE SET NULL ON UPDATE CASCADE)`,
    ];
    const { source, target } = await setUp(from, to, { source: schema, target: isMirrored ? schema : [] });
    await source.sql(
      `INSERT INTO parent VALUES ${tuples(6, (i) => `${i}, ${code(i)}, ${i}`)}`,
      `INSERT INTO child VALUES ${tuples(30, (i) => `${i}, ${code(i > 24 ? i - 24 : 6)}, ${i === 1 ? 9 : 0}`)}`,
    );
    const reader = await source.connect({}, await source.account('SELECT'));
    const job = { name: 'job', include: '*', batchRows: 7, defaults: { cursor: 'n', deletes: 'follow' } };
    const run = (more) => copyTables(reader, target.knex, { ...job, ...more });
    await run();
    const recode = (id, n) => `UPDATE parent SET code = ${code(n)}, n = 10 WHERE id = ${id}`;
    await source.sql(
      'DELETE FROM parent WHERE id = 1',
      recode(2, 20),
      recode(3, 99),
      recode(4, 3),
      recode(3, 4),
    );
    expect((await run({ dryRun: true })).tables).toMatchObject([{ copied: 4 }, { copied: 3 }]);
    expect(await run()).toMatchObject({ rejected: 0, tables: [{ full: false }, { full: false }] });
    for (const table of ['parent', 'child'])
      expect(await rowsOf(target, table)).toEqual(await rowsOf(source, table));
    expect(await run()).toMatchObject({ copied: 0 });
  });

  test('children that trade their keys by a cascade arrive', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE parent (id INT PRIMARY KEY)',
        'CREATE TABLE child (id INT PRIMARY KEY, v TEXT, n INT, FOREIGN KEY (id) REFERENCES parent (id) ON UPDATE CASCADE)',
        'INSERT INTO parent VALUES (1), (2), (3)',
        "INSERT INTO child VALUES (1, 'a', 0), (2, 'b', 0), (3, 'c', 5)",
      ],
    });
    const job = { defaults: { cursor: 'n' } };
    await run(job);
    const move = (id, next) => `UPDATE parent SET id = ${next} WHERE id = ${id}`;
    await source.sql(move(1, 9), move(2, 1), move(9, 2));
    await run(job);
    expect(await rowsOf(target, 'child')).toEqual(['1 b 0', '2 a 0', '3 c 5']);
  });

  const NUMBERED = [
    'CREATE TABLE t (id INT PRIMARY KEY, v INT, n INT)',
    `INSERT INTO t VALUES ${tuples(9, (i) => `${2 * i}, 0, ${i}`)}`,
  ];

  test('a row whose key has changed behind a resumed full pass arrives', async () => {
    const { source, target, run } = await setUp(from, to, { source: NUMBERED });
    const job = { batchRows: 3, defaults: { cursor: 'n', deletes: 'follow' } };
    await run({ ...job, ...interruptAfter(3) });
    await source.sql('UPDATE t SET id = 3 WHERE id = 2');
    await run(job);
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
  });

  test('under a time limit, --full goes on only with a pass that --full began, and says so', async () => {
    const { source, target, run } = await setUp(from, to, { source: NUMBERED });
    const job = { batchRows: 3, defaults: { cursor: 'n' } };
    const full = { ...job, full: true, maxRuntimeMs: 60_000 };
    await run({ ...job, ...interruptAfter(3) });
    await source.sql('UPDATE t SET v = 1');
    expect(said(await run(full), 'NOT_CARRIED')).toBe('');
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));

    await run({ ...full, ...interruptAfter(3) });
    expect(said(await run(full), 'NOT_CARRIED')).toContain('run with --full again');
  });

  test('a change to a view beneath the copied view brings a full pass', async () => {
    const inner = (v) => `CREATE OR REPLACE VIEW beneath AS SELECT id, v + ${v} AS v, n FROM t`;
    const { source, target, run } = await setUp(from, to, {
      source: [...NUMBERED, inner(1), 'CREATE VIEW above AS SELECT * FROM beneath'],
    });
    const job = { include: undefined, tables: [{ from: 'above', key: 'id', cursor: 'n' }] };
    await run(job);
    await source.sql(inner(2));
    await run(job);
    expect(await rowsOf(target, 'above')).toEqual(await rowsOf(source, 'above'));
  });
});

eachPair(FROM_MARIADB, (from, to) => {
  test.each([
    'DATETIME NOT NULL',
    'DATETIME',
    'DATE NOT NULL',
    'TIMESTAMP NOT NULL DEFAULT 0',
    'CHAR(14) NOT NULL',
  ])('a new row whose indexed cursor is a zero date in %s is copied', async (type) => {
    const { source, target, run } = await setUp(from, to, {});
    const lax = (statement) =>
      source.knex.transaction((trx) => trx.raw("SET sql_mode = ''").then(() => trx.raw(statement)));
    await lax(`CREATE TABLE t (id INT PRIMARY KEY, at ${type}, KEY (at))`);
    await lax("INSERT INTO t VALUES (1, '20240101000000')");
    const job = { defaults: { cursor: 'at', zeroDates: 'to-null' } };
    await run(job);
    await lax("INSERT INTO t VALUES (2, '00000000000000')");
    expect((await run(job)).tables).toMatchObject([{ full: false, copied: 1 }]);
    expect(await target.values('id')).toEqual([1, 2]);
  });
});
