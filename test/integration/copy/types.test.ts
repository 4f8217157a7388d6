import { expect, test } from 'vitest';
import { eachPair, FROM_MARIADB, rowsOf, said, setUp, TO_MARIADB, WITHIN } from '../../support/copies.js';

const many = (count, column) => Array.from({ length: count }, (_, i) => column(i)).join();
const UUID = '123e4567-e89b-42d3-a456-426614174000';

/** A type, a value, and its text if that differs. */
const POSTGRES_TYPES = [
  ['int[]', '{1,NULL}'],
  ['text[]', '{"a b",é}'],
  ['mood[]', '{fine}'],
  ['inet', '10.0.0.1/8'],
  ['interval', '1 year 2 days 00:00:03'],
  ['money', '12.34'],
  ['xml', '<a>é</a>'],
  ['tstzrange', '["2020-01-01 00:00:00+00",)'],
  ['tsvector', "'a':1"],
  ['point', '(1,2.5)'],
  ['hstore', '"a"=>"b"'],
];

eachPair([...TO_MARIADB, ...WITHIN.filter(([server]) => server.postgres)], (from, to) => {
  test("PostgreSQL's common types are copied, and cast: text takes the rest", async () => {
    const { source, target, run, verify } = await setUp(from, to, {
      source: [
        'CREATE EXTENSION hstore',
        "CREATE TYPE mood AS ENUM ('fine')",
        'CREATE TYPE pair AS (a int, b text)',
        `CREATE TABLE t (id inet PRIMARY KEY, ${many(POSTGRES_TYPES.length, (i) => `c${i} ${POSTGRES_TYPES[i][0]}`)}, own pair)`,
        `INSERT INTO t VALUES ('10.0.0.1', ${POSTGRES_TYPES.map(([, text]) => `$$${text}$$`).join()}, '(1,x)')`,
        "INSERT INTO t (id) VALUES ('::2'), ('::3')",
      ],
    });
    await expect(run()).rejects.toThrow(/^t\.own is pair, which has no safe match.*cast: text/);
    const job = { defaults: { deletes: 'follow', columns: { own: { cast: 'text' } } } };
    expect(await run(job)).toMatchObject({ copied: 3, warnings: [] });
    const asText = (i) =>
      to.mariadb ? `c${i}` : `c${i}${POSTGRES_TYPES[i][0] === 'money' ? '::numeric' : ''}::text`;
    const [row] = await target.knex.transaction(async (trx) => {
      if (to.postgres) await trx.raw("SET LOCAL timezone = 'UTC'");
      return trx('t')
        .select(trx.raw(`${many(POSTGRES_TYPES.length, (i) => `${asText(i)} AS c${i}`)}, own`))
        .whereNotNull('own');
    });
    expect(Object.values(row)).toEqual([...POSTGRES_TYPES.map(([, text]) => text), '(1,x)']);
    await source.sql("DELETE FROM t WHERE id = '::2'");
    expect(await run(job)).toMatchObject({ copied: 0, deleted: 1 });
    expect(await verify(job)).toMatchObject({ checked: 2, mismatches: 0 });
  });

  test("a large object's bytes are copied, and never only its number", async () => {
    const { target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, v oid)',
        "INSERT INTO t VALUES (1, lo_from_bytea(0, 'cat')), (2, NULL)",
      ],
      target: [`CREATE TABLE numbers (id INT PRIMARY KEY, v ${to.postgres ? 'oid' : 'BIGINT'})`],
    });
    await run();
    expect(await target.values()).toEqual(['cat', null]);
    await expect(run({ tables: [{ from: 't', to: 'numbers' }] })).rejects.toThrow(
      't.v (oid, read as bytea) has no safe way',
    );
  });
});

