import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { ACROSS, eachPair, FROM_MARIADB, rowsOf, said, setUp, WITHIN } from '../../support/copies.js';

const BY_ID = { defaults: { cursor: 'id' } };
const FOLLOW = { defaults: { cursor: 'id', schemaChanges: 'follow' } };
/** The statements that a message says to run. */
const statementsIn = (message) => message.split('run: ')[1].split(/;\s*/).filter(Boolean);

eachPair([...ACROSS, ...WITHIN], (from, to) => {
  const change = (column, type) =>
    from.mariadb
      ? `ALTER TABLE t MODIFY ${column} ${type}`
      : `ALTER TABLE t ALTER ${column} TYPE ${type}, ALTER ${column} DROP NOT NULL`;
  const CHANGES = [
    'ALTER TABLE t ADD added INT DEFAULT 7',
    'ALTER TABLE t DROP COLUMN gone',
    change('v', 'VARCHAR(30)'),
    change('n', 'BIGINT'),
    change('d', 'DECIMAL(6,3)'),
    "INSERT INTO t VALUES (3, 'longer than before', 9999999999, 1.234, 8), (4, NULL, NULL, NULL, NULL)",
  ];
  const start = () =>
    setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(3) NOT NULL, n INT, d DECIMAL(6,1), gone INT NOT NULL)',
        "INSERT INTO t VALUES (1, 'a', 1, 1, 1), (2, 'b', 2, 2, 2)",
      ],
    });
  const AFTER = [
    '1 a 1 1.000 1 7',
    '2 b 2 2.000 2 7',
    '3 longer than before 9999999999 1.234 null 8',
    '4 null null null null null',
  ];

  test('added, widened, nullable and dropped columns are followed on request, and none is narrowed', async () => {
    const { source, target, run } = await start();
    await run(FOLLOW);
    await target.sql("ALTER TABLE t ALTER v SET DEFAULT 'own'");
    await source.sql(...CHANGES);
    expect(said(await run({ ...FOLLOW, dryRun: true }), 'ALTER')).toMatch(/^Would alter t: /);
    expect(await rowsOf(target, 't')).toEqual(['1 a 1 1.0 1', '2 b 2 2.0 2']);
    const result = await run(FOLLOW);
    expect(result.tables).toMatchObject([{ full: true, copied: 4, rejected: 0 }]);
    expect(said(result, 'SCHEMA_CHANGE')).toMatch(
      /^t\.gone no longer has a source, and keeps its old values[^\n]*$/,
    );
    expect(await rowsOf(target, 't')).toEqual(AFTER);

    await source.sql('DELETE FROM t WHERE id = 3', change('v', 'VARCHAR(2)'));
    expect(said(await run(FOLLOW), 'ALTER')).toBe('');
    await target.sql('ALTER TABLE t DROP COLUMN added', 'INSERT INTO t (id, d) VALUES (9, 99999.5)');
    await run(FOLLOW);
    expect(await rowsOf(target, 't')).toEqual([
      ...AFTER.map((row) => row.replace(/ 8$/, ' null')),
      '9 own null 99999.500 null null',
    ]);
  });

  test('otherwise the message has the statements, and they work', async () => {
    const { source, target, run } = await start();
    await run(BY_ID);
    await source.sql(...CHANGES);
    const refusal = await run(BY_ID).catch((error) => error);
    expect(refusal).toMatchObject({
      refused: true,
      message: expect.stringContaining('t has no column added'),
    });
    await target.sql(...statementsIn(refusal.message).filter((statement) => /added|gone/.test(statement)));
    const rejected = await run(BY_ID);
    expect(rejected.rejected).toBe(2);
    await target.sql(...statementsIn(said(rejected, 'SCHEMA_CHANGE')));
    expect(await run(BY_ID)).toMatchObject({ rejected: 0 });
    expect(await rowsOf(target, 't')).toEqual(AFTER);
  });

  test('a changed type or label forces a full pass, and an enum gains a value', async () => {
    const table = (server) => [
      ...(server.postgres ? ["CREATE TYPE mood AS ENUM ('sad')"] : []),
      `CREATE TABLE t (id INT PRIMARY KEY, price DECIMAL(9,2), mood ${server.postgres ? 'mood' : "ENUM('sad')"})`,
    ];
    const { source, target, run } = await setUp(from, to, {
      source: [...table(from), "INSERT INTO t VALUES (1, 1.5, 'sad'), (2, 2.5, 'sad')"],
      target: table(to),
    });
    await run(BY_ID);
    expect((await run(BY_ID)).tables).toMatchObject([{ full: false }]);
    await source.sql(
      ...(from.postgres
        ? ['ALTER TABLE t ALTER price TYPE integer USING price * 100']
        : ['UPDATE t SET price = price * 100', 'ALTER TABLE t MODIFY price INT']),
    );
    expect(said(await run(BY_ID), 'FULL_PASS')).toContain('has been altered');
    expect(await rowsOf(target, 't')).toEqual(['1 150.00 sad', '2 250.00 sad']);

    await source.sql(
      ...(from.postgres
        ? ["ALTER TYPE mood RENAME VALUE 'sad' TO 'it''s low'"]
        : ["ALTER TABLE t MODIFY mood ENUM('sad', 'it''s low')", "UPDATE t SET mood = 'it''s low'"]),
    );
    const refused = await run(BY_ID);
    expect([refused.rejected, said(refused, 'SCHEMA_CHANGE')]).toEqual([
      2,
      expect.stringMatching(/ALTER .*'it''s low'/),
    ]);
    await run(FOLLOW);
    expect(await rowsOf(target, 't')).toEqual(["1 150.00 it's low", "2 250.00 it's low"]);
    if (!from.postgres) return;
    await source.sql('ALTER TABLE t ALTER price TYPE integer USING price + 1');
    expect(await run(BY_ID)).toMatchObject({ copied: 2 });
  });
});

