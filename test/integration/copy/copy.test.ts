import { describe, expect, test } from 'vitest';
import { copyTables, listJobs, verifyCopy } from '../../../src/index.js';
import { collect, freshDatabase, interruptAfter, servers } from '../../support/databases.js';

const mariadbs = servers.filter(({ mariadb }) => mariadb);
const postgres = servers.find((server) => server.postgres);
const embedded = servers.find((server) => server.embedded);

/** Each MariaDB meets PostgreSQL in both directions and another MariaDB. The embedded database meets itself. */
const PAIRS = [
  ...mariadbs.flatMap((server, i) => [
    [server, postgres],
    [postgres, server],
    [server, mariadbs[(i + 1) % mariadbs.length]],
  ]),
  ...(postgres === embedded
    ? []
    : [
        [postgres, postgres],
        [postgres, embedded],
      ]),
  [embedded, embedded],
];

/** A type, a literal, and where they differ from it, its text in a PostgreSQL target and in a MariaDB one. */
const MARIADB_TYPES = [
  ['BIGINT UNSIGNED', '18446744073709551615'],
  ['INT UNSIGNED', '4294967295'],
  ['TINYINT(1)', '-128'],
  ['YEAR', "'0000'", '0', '0000'],
  ['DECIMAL(65,30)', '-12345678901234567890123456789012345.123456789012345678901234567891'],
  ['FLOAT', '16777216', '1.6777216e+07', '16777200'],
  ['DOUBLE', '0.30000000000000004'],
  ['BIT(10)', "b'1000000001'", '1000000001', '\x02\x01'],
  ['DATE', "'9999-12-31'"],
  ['DATETIME(6)', "'2024-03-10 02:30:00.000001'"],
  ['TIMESTAMP(6) NULL', "'2024-11-03 05:30:00.123456'", '2024-11-03 05:30:00.123456+00'],
  ['TIME(6)', "'-838:59:58.000001'"],
  ["ENUM('1','0','é') CHARACTER SET latin1", "'é'"],
  ["SET('a','b')", "'a,b'"],
  ['TEXT CHARACTER SET latin1', "'€é '"],
  ['VARCHAR(9) CHARACTER SET sjis', "'あ'"],
  ['TEXT CHARACTER SET utf16', "'😀'"],
  ['VARBINARY(9)', "X'00415c'", '\\x00415c', '\0A\\'],
];
const POSTGRES_TYPES = [
  ['bigint', '-9223372036854775808'],
  ['numeric(20,5)', '1.50000'],
  ['numeric', '0.000000000000000000000000000001'],
  ['real', '0.1'],
  ['double precision', '0.30000000000000004'],
  ['boolean', 'true', 'true', '1'],
  ['bit(10)', "B'1000000001'", '1000000001', '\x02\x01'],
  ['date', "'0001-01-01'"],
  ['timestamp', "'2024-03-10 02:30:00.000001'"],
  [
    'timestamptz',
    "'2040-11-03 01:30:00.123456-04'",
    '2040-11-03 05:30:00.123456+00',
    '2040-11-03 05:30:00.123456',
  ],
  ['time', "'23:59:59.999999'"],
  ['mood', "'fine'"],
  ['uuid', "'123e4567-e89b-42d3-a456-426614174000'"],
  ['json', `'{"b": 1,  "a": 12345678901234567890}'`],
  ['jsonb', `'{"a": [1.50]}'`],
  ['varchar(3)', "'😀é '"],
  ['bytea', "'\\x00415c'", '\\x00415c', '\0A\\'],
];

