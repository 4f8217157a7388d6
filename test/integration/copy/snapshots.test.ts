/** A run reads one instant of a source that is written meanwhile. Plain SQL on both sides is the judge. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { query, waitUntil } from '../../../scripts/servers/server.js';
import { copyTables, exportTable } from '../../../src/index.js';
import { ACROSS, beforeStatement, eachPair, rowsOf, said, setUp, tuples } from '../../support/copies.js';
import { cli, collect, interruptAfter, IS_LONG } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const ACCOUNTS = [
  'CREATE TABLE t (id INT PRIMARY KEY, v INT)',
  `INSERT INTO t VALUES ${tuples(12, (i) => `${i}, 100`)}`,
];
const TRANSFER = 'UPDATE t SET v = v + CASE id WHEN 1 THEN -1 ELSE 1 END WHERE id IN (1, 12)';

/** A page of rows, or its digest. */
const PAGE = /FROM \S+[`"]t[`"].*\sORDER BY .*\sLIMIT 4\s|FROM \S+[`"]t[`"].*\) AS page/s;
const FIRST_QUESTION = /@@server_id|server_version/;

/** `act` runs before the second page of three rows is read. A run that starts over meanwhile waits for it to end. */
function midRun(db, act) {
  let [reads, acting] = [0];
  const either = new RegExp(`${PAGE.source}|${FIRST_QUESTION.source}`, 's');
  return beforeStatement(db, either, (cut, text) =>
    PAGE.test(text) ? ++reads === 2 && (acting = act(cut)) : acting,
  );
}

eachPair(ACROSS, (from, to) => {
  const SMALL = { batchRows: 3, workers: 1, batchBytes: 1000 };
  const copy = ({ knex }, target, job) =>
    collect((all) => copyTables(knex, target.knex, all), { name: 'job', include: '*', ...SMALL, ...job });
  const save = ({ knex }, options) =>
    collect((all) => exportTable(knex, all), { table: 't', ...SMALL, ...options });
  const linesOf = (path) =>
    readFileSync(path, 'utf8')
      .trim()
      .split(/\r?\n/)
      .slice(1)
      .map((line) => line.replace(',', ' '));

  test('all tables are of the instant at which the run began', async () => {
    const { source, target } = await setUp(from, to, {
      source: ACCOUNTS,
      both: [
        'CREATE TABLE a_order (id INT PRIMARY KEY)',
        'CREATE TABLE z_line (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES a_order (id))',
      ],
    });
    const before = await rowsOf(source, 't');
    const live = await midRun(source, () =>
      source.sql(TRANSFER, 'INSERT INTO a_order VALUES (1)', 'INSERT INTO z_line VALUES (1)'),
    );
    expect(await copy(live, target)).toMatchObject({ status: 'done', rejected: 0 });
    expect([await rowsOf(target, 't'), await rowsOf(target, 'z_line')]).toEqual([before, []]);
    expect(await rowsOf(source, 'z_line')).toEqual(['1']);
  });

  const TWIN = (name) => [`CREATE TABLE ${name} (id INT PRIMARY KEY, v INT)`];
  const FILL = (name) => [`INSERT INTO ${name} SELECT id, v + 1 FROM z`];
  const swapNames = from.mariadb
    ? ['RENAME TABLE z TO old, twin TO z']
    : ['ALTER TABLE z RENAME TO old', 'ALTER TABLE twin RENAME TO z'];
  const PARTITIONS = from.mariadb
    ? [
        'ALTER TABLE z PARTITION BY RANGE (id) (PARTITION low VALUES LESS THAN (2), PARTITION high VALUES LESS THAN (99))',
      ]
    : [
        'DROP TABLE z',
        'CREATE TABLE z (id INT PRIMARY KEY, v INT) PARTITION BY RANGE (id)',
        'CREATE TABLE low PARTITION OF z FOR VALUES FROM (0) TO (2)',
        'CREATE TABLE high PARTITION OF z DEFAULT',
        'INSERT INTO z VALUES (1, 1), (2, 2)',
      ];
  const viewOf = (name, where = '') => [
    `ALTER TABLE ${name} RENAME TO base`,
    `CREATE VIEW ${name} AS SELECT * FROM base ${where}`,
  ];
  const isAbove = (limit) =>
    `CREATE OR REPLACE FUNCTION is_above(n int) RETURNS boolean LANGUAGE sql AS 'SELECT n > ${limit}'`;
  /** What is there before the run, and what happens to `z` before its turn. */
  const EVENTS = [
    ['its connection is cut', [], []],
    ['a table is emptied and filled again', [], ['TRUNCATE TABLE z', 'INSERT INTO z VALUES (2, 7), (3, 7)']],
    [
      'a table that was empty is filled, and takes the name of another',
      TWIN('twin'),
      [...FILL('twin'), ...swapNames],
    ],
    [
      'a partition is dropped',
      PARTITIONS,
      ['INSERT INTO z VALUES (3, 3)', from.mariadb ? 'ALTER TABLE z DROP PARTITION low' : 'DROP TABLE low'],
    ],
    [
      'a view is pointed at another table',
      ['ALTER TABLE z RENAME TO blue', 'CREATE VIEW z AS SELECT * FROM blue', ...TWIN('green')],
      [...FILL('green'), 'CREATE OR REPLACE VIEW z AS SELECT * FROM green'],
    ],
    ...(from.mariadb
      ? []
      : [
          [
            'a table of another schema takes its place',
            ['CREATE SCHEMA stage', ...TWIN('stage.z')],
            [
              ...FILL('stage.z'),
              'ALTER SCHEMA public RENAME TO old',
              'ALTER SCHEMA stage RENAME TO public',
              'ALTER TABLE old.t SET SCHEMA public',
            ],
          ],
          [
            'a column gives way to another of its name',
            [],
            ['ALTER TABLE z DROP v, ADD v INT', 'INSERT INTO z VALUES (3, 3)'],
          ],
          [
            'the bound between two partitions moves',
            [...PARTITIONS, ...viewOf('z', 'WHERE id < 3')],
            [
              'ALTER TABLE base DETACH PARTITION low',
              'INSERT INTO low SELECT * FROM high',
              'DELETE FROM high',
              'ALTER TABLE base ATTACH PARTITION low FOR VALUES FROM (MINVALUE) TO (3)',
            ],
          ],
          [
            'a child table is emptied into its parent, and dropped',
            ['CREATE TABLE child () INHERITS (z)', 'INSERT INTO child VALUES (3, 3)', ...viewOf('z')],
            ['INSERT INTO base SELECT * FROM child', 'DROP TABLE child'],
          ],
          [
            'a table is cleaned, and becomes a child',
            ['CREATE TABLE child (LIKE z)', 'INSERT INTO child VALUES (3, 3), (4, 4)', ...viewOf('z')],
            ['DELETE FROM child WHERE id = 3', 'ALTER TABLE child INHERIT base'],
          ],
          [
            'a value of an enum is renamed',
            ["CREATE TYPE state AS ENUM ('new')", "ALTER TABLE z ADD s state DEFAULT 'new'"],
            ["ALTER TYPE state RENAME VALUE 'new' TO 'open'"],
          ],
          ["a view's function is replaced", [isAbove(0), ...viewOf('z', 'WHERE is_above(id)')], [isAbove(1)]],
        ]),
  ];
  test.each(EVENTS)(
    'a run says that it has lost its snapshot, and catches up, if %s',
    async (_, before, during) => {
      const { source, target } = await setUp(from, to, {
        source: [...ACCOUNTS, ...TWIN('z'), 'INSERT INTO z VALUES (1, 1), (2, 2)', ...before],
      });
      // The statements would wait for ever if the snapshot did not let go of its locks.
      const live = await midRun(source, async (cut) => {
        if (during.length === 0) cut();
        await source.sql(TRANSFER, ...during);
      });
      const result = await copy(live, target, { include: 't', tables: [{ from: 'z', mode: 'replace' }] });
      expect([result.status, said(result, 'NEW_SNAPSHOT')]).toEqual([
        'done',
        expect.stringContaining('was lost'),
      ]);
      for (const table of ['t', 'z'])
        expect(await rowsOf(target, table)).toEqual(await rowsOf(source, table));
    },
  );

  test.runIf(from.postgres)('a snapshot outlasts DDL that leaves its rows as they were', async () => {
    const { source, target } = await setUp(from, to, {
      source: [
        ...ACCOUNTS,
        ...TWIN('z'),
        'CREATE TABLE child () INHERITS (z)',
        'INSERT INTO child VALUES (1, 1), (2, 2)',
        ...viewOf('z', 'WHERE id = 1'),
      ],
    });
    const live = await midRun(source, async () => {
      await source.sql('GRANT SELECT ON t, z TO PUBLIC', 'ANALYZE', 'ALTER TABLE t ADD w INT');
      await source.sql('DELETE FROM child WHERE id = 1', 'ALTER TABLE child ADD CHECK (id > 1)');
      const undone = await source.knex.transaction();
      await undone.raw('ALTER TABLE t DROP v');
      await undone.rollback();
    });
    const result = await copy(live, target, { include: 't', tables: [{ from: 'z' }] });
    expect([result.status, said(result, 'NEW_SNAPSHOT')]).toEqual(['done', '']);
    expect(await rowsOf(target, 'z')).toEqual(['1 1']);
  });

  test('a long read gives way to an ALTER, behind which all writers would queue', async () => {
    const { source, run } = await setUp(from, to, { source: ACCOUNTS });
    const controller = new AbortController();
    let altering;
    const result = await run({
      ...{ batchRows: 1, sleepMs: 4000, defaults: { mode: 'replace' }, signal: controller.signal },
      onProgress: ({ rows }) =>
        rows > 0 && (altering ??= source.sql('ALTER TABLE t ADD w INT').then(() => controller.abort())),
    });
    expect([result.status, said(result, 'GAVE_UP')]).toEqual([
      'interrupted',
      // Galera does not let an ALTER wait.
      expect.stringContaining(from.peerUrl ? 'Deadlock found' : 'waiting to alter'),
    ]);
  });

  test.runIf(IS_LONG)('tables that end one snapshot after another fail alone, except on Galera', async () => {
    const { source, target } = await setUp(from, to, {
      source: [...ACCOUNTS, ...['u', 'w', 'z'].flatMap(TWIN)],
    });
    const read = /FROM \S+[`"]([uw])[`"].*\sORDER BY /s;
    const live = await beforeStatement(source, read, (_, text) =>
      source.sql(`TRUNCATE TABLE ${read.exec(text)[1]}`),
    );
    const copying = copy(live, target, { onError: 'continue' });
    if (from.peerUrl)
      return expect(copying).rejects.toThrow(/altered or emptied, on any node.*after 10 starts/);
    expect((await copying).tables).toMatchObject([
      { status: 'done' },
      { status: 'failed', error: { message: expect.stringContaining('u was altered, emptied or locked') } },
      { status: 'failed', error: { message: expect.stringContaining('w was altered, emptied or locked') } },
      { status: 'done' },
    ]);
  });

  test('a watermark never lies after its snapshot', async () => {
    const NOW = from.mariadb ? 'NOW(6)' : 'clock_timestamp()';
    const { source, target, run } = await setUp(from, to, {
      source: [
        ...ACCOUNTS,
        `CREATE TABLE z (id INT PRIMARY KEY, v INT, at ${from.mariadb ? 'TIMESTAMP(6) NULL' : 'timestamptz'})`,
        `INSERT INTO z VALUES (1, 0, '2020-01-01'), (2, 0, ${NOW} + INTERVAL '3' SECOND)`,
      ],
    });
    const job = { defaults: { cursor: 'at', lookback: '0' } };
    const live = await midRun(source, async () => {
      await source.sql(`UPDATE z SET v = 1, at = ${NOW} WHERE id = 1`);
      await waitUntil(
        'its time',
        async () => (await source.sql(`SELECT 1 FROM z WHERE at > ${NOW}`)).length === 0,
      );
    });
    await copy(live, target, job);
    await run(job);
    expect(await target.values('v', 'utf8', 'z')).toEqual([1, 0]);
  });

  test('a resumed table whose source has had all its rows exchanged is read again', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [TWIN('t')[0], `INSERT INTO t VALUES ${tuples(20, (i) => `${2 * i}, 0`)}`],
    });
    const job = { defaults: { cursor: 'v', deletes: 'follow', maxDeletes: '100%' } };
    await run({ ...job, batchRows: 10, ...interruptAfter(10) });
    await source.sql('DELETE FROM t', `INSERT INTO t VALUES ${tuples(20, (i) => `${2 * i - 1}, 1`)}`);
    expect(await run(job)).toMatchObject({ status: 'done' });
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
  });

  test('under a time limit, a resumed table with no cursor is done only once one run has read it all', async () => {
    const { source, target, run } = await setUp(from, to, { source: ACCOUNTS });
    await run({ ...SMALL, ...interruptAfter(9) });
    await source.sql(TRANSFER);
    const short = await run({ batchRows: 4, maxRuntimeMs: 1 });
    expect([short.status, said(short, 'FULL_PASS')]).toEqual([
      'stopped',
      expect.stringContaining('not of one instant'),
    ]);
    await source.sql(TRANSFER);
    expect(await run({ maxRuntimeMs: 60_000 })).toMatchObject({ status: 'done' });
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
  });

  test('under a time limit, a table with no cursor that fits into one run needs only one after a stop', async () => {
    const { source, target, run } = await setUp(from, to, { source: ACCOUNTS });
    await run();
    await run({ ...SMALL, ...interruptAfter(3) });
    await source.sql(TRANSFER);
    expect((await run({ maxRuntimeMs: 60_000 })).tables).toMatchObject([{ copied: 2, unchanged: 10 }]);
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));

    // One that does not fit is begun anew only once.
    const jobs = [];
    while (jobs.length < 3) jobs.push((await run({ ...SMALL, maxRuntimeMs: 1 })).tables[0].job);
    expect([jobs[1] === jobs[0], jobs[2] === jobs[1]]).toEqual([false, true]);
  });

  test('a target that is emptied after its rows were found unchanged fails the run', async () => {
    const { target, run } = await setUp(from, to, { source: ACCOUNTS });
    await run();
    let emptied;
    const onProgress = ({ rows }) => rows === 12 && (emptied ??= target.sql('TRUNCATE TABLE t'));
    const { knex } = await beforeStatement(target, /./, () => emptied);
    await expect(run({ onProgress }, knex)).rejects.toThrow('emptied or restored');
  });

  test('a second run waits for the first, so that an older snapshot never overwrites a newer', async () => {
    const { source, target, run } = await setUp(from, to, { source: ACCOUNTS });
    await run();
    let second;
    const live = await midRun(source, async () => {
      await source.sql(TRANSFER);
      expect(await run({ maxRuntimeMs: 300 })).toMatchObject({ status: 'stopped', tables: [{ job: null }] });
      await new Promise(
        (resolve) => (second = run({ onNotice: ({ code }) => code === 'PAUSED' && resolve() })),
      );
    });
    await copy(live, target);
    expect(await second).toMatchObject({ status: 'done', copied: 2 });
    expect(await rowsOf(target, 't')).toEqual(await rowsOf(source, 't'));
    expect(await target.sql('SELECT name FROM colcodec_undo')).toEqual([]);
  });

  test('a run that was taken for dead commits nothing more from its snapshot', async () => {
    const { source, target, run } = await setUp(from, to, { source: ACCOUNTS });
    await run();
    await source.sql('UPDATE t SET v = 50');
    const live = await midRun(source, async () => {
      await source.sql('UPDATE t SET v = 7');
      await target.sql('DELETE FROM colcodec_undo WHERE job_id = 0');
    });
    expect(said(await copy(live, target), 'NEW_SNAPSHOT')).toContain('taken it for dead');
    expect(new Set(await target.values())).toEqual(new Set([7]));
  });

  test("a snapshot outlasts the server's limit on an idle session, and the run's own", async () => {
    const { source, target } = await setUp(from, to, { source: ACCOUNTS });
    const knex = await source.connect({ pool: { min: 1, max: 1 } });
    if (!from.pooled)
      await query(
        knex,
        from.mariadb ? 'SET wait_timeout = 1' : "SET idle_in_transaction_session_timeout = '100ms'",
      );
    const result = await copy({ knex }, target, { batchRows: 7, sleepMs: 2500, serverTimeoutMs: 2000 });
    expect([result.copied, said(result, 'NEW_SNAPSHOT')]).toEqual([12, '']);
  });

  test('where there is no snapshot, the run says so', async () => {
    const { source, target, run } = await setUp(from, to, { source: ACCOUNTS });
    const knex = await source.connect({ pool: { min: 0, max: 1 } });
    const within = await copy(
      { knex },
      { knex },
      { include: undefined, tables: [{ from: 't', to: 'twin' }] },
    );
    expect([within.copied, said(within, 'NO_SNAPSHOT')]).toEqual([12, expect.stringContaining('only one')]);
    expect(said(await run({ include: 't' }), 'NO_SNAPSHOT')).toBe('');
    if (!from.mariadb || from.peerUrl) return;
    await source.sql(
      'ALTER TABLE t ENGINE=MyISAM',
      'CREATE VIEW inner_view AS SELECT * FROM t',
      'CREATE VIEW v AS SELECT * FROM inner_view',
    );
    expect(said(await run({ include: 't', tables: [{ from: 'v' }] }), 'NO_SNAPSHOT')).toMatch(
      /^v .* t uses the MyISAM.*\nt .*MyISAM/,
    );
    expect(await rowsOf(target, 'v')).toHaveLength(12);
  });

  const ENGINES =
    from.mariadb && !from.peerUrl ? ['MyISAM', ...(from.name.startsWith('MariaDB') ? ['Aria'] : [])] : [];
  test.each(ENGINES)(
    'a table in %s is read beside the snapshot, which its writers do not end',
    async (engine) => {
      const { source, target } = await setUp(from, to, {
        source: [
          ...ACCOUNTS,
          `CREATE TABLE hits (id INT PRIMARY KEY) ENGINE=${engine}`,
          'INSERT INTO hits VALUES (1)',
          ...TWIN('z'),
          'INSERT INTO z VALUES (1, 1), (2, 2)',
        ],
      });
      const before = await rowsOf(source, 't');
      const live = await midRun(source, () =>
        source.sql(TRANSFER, 'UPDATE hits SET id = id + SLEEP(1.5)', 'ALTER TABLE hits COMMENT "busy"'),
      );
      const job = { tables: [{ from: 'z', where: 'id IN (SELECT id FROM hits)' }] };
      const result = await copy(live, target, job);
      expect([said(result, 'NEW_SNAPSHOT'), said(result, 'NO_SNAPSHOT').match(/^\w+/gm).sort()]).toEqual([
        '',
        ['hits', 'z'],
      ]);
      expect(await Promise.all(['t', 'hits', 'z'].map((name) => rowsOf(target, name)))).toEqual([
        before,
        ['1'],
        ['1 1'],
      ]);

      const knex = await source.connect({ pool: { min: 0, max: 1 } });
      expect(said(await copy({ knex }, target, job), 'NO_SNAPSHOT')).toContain('the pool has only one');
      const saved = await save({ knex }, { table: 'hits', to: join(temporaryFolder(), 'hits.csv') });
      expect([saved.exported, said(saved, 'NO_SNAPSHOT')]).toEqual([1, expect.stringContaining(engine)]);
    },
  );

  test('an export is of one instant, and starts over if it loses that', async () => {
    const { source } = await setUp(from, to, { source: ACCOUNTS });
    const folder = temporaryFolder();
    const [held, cut, loose] = ['held', 'cut', 'loose'].map((name) => join(folder, `${name}.csv`));
    const transfer = () => source.sql(TRANSFER);
    const before = await rowsOf(source, 't');
    await save(await midRun(source, transfer), { to: held });
    expect(linesOf(held)).toEqual(before);

    const cutting = () => midRun(source, (cutOff) => Promise.all([cutOff(), transfer()]));
    expect(said(await save(await cutting(), { to: cut }), 'NEW_SNAPSHOT')).toContain('Starting over');
    expect(linesOf(cut)).toEqual(await rowsOf(source, 't'));
    await save(await midRun(source, transfer), { to: loose, snapshot: false });
    expect(linesOf(loose).filter((line) => /^(1|12) /.test(line))).toEqual(['1 98', '12 103']);

    const flags = ['--table', 't', '--to', '-', '--format', 'csv', '--batch-rows', '3'];
    expect(await cli(['export', ...flags, '--url', (await cutting()).url])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('cannot be taken back'),
    });
  });

  test('an export of cells keeps no file of a snapshot that it has lost', async () => {
    const { source } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)',
        `INSERT INTO t VALUES ${tuples(7, (i) => `${i}, 'old'`)}`,
      ],
    });
    const folder = temporaryFolder();
    const live = await midRun(source, (cut) =>
      Promise.all([cut(), source.sql('DELETE FROM t WHERE id = 1', "UPDATE t SET v = 'new'")]),
    );
    expect(await save(live, { to: join(folder, '{id}'), column: 'v' })).toMatchObject({
      exported: 6,
      rejected: 0,
    });
    expect(readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'))).toEqual(
      Array(6).fill('new'),
    );
  });
});
