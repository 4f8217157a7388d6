/** No cell is converted twice, whatever its table and its column are called by now, and whichever kind of job wrote it. */
import { expect, test } from 'vitest';
import { abortSwap, forgetJob, listJobs, startSwap, undoJob } from '../../../src/index.js';
import { backUp } from '../../support/backups.js';
import {
  base64,
  eachServer,
  freshDatabase,
  interruptAfter,
  noise,
  ordinary,
} from '../../support/databases.js';
import { complete, leftovers, messages } from '../../support/swaps.js';

const VALUES = Array.from({ length: 40 }, (_, i) => `the value of row ${i}`);
const ENCODED = VALUES.map(base64);
const ENCODE = { table: 't', column: 'v', direction: 'encode' };
const REPEAT = { code: 'JOB_CONFLICT', message: expect.stringContaining('has already encoded') };

async function swap(db, options) {
  const { job } = await db.run(startSwap, { ...ENCODE, ...options });
  return complete(db, { job });
}

eachServer((server) => {
  async function withValues(values = VALUES) {
    const db = await freshDatabase(server);
    await db.table(db.text, values);
    return db;
  }
  const renameColumn = (db, from, to) =>
    db.sql(`ALTER TABLE t ${server.mariadb ? `CHANGE ${from} ${to} ${db.text}` : `RENAME ${from} TO ${to}`}`);

  test.each([false, true])('a cut-over by hand is not encoded again, with onServer %s', async (onServer) => {
    const db = await withValues();
    await db.encode({ into: 'w', onServer });
    await forgetJob(db.knex, { job: 1 });
    await expect(db.encode({ column: 'w' })).rejects.toMatchObject(REPEAT);
    await db.sql('ALTER TABLE t DROP COLUMN v');
    await renameColumn(db, 'w', 'v');
    await expect(db.encode()).rejects.toMatchObject(REPEAT);
    await expect(db.encode({ into: 'w' })).rejects.toMatchObject(REPEAT);
    await expect(swap(db)).rejects.toMatchObject(REPEAT);
    expect(await db.values()).toEqual(ENCODED);
  });

  test('one short result among new values is known under another key and name', async () => {
    const db = await withValues(['a short one']);
    await db.encode();
    await db.sql('UPDATE t SET id = 7');
    await db.insert('t', [{ id: 8, v: 'a new value' }]);
    await renameColumn(db, 'v', 'w');
    await expect(db.encode({ column: 'w' })).rejects.toMatchObject(REPEAT);
  });

  test('a swap knows the values of a renamed table, and of a backup from before an undo', async () => {
    const db = await withValues();
    await db.encode();
    const restore = await backUp(db);
    await db.sql('ALTER TABLE t RENAME TO u');
    await expect(swap(db, { table: 'u' })).rejects.toMatchObject(REPEAT);
    await db.sql('ALTER TABLE u RENAME TO t');
    await db.run(undoJob, { job: 1 });
    await restore();
    await expect(swap(db)).rejects.toMatchObject(REPEAT);
    expect(await db.values()).toEqual(ENCODED);
  });

  test("a swap's values are known under another column name", async () => {
    const db = await withValues();
    await swap(db);
    await renameColumn(db, 'v', 'w');
    await expect(swap(db, { column: 'w' })).rejects.toMatchObject(REPEAT);
    await expect(db.encode({ column: 'w' })).rejects.toMatchObject(REPEAT);
  });

  test('a decode that left cells as they were has not turned a swap back', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, [Buffer.from('plain text'), Buffer.concat([Buffer.of(0xff), noise(1, 20)])]);
    await swap(db);
    expect(await db.decode()).toMatchObject({ converted: 1, rejected: 1 });
    await expect(db.encode()).rejects.toThrow('job 2 left 1 cell so');
  });

  test('a table that was empty when it was converted is converted once it is loaded', async () => {
    for (const convert of [
      (db) => db.encode(),
      (db) => swap(db).then(({ job }) => forgetJob(db.knex, { job })),
    ]) {
      const db = await withValues([]);
      await convert(db);
      await db.sql('DROP TABLE t');
      await db.table(db.text, VALUES);
      await convert(db);
      expect(await db.values()).toEqual(ENCODED);
    }
  });

  test('unless the application has filled it with values that may be results', async () => {
    for (const convert of [(db) => db.encode(), swap]) {
      const db = await withValues([]);
      await convert(db);
      await db.insert('t', [{ id: 1, v: ENCODED[0] }]);
      await expect(convert(db)).rejects.toThrow('cannot tell whether its values are encoded');
    }
  });

  test('a job that skipped every value is done only while those values are there', async () => {
    const db = await withValues();
    await db.encode();
    await forgetJob(db.knex, { job: 1 });
    expect(await db.encode()).toMatchObject({ job: '2', converted: 0, skipped: 40 });
    expect(await db.encode()).toMatchObject({ job: '2', alreadyDone: true });
    await db.sql('DROP TABLE t');
    await db.table(db.text, VALUES);
    await expect(db.encode()).rejects.toThrow('colcodec undo --job 2');
    await db.run(undoJob, { job: 2 });
    await db.encode();
    expect(await db.values()).toEqual(ENCODED);
  });

  test('a swap is made anew on a table from before it', async () => {
    const db = await withValues();
    await swap(db);
    await db.sql('DROP TABLE t');
    await db.table(db.text, VALUES);
    await expect(complete(db)).rejects.toThrow('does not hold what it wrote');
    expect(await swap(db)).toMatchObject({ job: '2', phase: 'done', converted: 40 });
    expect(await db.values()).toEqual(ENCODED);
  });

  test('and is not taken for done on a table whose other values have the form of its results', async () => {
    const db = await withValues(['cat']);
    await swap(db);
    await db.sql('DROP TABLE t');
    await db.table(db.text, [base64('dog')]);
    await expect(swap(db)).rejects.toThrow('cannot tell whether its values are encoded');
  });

  test('an abort removes what a dump from the middle of a finished swap brings back', async () => {
    const db = await withValues();
    await db.run(startSwap, ENCODE);
    await db.knex('colcodec_jobs').update({ state: 'done' });
    await db.run(abortSwap, { job: 1 });
    expect(await leftovers(db)).toEqual([]);
    await db.run(startSwap, ENCODE);
    await db.knex('colcodec_jobs').where({ id: 2 }).update({ state: 'done' });
    const started = await db.run(startSwap, ENCODE);
    expect(messages(started)).toContain('colcodec swap abort --job 2');
    await complete(db, { job: 3 });
    await db.run(abortSwap, { job: 2 });
    await forgetJob(db.knex, { job: 3 });
    expect(await leftovers(db)).toEqual([]);
    expect(await db.values()).toEqual(ENCODED);
  });

  test('values under other keys are refused, with no advice to undo, and also after an undo', async () => {
    const db = await withValues();
    await db.encode();
    await db.sql('UPDATE t SET id = id + 100000');
    const { message } = await db.encode().catch((error) => error);
    expect(message).toContain('under other keys');
    expect(message).not.toContain('undo');
    await db.run(undoJob, { job: 1 });
    await expect(db.encode()).rejects.toMatchObject(REPEAT);
    expect(await db.values()).toEqual(ENCODED);
  });

  test('a rotated table is known by the values in its middle', async () => {
    const nulls = Array(300).fill(null);
    const db = await withValues([...nulls, ...VALUES, ...nulls]);
    await db.encode({ batchRows: 100 });
    await db.sql('ALTER TABLE t RENAME TO u', `CREATE TABLE t (id INT, v ${db.text}, PRIMARY KEY (id))`);
    expect(await db.encode({ table: 'u' })).toMatchObject({ converted: 0, skipped: 40 });
  });

  test('a few converted rows are found deep in another table, past any sample', async () => {
    const db = await withValues(VALUES.slice(0, 3));
    await db.sql('UPDATE t SET id = id + 7990');
    await db.encode();
    await db.sql(`CREATE TABLE u (id INT PRIMARY KEY, v ${db.text})`, 'INSERT INTO u SELECT * FROM t');
    await db.insert(
      'u',
      Array.from({ length: 7990 }, (_, i) => ({ id: i + 1, v: `row ${i}` })),
    );
    expect(await db.encode({ table: 'u', workers: 1 })).toMatchObject({ converted: 7990, skipped: 3 });
    expect((await db.values('v', 'utf8', 'u')).slice(-3)).toEqual(ENCODED.slice(0, 3));
  });

  test.runIf(server.postgres)('a detached partition is known', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      'CREATE TABLE t (id int PRIMARY KEY, v text) PARTITION BY RANGE (id)',
      ...[0, 1, 2].map(
        (i) => `CREATE TABLE t${i} PARTITION OF t FOR VALUES FROM (${300 * i}) TO (${300 * i + 300})`,
      ),
      "INSERT INTO t SELECT i, 'row ' || i FROM generate_series(0, 899) i",
    );
    await db.encode({ batchRows: 100 });
    await db.sql('ALTER TABLE t DETACH PARTITION t1');
    expect(await db.encode({ table: 't1' })).toMatchObject({ converted: 0, skipped: 300 });
  });

  test.runIf(server.mariadb)(
    'a table that has moved to another database is known by the ledger that it left',
    async () => {
      const values = VALUES.map((value) => `${value}, moved`);
      const [from, to] = [await withValues(values), await freshDatabase(server)];
      await from.encode();
      await from.sql(`RENAME TABLE t TO ${to.name}.t`);
      expect(await to.encode()).toMatchObject({ converted: 0, skipped: 40 });
      expect(await to.values()).toEqual(values.map(base64));
    },
  );

  test("a shadow that got the column's name by hand is not encoded again", async () => {
    const db = await withValues();
    await db.run(startSwap, ENCODE);
    await renameColumn(db, 'v', 'plain');
    await renameColumn(db, 'colcodec_1_new', 'v');
    await expect(db.run(startSwap, ENCODE)).rejects.toThrow('colcodec swap abort --job 1');
    await db.run(abortSwap, { job: 1 });
    await expect(db.encode()).rejects.toMatchObject(REPEAT);
    expect(await db.values()).toEqual(ENCODED);
  });

  test('once the application has replaced all rows in the new form, no undo is advised', async () => {
    const db = await withValues();
    await db.encode();
    await db.sql('DELETE FROM t');
    await db.insert(
      't',
      VALUES.map((value, i) => ({ id: 100 + i, v: base64(`${value}, anew`) })),
    );
    await expect(db.encode()).rejects.toThrow('cannot tell whether its values are encoded');
  });

  test("what one codec has made is another's input in any other table", async () => {
    const digits = VALUES.map((value) => Buffer.from(value).toString('hex'));
    const db = await withValues(digits.map(base64));
    await db.decode();
    await db.sql(`CREATE TABLE u (id INT PRIMARY KEY, v ${db.text})`, 'INSERT INTO u SELECT id, v FROM t');
    expect(await db.decode({ table: 'u', codec: 'hex' })).toMatchObject({ converted: 40 });
  });

  test('rows that are deleted as soon as their targets are filled stop no job', async () => {
    const db = await withValues();
    await db.encode({ into: 'w', batchRows: 20, ...interruptAfter(20) });
    await db.sql('DELETE FROM t WHERE w IS NOT NULL');
    expect(await db.encode({ into: 'w' })).toMatchObject({ job: '1', status: 'done', converted: 40 });
  });

  test('a job that has written nothing makes its target again', async () => {
    const db = await withValues(['not base64!', ENCODED[0]]);
    await expect(db.decode({ into: 'w', onBadRow: 'stop' })).rejects.toMatchObject({ code: 'BAD_ROW' });
    await db.sql('ALTER TABLE t DROP COLUMN w');
    expect(await db.decode({ into: 'w' })).toMatchObject({ job: '1', status: 'done', converted: 1 });
  });

  test('a purge takes the marks too', async () => {
    const db = await withValues();
    await db.encode();
    await forgetJob(db.knex, { job: 1, purge: true });
    expect(await listJobs(db.knex)).toEqual([]);
    expect(await db.knex('colcodec_undo')).toEqual([]);
  });

  test('undo says what it cannot bring back, and what it cannot tell', async () => {
    const db = await withValues([ENCODED[0], 'not base64!']);
    await db.sql(`ALTER TABLE t ADD w ${db.text}`, "UPDATE t SET w = 'theirs'");
    await db.encode({ into: 'w', overwrite: true });
    await expect(db.run(undoJob, { job: 1 })).rejects.toThrow('It replaced 2 values of w with --overwrite');
    const said = 'even if that row was deleted and the key used again';
    expect(messages(await db.decode({ onBadRow: 'null' }))).toContain(said);
    expect(messages(await db.run(undoJob, { job: 2 }))).toContain(said);
  });
}, ordinary);