eachPair(TO_MARIADB, (from, to) => {
  test('wide rows and long keys get a table that fits, or a refusal by name', async () => {
    const { target, run } = await setUp(from, to, {
      source: [
        `CREATE TABLE wide (id INT PRIMARY KEY, ${many(41, (i) => `c${i} varchar(50)`)})`,
        `INSERT INTO wide VALUES (1, ${many(41, () => "repeat('é', 50)")})`,
        `CREATE TABLE five (${many(5, (i) => `k${i} text`)}, PRIMARY KEY (${many(5, (i) => `k${i}`)}))`,
        `INSERT INTO five VALUES (${many(5, () => "repeat('é', 150)")})`,
        'CREATE TABLE url (id varchar(255) PRIMARY KEY)',
        "INSERT INTO url VALUES (repeat('é', 255))",
        'CREATE TABLE essay (id text PRIMARY KEY)',
        "INSERT INTO essay VALUES (repeat('a', 800))",
        `CREATE TABLE widest (id INT PRIMARY KEY, ${many(300, (i) => `c${i} text`)})`,
      ],
    });
    const longKeys = to.mysql || to.since('10.2.2');
    for (const dryRun of [true, false]) {
      const { tables } = await run({ onError: 'continue', dryRun });
      expect(
        Object.fromEntries(tables.map(({ to: name, copied, error }) => [name, error?.message ?? copied])),
      ).toEqual({
        wide: 1,
        five: 1,
        url: longKeys ? 1 : expect.stringMatching(/^url\.id has a value of length 255/),
        essay: expect.stringMatching(/^essay\.id has a value of length 800/),
        widest: expect.stringMatching(/^widest: .*301 columns do not fit/),
      });
    }
    expect(await rowsOf(target, 'wide')).toEqual([`1${` ${'é'.repeat(50)}`.repeat(41)}`]);
  });

  test('a unique index on text stays unique where the server can index all of it, and else is said not to be', async () => {
    const { target, run } = await setUp(from, to, {
      source: ['CREATE TABLE t (id INT PRIMARY KEY, mail text UNIQUE)'],
    });
    const hashes = to.since('10.4.3');
    expect(said(await run(), 'NOT_CARRIED').includes('t_mail_key is not unique')).toBe(!hashes);
    const [index] = await target.sql("SHOW INDEX FROM t WHERE Column_name = 'mail'");
    expect(Number(index.Non_unique)).toBe(hashes ? 0 : 1);
  });

  test('a uuid goes into BINARY(16), and a date into DATETIME', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id uuid PRIMARY KEY, d date)',
        `INSERT INTO t VALUES ('${UUID}', '2020-02-29'), ('f${UUID.slice(1)}', NULL)`,
      ],
      target: ['CREATE TABLE t (id BINARY(16) PRIMARY KEY, d DATETIME)'],
    });
    await run();
    await source.sql('DELETE FROM t WHERE d IS NULL');
    expect(await run({ defaults: { deletes: 'follow' } })).toMatchObject({ copied: 0, deleted: 1 });
    expect(await target.sql('SELECT LOWER(HEX(id)) AS id, CAST(d AS CHAR) AS d FROM t')).toEqual([
      { id: UUID.replaceAll('-', ''), d: '2020-02-29 00:00:00' },
    ]);
  });
});

eachPair(FROM_MARIADB, (from, to) => {
  test('a table with no key is read as raw bytes too, which the server would convert with loss', async () => {
    const { target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (a TEXT CHARACTER SET latin1, b TEXT CHARACTER SET gbk)',
        "INSERT INTO t VALUES (X'e9', X'a380')",
      ],
    });
    await run();
    expect(await rowsOf(target, 't')).toEqual(['é \ue5c5']);
  });

  test('a reserved column name is refused by name, and a missing schema is made', async () => {
    const { target, run } = await setUp(from, to, {
      source: ['CREATE TABLE t (id INT PRIMARY KEY, xmin INT)', 'INSERT INTO t VALUES (1, 2)'],
    });
    await expect(run({ dryRun: true })).rejects.toThrow(/^t: .*column name xmin.*Rename it with to/);
    await run({ defaults: { toSchema: 'other', columns: { xmin: { to: 'x_min' } } } });
    expect(await rowsOf(target, 'other.t')).toEqual(['1 2']);
  });

  test('geometry and addresses are copied; JSON goes into jsonb, and BINARY(16) into uuid', async () => {
    const address = from.since('10.5') ? 'INET6' : 'VARCHAR(45)';
    const { target, run, verify } = await setUp(from, to, {
      source: [
        `CREATE TABLE made (id INT PRIMARY KEY, g POINT, wkt POINT, a ${address})`,
        "INSERT INTO made VALUES (1, POINT(1, 2), POINT(1, 2), '2001:db8:0:1:1:1:1:1')",
        'CREATE TABLE t (id BINARY(16) PRIMARY KEY, j TEXT, d DATE)',
        `INSERT INTO t VALUES (X'${UUID.replaceAll('-', '')}', '{"b":1e2,"a":12345678901234567890}', '2020-02-29'), ('b', '{"a":1,"a":2}', NULL)`,
      ],
      target: ['CREATE TABLE t (id uuid PRIMARY KEY, j jsonb, d timestamp)'],
    });
    const job = { defaults: { deletes: 'follow', columns: { wkt: { cast: 'text' } } } };
    expect(await run(job)).toMatchObject({
      copied: 2,
      warnings: [{ message: 'jsonb cannot hold an object that repeats a key' }],
    });
    expect(await rowsOf(target, '(SELECT id, j::text, d::text FROM t) x')).toEqual([
      `${UUID} {"a": 12345678901234567890, "b": 100} 2020-02-29 00:00:00`,
    ]);
    expect(await rowsOf(target, "(SELECT encode(g, 'hex'), wkt, a FROM made) x")).toEqual([
      '000000000101000000000000000000f03f0000000000000040 POINT(1 2) 2001:db8:0:1:1:1:1:1',
    ]);
    expect(await run(job)).toMatchObject({ copied: 0, deleted: 0 });
    expect(await verify(job)).toMatchObject({ mismatches: 0 });
  });
});

eachPair(
  WITHIN.filter(([server]) => server.since('10.10')),
  (from, to) => {
    test('a UCA 14 collation is kept', async () => {
      const { target, run } = await setUp(from, to, {
        source: [
          'CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(9) CHARACTER SET utf8mb4 COLLATE utf8mb4_uca1400_ai_ci)',
        ],
      });
      await run();
      expect((await target.sql('SHOW FULL COLUMNS FROM t'))[1].Collation).toBe('utf8mb4_uca1400_ai_ci');
    });
  },
);
