import { expect, test } from 'vitest';
import { undoJob } from '../../../src/index.js';
import { eachServer, freshDatabase, interruptAfter, networked } from '../../support/databases.js';

/** Encodes one row at a time with a resume after each, then in one batch, and undoes both. */
async function expectEachOnce(db, columns, keys, options = {}) {
  await db.sql(`CREATE TABLE t (v VARCHAR(40), ${columns})`);
  await db.knex.transaction(async (trx) => {
    if (db.server.mariadb) await trx.raw("SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+00:00'");
    await trx.raw(`INSERT INTO t VALUES ${keys.map((key) => `('cat', ${key})`).join()}`);
    if (db.server.mariadb) await trx.raw("SET sql_mode = DEFAULT, time_zone = '-05:00'");
  });
  const expectAll = async (value) => expect(await db.knex('t').pluck('v')).toEqual(keys.map(() => value));
  let result;
  for (let runs = 1; result?.status !== 'done'; runs++) {
    expect(runs).toBeLessThanOrEqual(keys.length);
    result = await db.encode({ batchRows: 1, ...interruptAfter(runs), ...options });
  }
  expect(result).toMatchObject({ job: '1', converted: keys.length });
  await expectAll('Y2F0');
  await db.run(undoJob, { job: 1 });
  await expectAll('cat');
  await db.encode(options);
  await expectAll('Y2F0');
  await db.run(undoJob, { job: 2, batchRows: 1 });
  await expectAll('cat');
}

const quoted = (...texts) => texts.map((text) => `'${text}'`);
const single = (type, keys) => [type, `k ${type} PRIMARY KEY`, keys];
const UUIDS = quoted(
  '00000000-0000-1000-8000-0000000000ff',
  'ffffffff-0000-1000-8000-000000000000',
  '123e4567-e89b-42d3-a456-426614174000',
);

const SHARED = [
  [
    'huge and sparse integers',
    'k BIGINT PRIMARY KEY',
    ['-9223372036854775808', -1, 0, 1, 1000000, '9007199254740992', '9007199254740993'],
  ],
  ['sparse small integers', 'k INT PRIMARY KEY', [-5, -1, 0, 1, 2, 3, 10, 20, 30, 1000, 1000000]],
  single('DECIMAL(30,10)', ['-0.5', '12345678901234567890.0000000001', '12345678901234567890.0000000002']),
  single('DATE', quoted('1000-01-01', '2024-02-29', '9999-12-31')),
  single('CHAR(5)', quoted('', 'a', 'a b', "o''k")),
  [
    'three columns',
    'a INT, b VARCHAR(5), c INT, PRIMARY KEY (c, a, b)',
    ["1, 'x', 2", "1, 'y', 2", "2, 'a', 1", "0, 'z', 2", "9, 'a', 3"],
  ],
];

const MARIADB = [
  single('BIGINT UNSIGNED', [0, '9223372036854775808', '18446744073709551614', '18446744073709551615']),
  single('INT(6) ZEROFILL', [1, 2, 3]),
  single('YEAR', [0, 1901, 2155]),
  single('TIME(6)', quoted('-838:59:59', '-00:00:00.000001', '00:00:00', '100:00:00.5')),
  [
    'microseconds, a daylight-saving gap and zero dates',
    'ts DATETIME(6), id INT, PRIMARY KEY (ts, id)',
    [
      "'0000-00-00', 1",
      "'0000-00-00', 2",
      "'2020-00-00', 1",
      "'2020-02-31', 1",
      "'2024-03-10 02:30:00.000001', 2",
      "'2024-03-10 02:30:00.000002', 1",
    ],
  ],
  [
    'a TIMESTAMP that updates itself',
    'k TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3) ON UPDATE CURRENT_TIMESTAMP(3) PRIMARY KEY',
    quoted('0000-00-00', '2024-11-03 05:30:00.001', '2024-11-03 06:30:00.001'),
  ],
  ['binary', 'k BINARY(2) PRIMARY KEY', ["X'fe00'", "X'ff00'", "X'0000'", "X'2020'"]],
  single('VARBINARY(4)', ["X''", "X'00'", "X'0000'", "X'5c27'", "X'ff'"]),
  [
    'ENUM',
    "g INT, e ENUM('small','medium','large','it''s'), PRIMARY KEY (g, e)",
    ["1, 'large'", "1, 'small'", "1, 'medium'", "2, 'small'", "2, 'it''s'"],
  ],
  single("ENUM('2','1','0')", quoted('0', '1', '2')),
  [
    'case-insensitive text',
    'k VARCHAR(5) CHARACTER SET utf8mb4 PRIMARY KEY',
    quoted('a', 'B', 'c', 'é', '😀', 'a\\t'),
  ],
  single('VARCHAR(5) CHARACTER SET latin1 COLLATE latin1_german2_ci', quoted('ä', 'ad', 'af', 'Z')),
  single('VARCHAR(5) CHARACTER SET utf8', quoted('ä', 'b', 'Ж')),
  single('VARCHAR(5) CHARACTER SET utf16', quoted('a', 'B', 'あ')),
  single('VARCHAR(5) CHARACTER SET cp932 COLLATE cp932_bin', ["X'81e0'", "X'8790'", "X'955c'"]),
];

