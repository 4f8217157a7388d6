import { expect, test } from 'vitest';
import { copyTables, listJobs } from '../../../src/index.js';
import { ACROSS, eachPair, rowsOf, said, setUp, tuples } from '../../support/copies.js';

const outcomes = ({ tables }) => tables.map(({ to, status }) => `${to} ${status}`);

eachPair(ACROSS, (from, to) => {
  const quoted = (name) => (from.mariadb ? `\`${name}\`` : `"${name}"`);

  test('patterns, defaults and folded names take a whole database, and a new table is picked up', async () => {
    const { source, target, run, verify } = await setUp(from, to, {
      source: [
        `CREATE TABLE ${quoted('Mail')} (${quoted('Id')} INT PRIMARY KEY, version INT, secret INT)`,
        'CREATE TABLE plain (id INT PRIMARY KEY)',
        'CREATE TABLE tmp_x (id INT PRIMARY KEY)',
        'CREATE TABLE colcodec_jobs (id INT PRIMARY KEY)',
        `INSERT INTO ${quoted('Mail')} VALUES (1, 4, 9)`,
      ],
    });
    const job = {
      include: ['*', 'typo'],
      exclude: ['tmp_*'],
      names: 'lower',
      defaults: { cursor: 'version', lookback: '10m', columns: { secret: { omit: true } } },
      tables: [{ from: 'plain', to: 'Other' }],
    };
    const first = await run(job);
    expect(first.tables).toMatchObject([
      { to: 'Other', watermark: undefined },
      { to: 'mail', watermark: '4' },
    ]);
    expect(said(first, 'NO_MATCH')).toContain('typo');
    expect(await target.knex('mail')).toEqual([{ id: 1, version: 4 }]);
    await source.sql(`CREATE TABLE ${quoted('new/one')} (id INT PRIMARY KEY)`);
    expect(outcomes(await run(job))).toEqual(['Other done', 'mail done', 'new/one done']);
    expect(await verify(job)).toMatchObject({ checked: 1, mismatches: 0 });

    await source.sql('CREATE TABLE mail (id INT PRIMARY KEY)');
    await expect(run(job)).rejects.toThrow(/would both go to mail/);
    await expect(run({ include: 'nothing*' })).rejects.toThrow('include matches no table');
  });

  test('with onError: continue, a table that is refused or fails does not stop the others', async () => {
    const { target, run } = await setUp(from, to, {
      source: ['a', 'b', 'c', 'd'].flatMap((name) => [
        `CREATE TABLE ${name} (id INT PRIMARY KEY, v INT)`,
        `INSERT INTO ${name} VALUES (1, 1)`,
      ]),
      target: ['CREATE TABLE a (id INT PRIMARY KEY)', 'CREATE TABLE c (id INT PRIMARY KEY, v INT)'],
    });
    // The trigger needs a table that is not there.
    const body = 'INSERT INTO absent VALUES (1)';
    await target.sql(
      ...(to.mariadb
        ? [`CREATE TRIGGER broken BEFORE INSERT ON c FOR EACH ROW ${body}`]
        : [
            `CREATE FUNCTION broken() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$`,
            'CREATE TRIGGER broken BEFORE INSERT ON c FOR EACH ROW EXECUTE FUNCTION broken()',
          ]),
    );
    await expect(run()).rejects.toMatchObject({ refused: true });
    expect(await target.tables()).toEqual(['a', 'c']);
    const stopped = await run({ exclude: 'a' }).catch((error) => error);
    expect([stopped.message, outcomes(stopped.result)]).toEqual([
      expect.stringMatching(/^c: /),
      ['b done', 'c failed', 'd skipped'],
    ]);

    const result = await run({ onError: 'continue' });
    expect([result.status, outcomes(result)]).toEqual([
      'failed',
      ['a refused', 'b done', 'c failed', 'd done'],
    ]);
    expect(said(result, 'TABLE_FAILED')).toMatch(/^a has no column v.*\nc: /);
    expect(await rowsOf(target, 'd')).toEqual(['1 1']);
  });

  test('the ledger keeps the last ten runs of a table, and the watermark with them', async () => {
    const { target, run } = await setUp(from, to, {
      source: ['CREATE TABLE t (id INT PRIMARY KEY)', 'INSERT INTO t VALUES (1)'],
    });
    const job = { defaults: { cursor: 'id' } };
    await run({ ...job, name: 'another' });
    for (let night = 0; night < 11; night++) await run(job);
    expect((await run(job)).tables).toMatchObject([{ full: false, job: '13' }]);
    expect((await listJobs(target.knex)).map(({ job }) => Number(job))).toEqual([
      1, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13,
    ]);
    expect(await target.sql('SELECT job_id FROM colcodec_ranges WHERE job_id IN (2, 3)')).toEqual([]);
  });

  test.each([
    ['an integer', 'id INT PRIMARY KEY', (i) => i],
    // The two sides sort these differently.
    ['a text', 'id VARCHAR(9) PRIMARY KEY', (i) => `'${'aB_é'[i % 4]}${i}'`],
    [
      'a composite',
      'day DATE, id DECIMAL(9,2), PRIMARY KEY (id, day)',
      (i) => `'2020-01-0${1 + (i % 3)}', ${i}.50`,
    ],
  ])('deletes are followed on %s key, but never of a row that was only rejected', async (_, key, keyOf) => {
    const { source, target, run, verify } = await setUp(from, to, {
      source: [
        `CREATE TABLE t (n INT, v TEXT, ${key})`,
        `INSERT INTO t VALUES ${tuples(40, (i) => `${i}, 'YQ==', ${keyOf(i)}`)}`,
      ],
    });
    const job = (where) => ({
      batchRows: 7,
      defaults: { deletes: 'follow', where, columns: { v: { decode: 'base64' } } },
    });
    const numbers = async () => (await target.knex('t').orderBy('n').pluck('n')).join();
    await run(job());
    await source.sql('DELETE FROM t WHERE n % 4 = 0 OR n = 1', "UPDATE t SET v = '!' WHERE n = 2");
    expect(await run({ ...job(), defaults: { ...job().defaults, deletes: 'keep' } })).toMatchObject({
      deleted: 0,
    });
    for (const dryRun of [true, false])
      expect(await run({ ...job('n <> 3'), dryRun })).toMatchObject({ deleted: 12, rejected: 1 });
    const kept = Array.from({ length: 39 }, (_, i) => i + 1).filter((n) => n % 4 > 0 && n !== 1 && n !== 3);
    expect(await numbers()).toBe(kept.join());
    expect(await verify(job('n <> 3'))).toMatchObject({ mismatches: 0, rejected: 1 });

    for (const dryRun of [true, false])
      await expect(run({ ...job('n > 30'), dryRun })).rejects.toThrow(
        /t no longer has 21 of the 28 rows.*--full/,
      );
    expect(await numbers()).toBe(kept.join());
    expect(await run({ ...job('n > 30'), full: true })).toMatchObject({ deleted: 21 });
  });

  test('deletes are found between many new rows, and at the far ends of the key', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id BIGINT PRIMARY KEY)',
        'INSERT INTO t VALUES (-5), (0), (50), (60), (9007199254740992), (9007199254740993)',
      ],
    });
    const job = { batchRows: 3, defaults: { deletes: 'follow' } };
    await run(job);
    await source.sql(
      'DELETE FROM t WHERE id IN (-5, 50, 9007199254740992)',
      `INSERT INTO t VALUES ${tuples(10, (i) => i)}`,
    );
    expect(await run(job)).toMatchObject({ copied: 10, deleted: 3 });
    const left = await target.sql(
      "SELECT CONCAT(id, '') AS v FROM t WHERE id NOT BETWEEN 1 AND 10 ORDER BY id",
    );
    expect(left.map(({ v }) => v)).toEqual(['0', '60', '9007199254740993']);
  });

  test('a table with no key and a view are replaced, and a reader sees all of the old rows meanwhile', async () => {
    const { source, target, run, verify } = await setUp(from, to, {
      source: [
        'CREATE TABLE log (n INT, v TEXT)',
        `INSERT INTO log VALUES ${tuples(1200, (i) => `${i % 600}, 'YQ=='`)}`,
        'CREATE VIEW total AS SELECT COUNT(*) AS n FROM log',
      ],
    });
    const job = {
      tables: [{ from: 'total' }],
      defaults: { columns: { v: { decode: 'base64' } } },
      batchRows: 100,
    };
    const count = async (table = 'log') => (await target.knex(table)).length;
    for (const dryRun of [true, false])
      expect((await run({ ...job, dryRun })).tables).toMatchObject([
        { mode: 'replace', copied: 1 },
        { mode: 'replace', copied: 1200 },
      ]);
    await source.sql('DELETE FROM log WHERE n >= 400', "INSERT INTO log VALUES (1, '!')");
    expect((await verify(job)).tables[1]).toMatchObject({
      checked: 801,
      missing: 0,
      extra: 400,
      rejected: 1,
    });

    const controller = new AbortController();
    const onProgress = ({ table, rows }) => table === 'log' && rows >= 200 && controller.abort();
    expect(await run({ ...job, onProgress, signal: controller.signal })).toMatchObject({
      status: 'interrupted',
    });
    expect(await count()).toBe(1200);
    const seen = [];
    const result = await run({ ...job, onProgress: () => seen.push(count()) });
    expect((await Promise.all(seen)).filter((rows) => rows !== 1200 && rows !== 800)).toEqual([]);
    expect(result).toMatchObject({
      copied: 801,
      warnings: [{ table: 'log', column: 'v', key: { row: expect.any(String) } }],
    });
    expect([await count(), await rowsOf(target, 'total')]).toEqual([800, ['801']]);
    expect(await verify(job)).toMatchObject({ mismatches: 0 });

    // Unasked, only the job that made a table replaces its rows.
    await expect(run({ name: 'another' })).rejects.toThrow('With mode: replace');
    await target.sql(
      'DROP TABLE log',
      'CREATE TABLE log (n INT, v TEXT)',
      "INSERT INTO log VALUES (0, 'own')",
    );
    await expect(run()).rejects.toThrow('With mode: replace');
    expect(await run({ defaults: { mode: 'replace' } })).toMatchObject({ copied: 801 });

    // Within one database, too.
    const within = { name: 'job', tables: [{ from: 'log', to: 'twin' }], batchRows: 100 };
    expect(await copyTables(target.knex, target.knex, within)).toMatchObject({ copied: 801 });
    expect(await count('twin')).toBe(801);
  });

  test("a data: URI's media type is not dropped in silence", async () => {
    const { run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, v TEXT, w TEXT)',
        "INSERT INTO t VALUES (1, 'data:image/png;base64,YQ==', 'YQ==')",
      ],
    });
    const decode = { decode: 'base64', repair: 'all' };
    const result = await run({ defaults: { columns: { v: decode, w: decode } } });
    expect(said(result, 'NOT_CARRIED')).toMatch(/^The data: URIs in t\.v lose their media types[^\n]*$/);
  });

  test('a table is replaced from a view of itself', async () => {
    const { target } = await setUp(from, to, {
      target: [
        'CREATE TABLE t (a INT)',
        'INSERT INTO t VALUES (1), (1), (2)',
        'CREATE VIEW v AS SELECT DISTINCT * FROM t',
      ],
    });
    // One connection is enough only where the server has cursors.
    for (const knex of [
      target.knex,
      ...(to.postgres ? [await target.connect({ pool: { min: 0, max: 1 } })] : []),
    ]) {
      await copyTables(knex, knex, { name: 'job', tables: [{ from: 'v', to: 't', mode: 'replace' }] });
      expect(await rowsOf(target, 't')).toEqual(['1', '2']);
    }
  });

  test.each(['upsert', 'replace'])(
    "a run that resumes another's job brings what has changed since, by %s",
    async (mode) => {
      const { source, target, run } = await setUp(from, to, {
        source: ['CREATE TABLE t (id INT PRIMARY KEY, v INT)', 'INSERT INTO t VALUES (1, 1)'],
      });
      await run({ defaults: { mode } });
      // As after a kill between the last batch and the end of the job.
      await target.knex('colcodec_jobs').update({ state: 'running', result: null });
      await source.sql('UPDATE t SET v = 2');
      await run({ defaults: { mode } });
      expect(await rowsOf(target, 't')).toEqual(['1 2']);
    },
  );

  test('with deletes followed, a row whose key changes under an old cursor is not lost', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, n INT)',
        'INSERT INTO t VALUES (1, 1), (2, 2), (3, NULL)',
      ],
    });
    const job = { defaults: { cursor: 'n', deletes: 'follow' } };
    await run(job);
    await source.sql('UPDATE t SET id = 10 WHERE id = 1');
    expect(said(await run(job), 'FULL_PASS')).toContain('the cursor has missed 1');
    expect(await target.values('id')).toEqual([2, 3, 10]);
    expect((await run(job)).tables).toMatchObject([{ full: false }]);
  });

  test('rows that others refer to are not replaced', async () => {
    const { run } = await setUp(from, to, {
      both: ['CREATE TABLE t (id INT PRIMARY KEY)'],
      target: ['CREATE TABLE own (t INT, FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE)'],
    });
    await expect(run({ defaults: { mode: 'replace' } })).rejects.toThrow(/of own refers to them/);
  });

  test.runIf(to.mariadb && !to.peerUrl).each(['upsert', 'replace'])(
    'a MyISAM target takes each row once, by %s',
    async (mode) => {
      const { target, run } = await setUp(from, to, {
        source: [
          'CREATE TABLE t (id INT PRIMARY KEY, v INT)',
          'INSERT INTO t VALUES (1, 1), (2, 999), (3, 3)',
        ],
        target: [
          `CREATE TABLE t (id INT ${mode === 'upsert' ? 'PRIMARY KEY' : ''}, v TINYINT) ENGINE=MyISAM`,
        ],
      });
      for (let night = 0; night < 2; night++)
        expect(await run({ defaults: { mode } })).toMatchObject({ rejected: 1 });
      expect(await rowsOf(target, 't')).toEqual(['1 1', '3 3']);
      expect((await target.tables()).filter((name) => /_(new|old)$/.test(name))).toEqual([]);
    },
  );
});
