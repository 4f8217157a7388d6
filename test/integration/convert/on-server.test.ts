import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { isCommit, startProxy } from '../../../scripts/faults/proxy.js';
import { Conversion } from '../../../src/rows/conversion.js';
import { completeSwap, decodeColumn, forgetJob, startSwap, toBase64, undoJob } from '../../../src/index.js';
import { bytes, collect, eachServer, freshDatabase } from '../../support/databases.js';

const vectors = readFileSync(new URL('../../fixtures/mariadb-10.0.33.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));
const inputsOf = (fn) => vectors.filter((vector) => vector.fn === fn).map((vector) => bytes(vector.in));

const noise = (n, length) => createHash('shake256', { outputLength: length }).update(String(n)).digest();
const goodText = (count) => Array.from({ length: count }, (_, n) => toBase64(noise(n, n % 130)));

/** PostgreSQL reads the first three and we do not, or not without a warning. */
const BAD = ['YQ==Yg==', 'YQ======', 'Y2F0 Y2F0', '!', 'YQ', 'YQ=\n=', 'data:,YQ==', 'Y2F0\v'];

/** Counts the rows that pass through our own codec. */
function watchCodec() {
  const spy = vi.spyOn(Conversion.prototype, 'tally');
  onTestFinished(() => spy.mockRestore());
  return () => {
    const rows = spy.mock.contexts.reduce((sum, conversion) => sum + conversion.rows.length, 0);
    spy.mockClear();
    return rows;
  };
}

/** Runs the job into `a` by default and into `b` on the server, and expects no difference. Returns the second run. */
async function compare(db, direction, options = {}) {
  const seen = watchCodec();
  const runs = [];
  for (const into of ['a', 'b']) {
    seen();
    const warnings = [];
    const own = { into, onServer: into === 'b', workers: 1, onWarning: (warning) => warnings.push(warning) };
    const result = await db[direction]({ ...own, ...options }).catch(async (error) => {
      const { code, job } = error;
      if (code !== 'BAD_ROW') throw error;
      await forgetJob(db.knex, { job, force: true });
      return { code };
    });
    runs.push({
      ...result,
      warnings,
      job: undefined,
      values: await db.values(into, 'hex'),
      throughCodec: seen(),
    });
  }
  const shown = (run) =>
    JSON.parse(JSON.stringify({ ...run, notices: 0, throughCodec: 0 }).replace(/(index |t_)b/g, '$1a'));
  expect(shown(runs[1])).toEqual(shown(runs[0]));
  return runs[1];
}

const targets = (type) => `a ${type}, b ${type}`;

eachServer(
  (server) => {
    test.each([
      ['FROM_BASE64', 'decode', {}],
      ['UNHEX', 'decode', { codec: 'hex' }],
      ['TO_BASE64', 'encode', {}],
      ['TO_BASE64', 'encode', { wrap: 0 }],
      ['HEX', 'encode', { codec: 'hex' }],
      ['HEX', 'encode', { codec: 'hex', lower: true }],
    ])('the recorded inputs of %s give what the default gives: %s %j', async (fn, direction, options) => {
      const db = await freshDatabase(server);
      const inputs = inputsOf(fn);
      await db.table(db.blob, inputs, targets(direction === 'decode' ? db.blob : db.text));
      const { throughCodec, converted } = await compare(db, direction, { ...options, batchRows: 140 });
      expect(throughCodec).toBeLessThanOrEqual(direction === 'encode' ? 0 : inputs.length - converted / 10);
    });

    test('each kind of bad text is caught when it is the only one in its page', async () => {
      const db = await freshDatabase(server);
      const good = goodText(4);
      await db.table(
        db.text,
        BAD.flatMap((bad) => [...good, ...good, bad, ...good.slice(1)]),
        targets(db.blob),
      );
      expect(await compare(db, 'decode', { batchRows: 4 })).toMatchObject({ rejected: 5 });
    });

    test('with 1% bad rows only those cross the network, and a second run keeps what it displaces', async () => {
      const db = await freshDatabase(server);
      const values = goodText(1600).map((text, n) =>
        n % 100 === 42 ? BAD[n % 3 === 0 ? 0 : 3] : n % 37 ? text : null,
      );
      await db.table(db.text, values, targets(db.blob));
      expect(await compare(db, 'decode')).toMatchObject({ rejected: 16, throughCodec: 16 });

      const before = await db.values('b', 'hex');
      await db.sql('UPDATE t SET v = NULL WHERE id IN (5, 6)', "UPDATE t SET v = 'ZG9n' WHERE id = 7");
      const again = await compare(db, 'decode');
      expect(again).toMatchObject({ converted: 1, cleared: 2, throughCodec: 19 });
      await db.run(undoJob, { job: 4 });
      expect(await db.values('b', 'hex')).toEqual(before);
    });

    test.each([
      ['a filter and repairs', { where: 'id % 3 > 0', repair: 'all' }],
      ['a stop at the first bad cell', { onBadRow: 'stop' }],
      ['a limit on rejects', { maxRejects: 2 }],
      ['pages that are cut by their bytes', { batchBytes: 300 }],
    ])('%s', async (_, options) => {
      const db = await freshDatabase(server);
      await db.table(
        db.text,
        [...goodText(120), ...BAD, 'A'.repeat(901), 'A'.repeat(900), '!', ...goodText(30)],
        targets(db.blob),
      );
      const { values, throughCodec } = await compare(db, 'decode', options);
      expect(values[119]).toBe(options.where ? null : noise(119, 119).toString('hex'));
      if (!options.maxRejects && !options.onBadRow) expect(throughCodec).toBeLessThan(20);
    });

    test('results that are too long, too short or refused are rejected alike', async () => {
      const db = await freshDatabase(server);
      await db.table(
        db.blob,
        [1, 2, 3, 4, 5, 6, 7, 3].map((length) => noise(0, length)),
        targets('VARCHAR(8) UNIQUE'),
      );
      const { warnings } = await compare(db, 'encode', { batchRows: 2 });
      expect(warnings.map(({ code }) => code)).toEqual(['TOO_LONG', 'CONSTRAINT']);
    });

    test.runIf(server.mariadb)('a BINARY target takes only results of its length', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['0102', '0304', '05', '0607', '08090a'], targets('BINARY(2)'));
      expect(await compare(db, 'decode', { codec: 'hex', batchRows: 2 })).toMatchObject({
        rejected: 2,
        throughCodec: 2,
      });
    });

    test('several columns under a text key, into columns that it makes', async () => {
      const db = await freshDatabase(server);
      await db.sql('CREATE TABLE t (id VARCHAR(9) PRIMARY KEY, v TEXT, w TEXT)');
      const pairs = [
        ['Y2F0', 'ZG9n'],
        [null, 'ZG9n'],
        ['Y2F0', null],
        [null, null],
        ['!', 'ZG9n'],
        ['Y2F0', ''],
      ];
      await db.insert(
        't',
        pairs.map(([v, w], n) => ({ id: `k'${n}`, v, w })),
      );
      const seen = watchCodec();
      const result = await db.decode({ column: ['v', 'w'], into: ['a', 'b'], onServer: true, batchRows: 4 });
      expect([result, seen()]).toMatchObject([
        { converted: 7, nulls: 4, rejected: 1, bytesBefore: 24, bytesAfter: 18 },
        1,
      ]);
      expect([await db.values('a'), await db.values('b')]).toEqual([
        ['cat', null, 'cat', null, null, 'cat'],
        ['dog', 'dog', null, null, 'dog', ''],
      ]);
    });

    test('it says when the server can do nothing, and is refused in place', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['Y2F0'], targets(db.text));
      const { notices } = await compare(db, 'decode');
      expect(notices.find(({ code }) => code === 'ON_SERVER').message).toMatch(/b holds text/);
      await expect(db.decode({ onServer: true })).rejects.toMatchObject({ code: 'USAGE' });
    });

    test.skipIf(server.peerUrl)(
      "a swap's backfill runs on the server, and its triggers log none of it",
      async () => {
        const db = await freshDatabase(server);
        await db.table('TEXT', goodText(300));
        const seen = watchCodec();
        const started = await db.run(startSwap, {
          table: 't',
          column: 'v',
          direction: 'decode',
          onServer: true,
        });
        expect([started.converted, seen()]).toEqual([300, 0]);
        await db.run(completeSwap, { job: started.job });
        expect(await db.values('v', 'base64')).toEqual(
          goodText(300).map((text) => text.replaceAll('\n', '')),
        );
      },
    );

    test('lost COMMITs count no cell twice', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['Y2F0', 'Y2F0', '!', 'Y2F0', 'Y2F0', 'Y2F0'], `a ${db.blob}`);
      let commits = 0;
      const proxy = await startProxy(db.url, (packet, earlier) =>
        isCommit(packet) && /SET phase/.test(earlier) ? ['before', 'after', 'pass'][commits++ % 3] : 'pass',
      );
      onTestFinished(() => proxy.close());
      const knex = await db.connect({}, proxy.url);
      const options = { table: 't', column: 'v', into: 'a', onServer: true, batchRows: 2 };
      const result = await collect((all) => decodeColumn(knex, all), options);
      expect(commits).toBeGreaterThan(3);
      expect(result).toMatchObject({ converted: 5, unchanged: 0, warnings: [{ key: { id: '3' } }] });
    });
  },
  (server) => !server.mysql && !server.embedded,
);