const POSTGRES = [
  [
    'microseconds and a daylight-saving gap',
    'ts timestamp, id INT, PRIMARY KEY (ts, id)',
    [
      "'-infinity', 1",
      "'0001-01-01 BC', 1",
      "'2024-03-10 02:30:00.000001', 2",
      "'2024-03-10 02:30:00.000002', 1",
    ],
  ],
  single('timestamptz', quoted('2024-11-03 05:30:00.000001Z', '2024-11-03 06:30:00.000001Z', 'infinity')),
  ['binary', 'k bytea PRIMARY KEY', quoted('\\xfe00', '\\xff00', '\\x')],
  ['UUID', 'k uuid PRIMARY KEY', UUIDS],
  ['enum', 'g INT, e size, PRIMARY KEY (g, e)', ["1, 'large'", "1, 'small'", "1, 'medium'", "2, 'small'"]],
  single('text', quoted('a', 'B', 'NULL', '{"x",\\}', '😀', 'a ')),
  single('boolean', [true, false]),
  single('bit(3)', ["B'001'", "B'100'"]),
  single('interval', quoted('-1 day', '1 mon 00:00:00.5', '5 years')),
  single('inet', quoted('192.0.2.9', '192.0.2.10/24', '2001:db8::1')),
  single('int[]', quoted('{1,2}', '{1}', '{10}')),
];