describe.each(PAIRS.map(([from, to]) => [from.name, to.name, from, to]))(
  'from %s to %s',
  (_, __, from, to) => {
    async function setUp(columns, ...statements) {
      const source = await freshDatabase(from);
      const target = from.embedded && to.embedded ? source : await freshDatabase(to);
      const utc = (db) =>
        db.server.mariadb ? "SET time_zone = '+00:00', sql_mode = ''" : "SET timezone = 'UTC'";
      for (const db of new Set([source, target])) {
        if (!db.server.embedded) db.knex = await db.connect({ pool: { min: 1, max: 1 } });
        await db.sql(utc(db));
      }
      if (from.postgres) await source.sql("CREATE TYPE mood AS ENUM ('fine')");
      await source.sql(`CREATE TABLE t (${columns})`, ...statements);
      const call = (operation) => (table, options) =>
        collect(
          (all) =>
            operation(source.knex, target.knex, {
              name: 'job',
              tables: [{ from: 't', to: 'u', ...table }],
              ...all,
            }),
          options,
        );
      return {
        source,
        target,
        run: call(copyTables),
        verify: call(verifyCopy),
        copied: (column = 'v') => target.values(column, 'utf8', 'u'),
      };
    }
    const time = from.mariadb ? 'DATETIME(6)' : 'timestamp';
    const found = ({ warnings }) =>
      warnings.map(({ key, code, difference }) => `${key.id} ${difference ?? code}`).sort();

    test('every mapped type arrives unchanged, by insert and by update', async () => {
      const types = from.mariadb ? MARIADB_TYPES : POSTGRES_TYPES;
      const { source, target, run, verify } = await setUp(
        `id INT PRIMARY KEY, ${types.map(([type], i) => `c${i} ${type}`).join()}`,
        `INSERT INTO t VALUES (1, ${types.map(([, literal]) => literal).join()})`,
        'INSERT INTO t (id) VALUES (2), (3)',
      );
      expect(await run()).toMatchObject({ copied: 3, warnings: [], tables: [{ created: true }] });
      await source.sql(
        `UPDATE t SET ${types.map(([, literal], i) => `c${i} = ${literal}`).join()} WHERE id = 2`,
      );
      expect(await run()).toMatchObject({ copied: 1, warnings: [], tables: [{ unchanged: 2 }] });

      const asText = (i) => (to.mariadb ? `CONVERT(CONCAT(c${i}) USING utf8mb4)` : `c${i}::text`);
      const rows = await target.sql(
        `SELECT ${types.map((_, i) => `${asText(i)} AS c${i}`).join()} FROM u ORDER BY id`,
      );
      const expected = types.map(
        ([, literal, ...texts]) => texts[to.mariadb ? 1 : 0] ?? literal.replace(/^'|'$/g, ''),
      );
      expect(rows.map(Object.values)).toEqual([expected, expected, types.map(() => null)]);
      expect(await verify()).toMatchObject({ checked: 3, mismatches: 0, rejected: 0 });
    });

    test('columns are converted, renamed or left out; a reject is retried; verify names each difference', async () => {
      const { source, target, run, verify, copied } = await setUp(
        'id INT PRIMARY KEY, v TEXT, n INT, secret TEXT',
        "INSERT INTO t VALUES (1, 'Y2F0', 1, 's'), (2, '!', 2, 's'), (3, 'Y2F0', 3, 's'), (4, 'Y2F0', 4, 's'), (5, 'Y2F0', 5, 's')",
      );
      const job = {
        columns: { v: { decode: 'base64', to: 'raw' }, secret: { omit: true } },
        where: 'id <> 5',
        cursor: 'n',
      };
      const dry = await run(job, { dryRun: true });
      expect((await target.tables()).filter((name) => name !== 't')).toEqual([]);
      const first = await run(job);
      for (const result of [dry, first])
        expect([result.copied, result.converted, result.rejected, found(result)]).toEqual([
          3,
          3,
          1,
          ['2 MALFORMED'],
        ]);
      expect(first.notices[0].code).toBe('NO_CURSOR_INDEX');
      expect(Object.keys(await target.knex('u').first())).toEqual(['id', 'raw', 'n']);

      expect(await run({ ...job, lookback: 10 })).toMatchObject({
        copied: 0,
        rejected: 1,
        warnings: [{ key: { id: '2' } }],
      });
      await source.sql("UPDATE t SET v = 'ZG9n' WHERE id = 2");
      for (const dryRun of [true, false])
        expect(await run(job, { dryRun })).toMatchObject({ copied: 1, rejected: 0 });
      expect(await copied('raw')).toEqual(['cat', 'dog', 'cat', 'cat']);
      expect((await listJobs(target.knex)).map(({ copied, rejected }) => [copied, rejected])).toEqual([
        [3, 1],
        [0, 1],
        [1, 0],
      ]);

      await target.sql('DELETE FROM u WHERE id = 1', "UPDATE u SET raw = 'Dog' WHERE id = 2");
      await source.sql('DELETE FROM t WHERE id = 3');
      const result = await verify(job);
      expect([result.mismatches, found(result)]).toEqual([3, ['1 missing', '2 differs', '3 extra']]);
      expect(await run(job, { full: true })).toMatchObject({ copied: 2 });
    });

    test.each([true, false])(
      'ties, late commits, NULL cursors and a future date; with an index: %s',
      async (indexed) => {
        const { source, run, copied } = await setUp(
          `id INT PRIMARY KEY, v TEXT, at ${time}`,
          "INSERT INTO t VALUES (5, 'old', '2020-01-01'), (6, 'last', '2024-01-01 12:00:00.000001'), (9, 'future', '2999-01-01')",
          ...(indexed ? ['CREATE INDEX by_time ON t (at)'] : []),
        );
        const job = { cursor: 'at', lookback: '10m' };
        expect((await run(job)).tables).toMatchObject([
          { full: true, watermark: '2024-01-01 12:00:00.000001' },
        ]);
        await source.sql(
          "INSERT INTO t VALUES (1, 'tie', '2024-01-01 12:00:00.000001'), (2, 'late', '2024-01-01 11:55:00'), (3, 'null', NULL), (4, 'next', '2024-02-01')",
          "UPDATE t SET v = 'unseen' WHERE id = 5",
        );
        expect((await run(job, { batchRows: 1 })).tables).toMatchObject([
          { full: false, copied: 4, unchanged: 2 },
        ]);
        expect(await copied()).toEqual(['tie', 'late', 'null', 'next', 'old', 'last', 'future']);
        expect(await run(job)).toMatchObject({ copied: 0 });
      },
    );

    test('an interrupted run resumes, and rows that changed meanwhile arrive', async () => {
      const { source, target, run, copied } = await setUp(
        'id INT PRIMARY KEY, v TEXT, n INT',
        'CREATE INDEX by_n ON t (n)',
        "INSERT INTO t VALUES (1, 'a', 1), (2, 'b', 2), (3, 'c', 3)",
      );
      const job = { cursor: 'n' };
      expect(await run(job, { batchRows: 1, ...interruptAfter(1) })).toMatchObject({
        status: 'interrupted',
        copied: 1,
        tables: [{ watermark: undefined }],
      });
      await source.sql("UPDATE t SET v = 'A', n = 4 WHERE id = 1");
      expect(await run(job)).toMatchObject({ status: 'done', tables: [{ watermark: '4' }] });
      expect(await copied()).toEqual(['A', 'b', 'c']);
      // An emptied target calls for a full pass.
      await target.sql('DELETE FROM u');
      expect(await run(job)).toMatchObject({ copied: 3 });
    });

    test('a value that the target would alter rejects its row', async () => {
      const { target, run, copied } = await setUp(
        `id INT PRIMARY KEY, v VARCHAR(9), d DECIMAL(9,3), at ${time}, f DOUBLE PRECISION, n BIGINT`,
        "INSERT INTO t (id, v, d, at, f, n) VALUES (1, 'ab', 1.5, '2020-01-01', 0.5, 1)",
        "INSERT INTO t (id, v) VALUES (2, 'ab '), (3, NULL)",
        "INSERT INTO t VALUES (4, '', 1.555, NULL, 0, 0), (5, '', 0, '2020-01-01 00:00:00.5', 0, 0), (6, '', 0, NULL, 0.1, 0), (7, '', 0, NULL, 0, 99999999999)",
      );
      await target.sql(
        `CREATE TABLE u (id INT PRIMARY KEY, v VARCHAR(2) NOT NULL, d DECIMAL(9,2), at ${to.mariadb ? 'DATETIME, f FLOAT' : 'timestamp(0), f real'}, n INT)`,
      );
      expect(found(await run())).toEqual([
        '2 TOO_LONG',
        '3 CONSTRAINT',
        '4 BAD_VALUE',
        '5 BAD_VALUE',
        '6 BAD_VALUE',
        '7 BAD_VALUE',
      ]);
      expect(await copied()).toEqual(['ab']);
    });

    test('keys or unique values that collide in the target never overwrite another row', async () => {
      const { target, run } = await setUp(
        `id VARCHAR(9) ${from.mariadb ? 'CHARACTER SET latin1 COLLATE latin1_bin' : ''} PRIMARY KEY, v VARCHAR(9)`,
        "INSERT INTO t VALUES ('A', 'first'), ('a', 'second'), ('b', 'first')",
      );
      await target.sql(
        'CREATE TABLE u (id VARCHAR(9) PRIMARY KEY, v VARCHAR(9) UNIQUE)',
        ...(to.postgres ? ['CREATE UNIQUE INDEX ON u (lower(id))'] : []),
      );
      for (let night = 0; night < 2; night++)
        expect(found(await run())).toEqual(['a CONSTRAINT', 'b CONSTRAINT']);
      expect(await target.knex('u')).toEqual([{ id: 'A', v: 'first' }]);
    });

    test.runIf(from.mariadb && to.postgres)(
      'a zero date or a NUL rejects its row, unless zero dates are to be NULL',
      async () => {
        const { run, copied } = await setUp(
          'id INT PRIMARY KEY, v TEXT, d DATE NOT NULL',
          "INSERT INTO t VALUES (1, 'a', '0000-00-00'), (2, 'a\\0', '2020-01-01'), (3, 'c', '2020-00-01')",
        );
        expect(found(await run({ to: 'strict' }))).toEqual(['1 BAD_VALUE', '2 NOT_TEXT', '3 BAD_VALUE']);
        expect(found(await run({ zeroDates: 'to-null' }))).toEqual(['2 NOT_TEXT']);
        expect(await copied('d')).toEqual([null, null]);
      },
    );

    test.runIf(from.postgres && to.mariadb)('infinities reject their rows', async () => {
      const { run } = await setUp(
        'id INT PRIMARY KEY, f float8, n numeric, d date',
        "INSERT INTO t VALUES (1, 'NaN', 0, NULL), (2, 0, 'NaN', NULL), (3, 0, 0, 'infinity'), (4, 0, 1e-31, NULL)",
      );
      expect(found(await run())).toEqual(['1 BAD_VALUE', '2 BAD_VALUE', '3 BAD_VALUE', '4 BAD_VALUE']);
    });

    test('what cannot work is refused by name before any write', async () => {
      const { source, target, run } = await setUp(`id INT PRIMARY KEY, v TEXT, n INT`);
      await target.sql('CREATE TABLE lacking (id INT PRIMARY KEY, n DATE)');

      await expect(run({ to: 'lacking' })).rejects.toThrow(
        /lacking has no column v for t\.v; t\.n \(int.*no safe way into lacking\.n/,
      );
      await expect(run({ columns: { id: { omit: true } } })).rejects.toThrow('part of the key');
      await expect(run({ cursor: 'n', lookback: '10m' })).rejects.toThrow('must be a number');
      await expect(
        copyTables(source.knex, source.knex, { name: 'job', tables: [{ from: 't' }] }),
      ).rejects.toThrow('onto itself');
      expect((await target.tables()).filter((name) => name !== 't')).toEqual(['lacking']);
    });
  },
);
