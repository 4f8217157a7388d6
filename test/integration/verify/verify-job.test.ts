import { expect, test } from 'vitest';
import packageJson from '../../../package.json' with { type: 'json' };
import { forgetJob, startSwap, undoJob, verifyJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';
import { complete, DECODE } from '../../support/swaps.js';

const PLAIN = Array.from({ length: 30 }, (_, i) => `the value of row ${i + 1}`);
const VALUES = [...PLAIN.map(base64), null, 'not base64!', `${base64('wrapped')}\n`];

const found = ({ warnings }) => warnings.map(({ key, code }) => `${key.id} ${code}`).sort();

eachServer((server) => {
  async function withValues(values = VALUES) {
    const db = await freshDatabase(server);
    await db.table(db.text, values);
    return Object.assign(db, {
      verify: (options) => db.run(verifyJob, { job: 1, ...options }),
      set: (id, row) => db.knex('t').where({ id }).update(row),
    });
  }

  test('in place, it tells a cell that is not converted from one that the application has changed', async () => {
    const db = await withValues();
    await db.decode({ batchRows: 7 });
    expect(await db.verify()).toMatchObject({
      ...{ checked: 33, mismatches: 0, rejected: 1, judge: 'fingerprints', release: packageJson.version },
      ...{ table: 't', columns: ['v'], recipe: { direction: 'decode', codec: 'base64' } },
    });
    await db.set(2, { v: VALUES[1] });
    await db.set(33, { v: VALUES[32] });
    await db.set(3, { v: 'edited' });
    await db.set(4, { v: null });
    await db.set(31, { v: 'filled in' });
    await db.insert('t', [
      { id: 0, v: 'among' },
      { id: 99, v: 'beyond' },
    ]);
    const result = await db.verify({ batchRows: 5 });
    expect(result).toMatchObject({ checked: 34, unconverted: 2, changed: 4, mismatches: 6, rowsBeyond: 1 });
    expect(found(result)).toEqual([
      '0 CHANGED',
      '2 MISMATCH',
      '3 CHANGED',
      '31 CHANGED',
      '33 MISMATCH',
      '4 CHANGED',
    ]);
  });

  test.each(['codec', 'server'])('an into job is held against its sources by the %s', async (oracle) => {
    const db = await withValues(PLAIN);
    await db.sql(`ALTER TABLE t ADD w ${db.text}`);
    // The job's own writes take its rows out of this filter.
    await db.encode({ into: 'w', codec: 'hex', where: 'w IS NULL AND id <= 20' });
    expect(await db.verify({ oracle })).toMatchObject({ checked: 20, mismatches: 0, judge: oracle });
    await db.set(2, { w: null });
    await db.set(3, { v: 'edited' });
    await db.set(4, { w: 'AB' });
    expect(found(await db.verify({ oracle }))).toEqual(['2 MISMATCH', '3 CHANGED', '4 CHANGED']);
  });

  test("a swap's old column is kept while it has a value's only copy", async () => {
    const db = await withValues(VALUES.slice(0, 31));
    await db.run(startSwap, DECODE);
    await db.set(3, { v: base64('written during the swap') });
    await complete(db);
    await db.set(2, { v: null });
    await db.set(3, { v: null });
    await db.set(31, { colcodec_1_old: base64('never converted') });
    expect(found(await db.verify())).toEqual(['2 CHANGED', '3 CHANGED', '31 MISMATCH']);
    await expect(forgetJob(db.knex, { job: 1 })).rejects.toThrow('the only copy of 1 value');
    await db.set(31, { v: Buffer.from('never converted') });
    expect(await forgetJob(db.knex, { job: 1 })).toMatchObject({ droppedColumn: 'colcodec_1_old' });
  });

  test('and while the new column is empty, as when it was made again', async () => {
    const db = await withValues(VALUES.slice(0, 30));
    await db.run(startSwap, DECODE);
    await complete(db);
    await db.sql('UPDATE t SET v = NULL');
    await expect(forgetJob(db.knex, { job: 1 })).rejects.toThrow('the only copy of 30 values');
    await expect(db.run(startSwap, DECODE)).rejects.toThrow('does not hold what job 1 left');
  });

  test('it sees cells that a job skipped go back, and rows go', async () => {
    const db = await withValues(PLAIN);
    await db.encode({ where: 'id <= 10' });
    await db.encode();
    await db.set(1, { v: PLAIN[0] });
    await db.sql('DELETE FROM t WHERE id > 28');
    expect(await db.verify({ job: 2 })).toMatchObject({ unconverted: 1, skipped: 9, deleted: 2 });
    await db.sql('DELETE FROM t');
    await expect(db.verify()).rejects.toThrow("has none of job 1's rows");
  });

  test('it refuses a job that has no results to check', async () => {
    const db = await withValues();
    await db.encode({ ...interruptAfter(5), batchRows: 5 });
    await expect(db.verify()).rejects.toThrow('Job 1 is unfinished. First run: colcodec encode');
    await db.encode();
    await expect(db.verify({ oracle: 'server' })).rejects.toThrow('the server has no source to convert');
    await db.run(undoJob, { job: 1 });
    await expect(db.verify()).rejects.toThrow('Job 1 is undone');
  });

  test('the command prints the evidence', async () => {
    const db = await withValues(PLAIN);
    await db.encode({ wrap: 0 });
    await db.set(1, { v: PLAIN[0] });
    const { code, stdout } = await db.cli(['verify', '--job', '1']);
    expect(code).toBe(3);
    expect(stdout).toMatch(/^Server: +(MariaDB|MySQL|PostgreSQL) \d/m);
    expect(stdout).toMatch(/^Recipe: +encode .*--wrap 0/m);
    expect(stdout).toContain(`by colcodec ${packageJson.version}`);
    expect(stdout).toContain('30 cells checked: 1 unconverted, 0 changed since');
  });
}, ordinary);