eachServer((server) => {
  const extra = server.since('10.7')
    ? [['UUID', 'k UUID PRIMARY KEY', UUIDS], single('INET6', quoted('::1', '2001:db8::1', '2001:db8::a'))]
    : [];
  test.each([...SHARED, ...(server.mariadb ? MARIADB : POSTGRES), ...extra])(
    'each row once: %s',
    async (_, columns, keys) => {
      const db = await freshDatabase(server);
      if (server.postgres)
        await db.sql(
          "CREATE TYPE size AS ENUM ('small', 'medium', 'large')",
          "SET timezone = 'America/New_York'",
          "SET datestyle = 'SQL, DMY'",
        );
      await expectEachOnce(db, columns, keys);
    },
  );

  test.runIf(server.postgres)('case-insensitive keys on PostgreSQL', async () => {
    const db = await freshDatabase(server);
    await db.sql('CREATE EXTENSION citext');
    await expectEachOnce(db, 'k citext PRIMARY KEY', quoted('a', 'B', 'c'));
  });

  test('warnings carry exact keys', async () => {
    const db = await freshDatabase(server);
    const [type, key] = server.mariadb ? ['VARBINARY(2)', "X'ff00'"] : ['bytea', "'\\xff00'"];
    await db.sql(
      `CREATE TABLE t (a BIGINT, b ${type}, v TEXT, PRIMARY KEY (a, b))`,
      `INSERT INTO t VALUES (9007199254740993, ${key}, '!')`,
    );
    expect((await db.decode()).warnings[0].key).toEqual({ a: '9007199254740993', b: '0xff00' });
  });

  test('a resume in another time zone', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      `CREATE TABLE t (ts ${server.mariadb ? 'DATETIME(6)' : 'timestamp'}, id INT, v TEXT, PRIMARY KEY (ts, id))`,
      "INSERT INTO t VALUES ('2024-03-10 02:30:00.000001', 1, 'cat'), ('2024-03-10 02:30:00.000002', 2, 'cat'), ('2024-03-10 03:10:00', 3, 'cat')",
    );
    const args = ['encode', '--table', 't', '--column', 'v', '--batch-rows', '1'];
    expect((await db.cli([...args, '--max-runtime', '0'], { env: { TZ: 'America/New_York' } })).code).toBe(4);
    expect((await db.cli(args, { env: { TZ: 'Asia/Tokyo' } })).code).toBe(0);
    expect(await db.values()).toEqual(['Y2F0', 'Y2F0', 'Y2F0']);
  });

  test('a NOT NULL unique index serves, also where the primary key is the target', async () => {
    await expectEachOnce(await freshDatabase(server), 'k INT NOT NULL UNIQUE', [3, 1, 2]);
    const db = await freshDatabase(server);
    await db.sql(
      'CREATE TABLE t (id INT NOT NULL UNIQUE, v VARCHAR(20) PRIMARY KEY)',
      "INSERT INTO t VALUES (1, 'cat'), (2, 'dog')",
    );
    await db.encode({ batchRows: 1 });
    expect(await db.values()).toEqual(['Y2F0', 'ZG9n']);
  });

  test.each([
    ['a float', 'k FLOAT PRIMARY KEY', /cannot be found again exactly/],
    ['a nullable index', 'k INT UNIQUE', /allows NULL in k/],
    ['none', 'k INT', /Add a primary key/],
    ...(server.mariadb
      ? [
          ['a prefix', 'k TEXT NOT NULL, PRIMARY KEY (k(5))', /partial/],
          ['a SET', "k SET('a','b') PRIMARY KEY", /cannot be found again/],
          ['a BIT', 'k BIT(8) PRIMARY KEY', /cannot be found again/],
          ...(server.since('10.4') ? [['a hash', 'k TEXT NOT NULL UNIQUE', /hashed/]] : []),
          ...(server.since('10.8')
            ? [['mixed directions', 'a INT, b INT, PRIMARY KEY (a, b DESC)', /order of its own/]]
            : []),
        ]
      : [
          ['a partial index', 'k INT NOT NULL); CREATE UNIQUE INDEX ON t (k) WHERE (k > 0', /partial/],
          [
            'an expression',
            'k INT NOT NULL, j INT NOT NULL); CREATE UNIQUE INDEX ON t (k, (j + 1)',
            /partial/,
          ],
          [
            'another operator class',
            'k text NOT NULL); CREATE UNIQUE INDEX ON t (k text_pattern_ops',
            /order of its own/,
          ],
        ]),
  ])('refused as a key: %s', async (_, columns, message) => {
    const db = await freshDatabase(server);
    await db.sql(...`CREATE TABLE t (v TEXT, ${columns})`.split(';'));
    await expect(db.encode()).rejects.toMatchObject({
      code: 'NO_KEY',
      refused: true,
      message: expect.stringMatching(message),
    });
    expect(await db.tables()).toEqual(['t']);
  });

  test('--key must name a unique index', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat'], 'n INT NOT NULL DEFAULT 0');
    await expect(db.encode({ key: 'n' })).rejects.toThrow('no usable unique index on (n)');
  });

  test('a resume is refused once the key sorts differently', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(12).fill('cat'));
    await db.encode({ batchRows: 3, ...interruptAfter(3) });
    await db.sql(server.mariadb ? 'ALTER TABLE t MODIFY id VARCHAR(9)' : 'ALTER TABLE t ALTER id TYPE text');
    await expect(db.encode()).rejects.toThrow('checkpoints no longer hold');
  });
}, networked);