eachPair(ACROSS, (from, to) => {
  test('a cursor that has gone back is noticed, said, and followed by a full pass', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, n INT)',
        'CREATE INDEX by_n ON t (n)',
        'INSERT INTO t VALUES (1, 50), (2, 60)',
      ],
    });
    const job = { defaults: { cursor: 'n' } };
    await run(job);
    await source.sql('DELETE FROM t', 'INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)');
    const result = await run(job);
    expect(result.tables).toMatchObject([{ full: true, copied: 3, watermark: '3' }]);
    expect(said(result, 'FULL_PASS')).toContain('gone back behind the watermark 60');
    await source.sql('INSERT INTO t VALUES (4, 4)');
    expect((await run(job)).tables).toMatchObject([{ full: false, copied: 1 }]);
    expect(await target.values('n')).toEqual([1, 2, 3, 4]);

    // TRUNCATE is seen even where the cursor has caught up again.
    await source.sql('TRUNCATE TABLE t', 'INSERT INTO t VALUES (1, 0), (5, 9)');
    expect((await run(job)).tables).toMatchObject([{ full: true, copied: 2 }]);
  });

  test('a job that the first release recorded keeps its watermark', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: ['CREATE TABLE t (id INT PRIMARY KEY, v TEXT)', "INSERT INTO t VALUES (1, 'YQ==')"],
    });
    const job = {
      include: undefined,
      tables: [{ from: 't', cursor: 'id', columns: { v: { decode: 'base64' } } }],
    };
    await run(job);
    const recipe = '{"direction":"decode","codec":"base64","wrap":76,"pad":true,"strict":false,"repairs":[]}';
    const settings = `["${from.mariadb ? source.name : 'public'}",null,"id","reject",[["id","id",null],["v","v",${recipe}]]]`;
    const spec = {
      key: ['id'],
      keyOrder: '[["integer",null,null]]',
      name: 'job',
      from: 't',
      settings: createHash('sha256').update(settings).digest('hex').slice(0, 32),
      watermark: '1',
      fresh: true,
    };
    await target.knex('colcodec_jobs').update({ spec: JSON.stringify(spec) });
    expect((await run(job)).tables).toMatchObject([{ full: false, watermark: '1' }]);
  });
});

eachPair(FROM_MARIADB, (from, to) => {
  test('zeroDates: to-null works on a NOT NULL that colcodec made', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: ['CREATE TABLE t (id INT PRIMARY KEY, d DATE NOT NULL)'],
    });
    await source.knex.transaction(async (trx) => {
      await trx.raw("SET sql_mode = ''");
      await trx.raw("INSERT INTO t VALUES (1, '0000-00-00')");
    });
    expect((await run()).warnings).toMatchObject([{ message: expect.stringContaining('zeroDates') }]);
    expect(await run({ defaults: { zeroDates: 'to-null' } })).toMatchObject({ copied: 1, rejected: 0 });
    expect(await rowsOf(target, 't')).toEqual(['1 null']);
  });

  test('a time in BINARY(14) is a cursor', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, at BINARY(14), KEY (at))',
        "INSERT INTO t VALUES (1, '20231231000000'), (2, '20240101000200'), (3, 'infinity')",
      ],
    });
    const job = { defaults: { cursor: 'at' } };
    expect((await run(job)).tables).toMatchObject([{ watermark: '20240101000200' }]);
    await source.sql(
      "INSERT INTO t VALUES (4, '20231231235700'), (5, '20231231235659'), (6, '20240102000000')",
    );
    expect((await run(job)).tables).toMatchObject([{ full: false, copied: 2, watermark: '20240102000000' }]);
    expect(await target.values('id')).toEqual([1, 2, 3, 4, 6]);
  });
});
