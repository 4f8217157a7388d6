/** A plan, its ledger and its tables that have come apart: by an edit, by a late write, by a restore, or half way back. */
import { expect, test } from 'vitest';
import {
  applyPlan,
  columnMigration,
  forgetAll,
  forgetJob,
  forgetPlan,
  planStatus,
  undoJob,
  undoPlan,
  verifyPlan,
} from '../../../src/index.js';
import { beforeStatement } from '../../support/copies.js';
import { base64, eachServer, freshDatabase, ordinary } from '../../support/databases.js';
import { definitions, ENCODED, encodedTable, hexOf, VALUES } from '../../support/plans.js';

const entry = (more) => ({ table: 't', column: 'v', decode: 'base64', ...more });
const planOf = (...entries) => ({ convert: entries.map(entry) });

eachServer((server) => {
  async function withTable() {
    const db = await freshDatabase(server);
    await encodedTable(db, 't', { v: db.blob, u: db.blob });
    const [up, down] = ['up', 'down'].map((step) => (plan) => columnMigration(plan)[step](db.knex));
    return { db, up, down };
  }

  test.each([
    ['added', [{}], [{}, { column: 'u' }], "those of the plan's other entries"],
    ['given another column', [{}], [{ column: 'u' }], 'not in the new form'],
    ['rid of its filter', [{ where: 'id = 1' }], [{}], 'converted the column in another way'],
  ])('down refuses an entry that was %s after up', async (_, applied, edited, why) => {
    const { db, up, down } = await withTable();
    await up(planOf(...applied));
    await expect(down(planOf(...edited))).rejects.toThrow(why);
    await down(planOf(...applied));
    expect([await db.values(), await db.values('u')]).toEqual([ENCODED, ENCODED]);
  });

  test("neither up nor down takes another plan's job for its own", async () => {
    const { db, up, down } = await withTable();
    await applyPlan(db.knex, { name: 'p', ...planOf({}) });
    for (const step of [up, down]) await expect(step(planOf({}))).rejects.toThrow('give it name: "p"');
    await down({ name: 'p', ...planOf({}) });
    expect(await db.values()).toEqual(ENCODED);
  });

  test('a second migration takes off a second layer, and goes down alone', async () => {
    const { db, up, down } = await withTable();
    await db.sql('DELETE FROM t');
    await db.insert('t', [{ id: 1, v: Buffer.from(base64(base64('hello world'))) }]);
    const [first, second] = [planOf({}), { name: 'second', ...planOf({ again: true }) }];
    await up(first);
    await expect(up(planOf({ again: true }))).rejects.toThrow('needs a name');
    for (const [step, plan, value] of [
      [up, second, 'hello world'],
      [up, second, 'hello world'],
      [down, second, base64('hello world')],
      [down, second, base64('hello world')],
      [down, first, base64(base64('hello world'))],
    ]) {
      await step(plan);
      expect(await db.values()).toEqual([value]);
    }
  });

  test('up refuses while the old release has written since apply, and its advice converts those rows', async () => {
    const { db, up, down } = await withTable();
    const [plan, before] = [planOf({}, { column: 'u', into: 'w' }), await definitions(db)];
    await applyPlan(db.knex, plan);
    await db.insert('t', [{ id: 99, v: Buffer.from('Y2F0'), u: Buffer.from('Y2F0') }]);
    await db
      .knex('t')
      .where({ id: 1 })
      .update({ u: Buffer.from('ZG9n') });
    await expect(up(plan)).rejects.toThrow(
      /1 value of t.v came after.*undo --job 1[^]*2 values of t.u.*colcodec decode.*--overwrite/,
    );
    await undoJob(db.knex, { job: 1 });
    await db.decode({ column: 'u', into: 'w', overwrite: true });
    await up(plan);
    expect([await db.values('v', 'hex'), await db.values('w', 'hex')]).toEqual([
      hexOf([...VALUES, 'cat']),
      hexOf([...VALUES.with(0, 'dog'), 'cat']),
    ]);
    await down(plan);
    expect([await db.values(), await db.values('u'), await definitions(db)]).toEqual([
      [...ENCODED, 'Y2F0'],
      [...ENCODED.with(0, 'ZG9n'), 'Y2F0'],
      before,
    ]);
  });

  test.skipIf(server.peerUrl).each([{}, { into: 'w' }])(
    'up notices what the old release writes while it runs: %o',
    async (way) => {
      const { db } = await withTable();
      const plan = planOf(way, { column: 'u' });
      // Between the first entry's job and the second's, a row with a value is added, and one without.
      let jobs = 0;
      const { knex } = await beforeStatement(
        db,
        /INSERT INTO \S*colcodec_jobs/i,
        () =>
          ++jobs === 2 &&
          db.insert('t', [
            { id: 98, v: null },
            { id: 99, v: Buffer.from('Y2F0') },
          ]),
      );
      await expect(columnMigration(plan).up(knex)).rejects.toThrow(/^t.v: 1 value of t.v came after job 1/);
    },
  );

  test.each([false, true])(
    'down does not revive a value that was deleted from the target, and its advice works (forgotten: %s)',
    async (isForgotten) => {
      const { db, up, down } = await withTable();
      const [plan, before] = [planOf({ into: 'w' }), await definitions(db)];
      await up(plan);
      if (isForgotten) await forgetPlan(db.knex, plan);
      await db.sql('UPDATE t SET w = NULL WHERE id = 2', "UPDATE t SET w = '' WHERE id = 3");
      await expect(down(plan)).rejects.toThrow(/t.w has been emptied in 2 rows, such as id=2.*force: true/);
      expect(await db.values('w', 'hex')).toEqual(hexOf(VALUES.with(1, null).with(2, '')));
      await db.sql('UPDATE t SET v = NULL WHERE id = 2');
      await expect(down(plan)).rejects.toThrow('emptied in 1 row, such as id=3');
      const forced = columnMigration(plan, { force: true });
      await forced.down(db.knex);
      expect([await db.values(), await definitions(db)]).toEqual([ENCODED.with(1, null), before]);
      await forced.up(db.knex);
      expect(await db.values('w', 'hex')).toEqual(hexOf(VALUES.with(1, null)));
    },
  );

  test.each([
    ['a row that has come to meet its filter', "UPDATE t SET u = 'yes' WHERE id = 2"],
    ['a row that is added among its keys', "INSERT INTO t VALUES (0, 'Y2F0', 'yes')"],
    ['a value that is saved again in the old form', `UPDATE t SET v = '${ENCODED[20]}' WHERE id = 21`],
  ])('up notices %s, and its advice converts that', async (_, write) => {
    const { db, up } = await withTable();
    const plan = planOf({ where: "u = 'yes'" });
    await db.sql("UPDATE t SET u = 'yes' WHERE id <> 2");
    await applyPlan(db.knex, plan);
    await db.sql(
      "INSERT INTO t VALUES (-2, '', 'yes'), (-1, 'Y2F0', 'no'), (98, 'Y2F0', 'no'), (99, NULL, 'yes')",
    );
    await up(plan);
    await db.sql(write);
    await expect(up(plan)).rejects.toThrow(/1 value of t.v came after.*undo --job 1/);
    await undoJob(db.knex, { job: 1 });
    await up(plan);
    const decoded = await db
      .knex('t')
      .where('u', Buffer.from('yes'))
      .whereBetween('id', [0, 40])
      .orderBy('id');
    expect(hexOf(decoded.map(({ v }) => v))).toEqual(hexOf(decoded.map(({ id }) => VALUES[id - 1] ?? 'cat')));
  });

  test("up advises no command that would replace the application's writes to a target", async () => {
    const { db, up } = await withTable();
    const plan = planOf({ into: 'w' });
    await applyPlan(db.knex, plan);
    await db.sql("UPDATE t SET w = 'dog' WHERE id = 1", "UPDATE t SET v = 'Y2F0' WHERE id = 2");
    const { message } = await up(plan).catch((error) => error);
    expect(message).toMatch(/make v and w agree row by row.*such as at id=1\./);
    expect(message).not.toContain('--overwrite');
    await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 1", "UPDATE t SET w = 'cat' WHERE id = 2");
    await up(plan);
  });

  test('a value that the old release has deleted stays deleted, by the advice of up and of down', async () => {
    const { db, up, down } = await withTable();
    const plan = planOf({ into: 'w' });
    await applyPlan(db.knex, plan);
    await db.sql('UPDATE t SET v = NULL WHERE id = 2');
    await expect(up(plan)).rejects.toThrow('--overwrite');
    await db.decode({ into: 'w', overwrite: true });
    await up(plan);
    await expect(down(plan)).rejects.toThrow('forget --job 2 --force');
    await forgetJob(db.knex, { job: 2, force: true });
    await down(plan);
    expect(await db.values()).toEqual(ENCODED.with(1, null));
  });

  test.each([
    ['a field that was taken out of its document', { jsonPath: '$.a' }, '{"a":"Y2F0"}', '{}'],
    ['a source that was replaced with a marker', {}, 'Y2F0', '(moved)'],
  ])('down does not drop the only copy of %s', async (_, more, before, after) => {
    const db = await freshDatabase(server);
    await db.table(db.text, [before]);
    const { up, down } = columnMigration(planOf({ into: 'w', ...more }));
    await up(db.knex);
    await db.knex('t').update({ v: after });
    await expect(down(db.knex)).rejects.toThrow('only w has a value now');
    expect(await db.values('w')).toEqual(['cat']);
    await db.knex('t').update({ v: before });
    await down(db.knex);
    expect(await db.values()).toEqual([before]);
  });

  test('down converts a table that its pattern has come to match, if that is in the new form', async () => {
    const { db, up, down } = await withTable();
    const plan = planOf({ table: 't*' });
    await up(plan);
    await encodedTable(db, 't_old', { v: db.blob });
    await encodedTable(db, 't_new', { v: db.blob });
    await db.sql("UPDATE t_new SET v = 'cat'");
    for (let times = 0; times < 2; times++) await down(plan);
    const valuesOf = async (table) => (await db.knex(table).orderBy('id')).map(({ v }) => String(v));
    expect([await valuesOf('t'), await valuesOf('t_old'), await valuesOf('t_new')]).toEqual([
      ENCODED,
      ENCODED,
      ENCODED.map(() => 'Y2F0'),
    ]);
  });

  test('no target is emptied while the source refuses a value', async () => {
    const db = await freshDatabase(server);
    await db.table('varchar(9) UNIQUE', ['Y2F0', 'ZG9n']);
    const { up, down } = columnMigration(planOf({ into: 'w' }));
    await up(db.knex);
    await db.sql("UPDATE t SET w = 'cat'");
    await expect(down(db.knex)).rejects.toThrow('1 value of t.v cannot be converted');
    expect(await db.values('w')).toEqual(['cat', 'cat']);
  });

  test.skipIf(server.peerUrl)(
    'a text that is there both in Latin-1 and in UTF-8 goes up, down and up',
    async () => {
      const db = await freshDatabase(server);
      const stored = ['latin1', 'utf8'].map((charset) => Buffer.from('Très bien', charset));
      await db.table(db.blob, stored);
      const { up, down } = columnMigration(
        planOf({ decode: undefined, from: 'latin1', to: 'utf8mb4', onUtf8: 'keep', swap: true }),
      );
      for (const step of [up, down]) await step(db.knex);
      expect(await db.values('v', 'hex')).toEqual(hexOf(stored));
      await up(db.knex);
      expect(await db.values()).toEqual(['Très bien', 'Très bien']);
    },
  );

  test('down also takes back a run by hand that has brought its target up to date', async () => {
    const { db, up, down } = await withTable();
    const [plan, before] = [planOf({ into: 'w' }), await definitions(db)];
    await up(plan);
    await db.insert('t', [{ id: 99, v: Buffer.from('Y2F0') }]);
    await db.decode({ into: 'w' });
    await down(plan);
    expect([await db.values(), await definitions(db)]).toEqual([[...ENCODED, 'Y2F0'], before]);
    await up(plan);
    expect(await db.values('w', 'hex')).toEqual(hexOf([...VALUES, 'cat']));
  });

  test('undo refuses to leave new values among the old ones', async () => {
    const { db } = await withTable();
    await applyPlan(db.knex, planOf({}));
    await db.insert('t', [{ id: 99, v: Buffer.from('ZGVm') }]);
    await expect(undoPlan(db.knex, planOf({}))).rejects.toThrow(/1 value of t.v came after.*--convert-back/);
    await undoPlan(db.knex, { ...planOf({}), convertBack: true });
    expect(await db.values()).toEqual([...ENCODED, base64('ZGVm')]);
  });

  test('a target that is half emptied never passes for applied', async () => {
    const { db } = await withTable();
    const plan = planOf({ into: 'w' });
    await applyPlan(db.knex, plan);
    const stop = new AbortController();
    const { knex } = await beforeStatement(db, /UPDATE \S*\bt\b/, () => stop.abort());
    await undoPlan(knex, { ...plan, convertBack: true, batchRows: 2, workers: 1, signal: stop.signal });
    expect(new Set((await db.values('w')).map((value) => value === null)).size).toBe(2);
    expect((await planStatus(db.knex, plan)).jobs).toMatchObject([{ status: 'undoing' }]);
    expect(await verifyPlan(db.knex, plan)).toMatchObject({ unverified: 1 });
    await expect(applyPlan(db.knex, plan)).rejects.toThrow('undo PLANFILE --convert-back');
    await forgetPlan(db.knex, plan);
    await expect(applyPlan(db.knex, plan)).rejects.toThrow('undo PLANFILE --convert-back');
    await undoPlan(db.knex, plan);
    await applyPlan(db.knex, plan);
    expect(await db.values('w', 'hex')).toEqual(hexOf(VALUES));
  });

  test('down refuses a table that was restored to its converted state', async () => {
    const { db, up, down } = await withTable();
    await up(planOf({}));
    await db.sql('UPDATE t SET u = v');
    await down(planOf({}));
    await db.sql('UPDATE t SET v = u');
    await expect(down(planOf({}))).rejects.toThrow('t.v holds its results');
  });

  test.skipIf(server.peerUrl)('without a ledger, a down that has failed resumes', async () => {
    const db = await freshDatabase(server);
    await encodedTable(db, 't', { v: db.text, u: db.text });
    await db.sql("UPDATE t SET v = 'a cat', u = 'a dog'");
    const encode = { decode: undefined, encode: 'hex' };
    const { up, down } = columnMigration(planOf(encode, { ...encode, column: 'u', swap: true }));
    await up(db.knex);
    await forgetAll(db.knex, { purge: true });
    await db.sql("UPDATE t SET v = '!' WHERE id = 2");
    await expect(down(db.knex)).rejects.toThrow('roll back again');
    await db.sql("UPDATE t SET v = '6120636174' WHERE id = 2");
    await down(db.knex);
    expect(new Set([...(await db.values()), ...(await db.values('u'))])).toEqual(new Set(['a cat', 'a dog']));
  });

  test('down empties a target that is NOT NULL, and does not drop one that shares an index', async () => {
    const { db, up, down } = await withTable();
    await db.sql(`ALTER TABLE t ADD w ${server.postgres ? 'bytea' : 'varbinary(190)'} NOT NULL DEFAULT ''`);
    const plan = planOf({ into: 'w' }, { column: 'u', into: 'x' });
    await up(plan);
    await db.insert('t', [{ id: 99 }]);
    await db.sql(`CREATE INDEX pair ON t (id, x${server.postgres ? '' : '(9)'})`);
    await expect(down(plan)).rejects.toThrow('part of the index pair');
    await db.sql(`DROP INDEX pair${server.postgres ? '' : ' ON t'}`);
    await down(plan);
    expect([await db.values(), new Set(await db.values('w'))]).toEqual([[...ENCODED, null], new Set([''])]);
    await db.sql('DELETE FROM t WHERE id = 99');
    await up(plan);
    expect(await db.values('w', 'hex')).toEqual(hexOf(VALUES));
  });

  test.skipIf(server.peerUrl).each(["DEFAULT ''", ', at timestamp NOT NULL DEFAULT CURRENT_TIMESTAMP'])(
    'a swap of a column that is NOT NULL %s is refused before it begins, or gets to its end',
    async (rest) => {
      const db = await freshDatabase(server);
      await db.sql(`CREATE TABLE t (id int PRIMARY KEY, v varchar(190) NOT NULL ${rest})`);
      await db.insert('t', [{ id: 1, v: 'Y2F0' }]);
      const before = await definitions(db);
      const error = await columnMigration(planOf({ swap: true }))
        .up(db.knex)
        .catch((thrown) => thrown);
      if (error) expect([error.code, await definitions(db)]).toEqual(['UNSUPPORTED', before]);
      expect(await db.values()).toEqual([error ? 'Y2F0' : 'cat']);
    },
  );

  test.skipIf(server.peerUrl)('a swap back waits for a value that the former type cannot hold', async () => {
    const db = await freshDatabase(server);
    await db.table('varchar(8)', ['Y2F0']);
    const { up, down } = columnMigration(planOf({ swap: true }));
    await up(db.knex);
    await db.insert('t', [{ id: 2, v: Buffer.from('elephant') }]);
    await expect(down(db.knex)).rejects.toThrow(/Mend each, so that it fits .*\(8\), and go back again/);
    await db
      .knex('t')
      .where({ id: 2 })
      .update({ v: Buffer.from('dog') });
    await down(db.knex);
    expect(await db.values()).toEqual(['Y2F0', 'ZG9n']);
  });
}, ordinary);
