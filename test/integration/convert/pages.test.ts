import { expect, onTestFinished, test } from 'vitest';
import { isCommit, startProxy } from '../../../scripts/faults/proxy.js';
import { decodeColumn, undoJob } from '../../../src/index.js';
import { stopClock } from '../../support/clock.js';
import { collect, eachServer, freshDatabase, networked } from '../../support/databases.js';

const range = (first, count) => Array.from({ length: count }, (_, i) => first + i);

/** Makes `t (id, v)`, in which `v` can be decoded twice, and stops the clock, so that no batch ends for being slow. */
async function manyRows(db, count) {
  stopClock();
  await db.table('TEXT', Array(count).fill('WTJGMA=='));
  await db.sql(db.server.mariadb ? 'ANALYZE TABLE t' : 'ANALYZE t');
}

eachServer((server) => {
  test.each([
    ['INT', [...range(-300, 700), ...range(5000, 300).filter((id) => id % 7), ...range(2 ** 31 - 150, 150)]],
    ['SMALLINT', [...range(-32768, 300), ...range(32767 - 299, 300)]],
    [
      'BIGINT',
      [
        ...range(0, 300).map((i) => String(2n ** 53n - 150n + BigInt(i))),
        ...range(0, 50).map((i) => String(2n ** 63n - 50n + BigInt(i))),
      ],
    ],
  ])(
    'runs of %s keys with gaps: each row gets its own value, and the rows between keep theirs',
    async (type, ids) => {
      const db = await freshDatabase(server);
      await db.sql(`CREATE TABLE t (id ${type} PRIMARY KEY, v TEXT)`);
      const before = ids.map((id, i) =>
        i % 5 === 0 ? null : i % 11 === 0 ? '!' : i % 13 === 0 ? '' : btoa(`row ${id}`),
      );
      await db.insert(
        't',
        ids.map((id, i) => ({ id, v: before[i] })),
      );
      const passed = [];
      await db.decode({ batchRows: 30, onBadRow: 'null', onProgress: ({ rows }) => passed.push(rows) });
      expect(await db.values()).toEqual(before.map((v) => (v === null || v === '!' ? null : atob(v))));
      expect(passed.at(-1)).toBe(ids.length);
      await db.run(undoJob, { job: 1 });
      expect(await db.values()).toEqual(before);
    },
  );

  const KEYS = {
    'text that a collation folds': [
      `id VARCHAR(20) ${server.mariadb ? 'CHARACTER SET utf16' : ''}`,
      (i) => ({ id: `${'aBé😀,:'.repeat(i % 3)}${i}` }),
    ],
    'sparse numbers': [`id ${server.mariadb ? 'BIGINT ZEROFILL' : 'BIGINT'}`, (i) => ({ id: i ** 3 })],
    // The first two have the same CRC-32.
    'keys whose hashes collide': ['id CHAR(12)', (i) => ({ id: ['plumless', 'buckeroo'][i] ?? `c${i}` })],
    'parts that run together': [
      'a VARCHAR(9), id VARCHAR(9)',
      (i) => (i % 2 ? { a: `${i >> 1},`, id: 'x' } : { a: `${i >> 1}`, id: ',x' }),
    ],
    'a date and a decimal': [
      'a DATE, id DECIMAL(6, 2)',
      (i) => ({ a: `2020-01-0${1 + (i % 3)}`, id: (i - 50) / 4 }),
    ],
  };
  test.each(Object.keys(KEYS))(
    'a page of %s is written whole, or around the rows that stay',
    async (kind) => {
      const [columns, keyOf] = KEYS[kind];
      const db = await freshDatabase(server);
      const key = Object.keys(keyOf(0)).join();
      await db.sql(`CREATE TABLE t (${columns}, n INT, v TEXT, PRIMARY KEY (${key}))`);
      const before = range(0, 100).map((n) => (n % 13 === 5 ? '' : `row ${n}`));
      await db.insert(
        't',
        before.map((v, n) => ({ ...keyOf(n), n, v })),
      );
      const values = () => db.knex('t').orderBy('n').pluck('v');
      await db.encode();
      expect(await values()).toEqual(before.map(btoa));
      await db.sql("UPDATE t SET v = '!' WHERE n % 10 = 3");
      await db.decode({ where: 'n % 7 <> 4', onBadRow: 'null' });
      expect(await values()).toEqual(
        before.map((v, n) => (n % 7 === 4 ? (n % 10 === 3 ? '!' : btoa(v)) : n % 10 === 3 ? null : v)),
      );
    },
  );

  test('a batch takes several pages within its bounds, and one alone under a limit on rejects', async () => {
    const db = await freshDatabase(server);
    await manyRows(db, 6000);
    const steps = async (options) => {
      const passed = [];
      await db.decode({ into: 'd', workers: 1, onProgress: ({ rows }) => passed.push(rows), ...options });
      return passed.slice(1).map((rows, i) => rows - passed[i]);
    };
    // The first page of a run has 100 rows.
    expect((await steps({}))[0]).toBeGreaterThan(100);
    expect(Math.max(...(await steps({ batchRows: 120 })))).toBeLessThanOrEqual(120);
    expect((await steps({ batchBytes: 4 * 2 ** 20 }))[0]).toBe(100);
    expect((await steps({ maxRejects: 5 }))[0]).toBe(100);
  });

  test.each(['before', 'after'])(
    'a connection cut %s the COMMIT of several pages loses no cell and no warning',
    async (when) => {
      const db = await freshDatabase(server);
      await manyRows(db, 1000);
      await db.sql("UPDATE t SET v = '!' WHERE id IN (50, 150)");
      const pages = [];
      const proxy = await startProxy(db.url, (packet, earlier) => {
        if (!isCommit(packet) || !/UPDATE \S*colcodec_ranges/.test(earlier)) return 'pass';
        // On a cluster, a batch that finds its range done has written to the ledger too, and has read no page.
        const reads = earlier.match(/CASE WHEN (octet_)?length\(.v.\) <=/gi);
        return reads && pages.push(reads.length) === 1 ? when : 'pass';
      });
      onTestFinished(() => proxy.close());
      const knex = await db.connect({}, proxy.url);
      const result = await collect((options) =>
        decodeColumn(knex, { table: 't', column: 'v', workers: 1, ...options }),
      );
      expect(pages[0]).toBeGreaterThan(1);
      expect(result).toMatchObject({
        converted: 998,
        warnings: [{ key: { id: '50' } }, { key: { id: '150' } }],
      });
      expect(new Set(await db.values())).toEqual(new Set(['Y2F0', '!']));
      await db.run(undoJob, { job: 1 });
      expect(new Set(await db.values())).toEqual(new Set(['WTJGMA==', '!']));
    },
  );
}, networked);
