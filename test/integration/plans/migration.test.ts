import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { applyPlan, columnMigration, forgetAll, forgetPlan } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';
import { definitions, ENCODED, encodedTable, hexOf, planFile, VALUES } from '../../support/plans.js';

const WAYS = { 'in place': {}, into: { into: 'w' }, swap: { swap: true } };

/** As Knex itself runs it. */
function migrator(knex, ...migrations) {
  const migrationSource = {
    getMigrations: async () => migrations.map((_, i) => String(i)),
    getMigrationName: (name) => name,
    getMigration: async (name) => migrations[name],
  };
  return {
    up: () => knex.migrate.latest({ migrationSource }),
    down: () => knex.migrate.down({ migrationSource }),
  };
}

eachServer((server) => {
  const ways = Object.entries(WAYS).filter(([name]) => name !== 'swap' || !server.peerUrl);

  describe.each(ways)('%s', (name, way) => {
    const written = way.into ?? 'v';
    const planWith = (more) => ({
      convert: [{ table: 't', column: 'v', decode: 'base64', ...way, ...more }],
    });

    async function withTable(more) {
      const db = await freshDatabase(server);
      await encodedTable(db, 't', { v: name === 'in place' ? db.blob : 'varchar(190)' });
      return { db, before: await definitions(db), ...migrator(db.knex, columnMigration(planWith(more))) };
    }

    /** The application changes a value that had a line end, and one that had none, and adds a row. */
    async function writeNewForm(db) {
      for (const id of [4, 5])
        await db
          .knex('t')
          .where({ id })
          .update({ [written]: Buffer.from(`test${id}`.repeat(20)) });
      await db.insert('t', [{ id: 99, [written]: Buffer.from('Y2F0') }]);
      return (values, form) => [
        ...values.with(3, form('test4'.repeat(20))).with(4, form('test5'.repeat(20))),
        form('Y2F0'),
      ];
    }

    test('down gives back the schema, the very bytes, and what was written since; up again changes no value', async () => {
      const { db, before, up, down } = await withTable();
      await up();
      const withWrites = await writeNewForm(db);
      for (let round = 0; round < 2; round++) {
        await down();
        expect([await db.values(), await definitions(db)]).toEqual([withWrites(ENCODED, base64), before]);
        await up();
        expect(await db.values(written, 'hex')).toEqual(hexOf(withWrites(VALUES, String)));
      }
    });

    test('down works after forget, in the layout that the values had', async () => {
      const { db, before, up, down } = await withTable();
      await up();
      await forgetPlan(db.knex, planWith());
      const withWrites = await writeNewForm(db);
      await down();
      expect([(await db.values()).map((text) => text.trimEnd()), await definitions(db)]).toEqual([
        withWrites(VALUES.map(base64), base64),
        before,
      ]);
      await up();
      expect(await db.values(written, 'hex')).toEqual(hexOf(withWrites(VALUES, String)));
    });

    test('down works once the ledger is gone', async () => {
      const { db, up, down } = await withTable();
      await up();
      await forgetAll(db.knex, { purge: true });
      await down();
      expect((await db.values()).map((text) => text.replace(/\s/g, ''))).toEqual(VALUES.map(base64));
      await up();
      expect(await db.values(written, 'hex')).toEqual(hexOf(VALUES));
    });

    test.each([false, true])('up, down and up keep the media types (forgotten: %s)', async (isForgotten) => {
      const more = { repair: ['data-uri'], mediaTypeInto: 'mime' };
      const { db, up, down } = await withTable(more);
      await db.sql("UPDATE t SET v = 'data:image/png;base64,Y2F0' WHERE id = 1");
      await up();
      if (isForgotten) await forgetPlan(db.knex, planWith(more));
      await db.insert('t', [{ id: 99, [written]: Buffer.from('dog'), mime: 'image/gif' }]);
      await down();
      await up();
      expect([await db.values(written, 'hex'), await db.values('mime')]).toEqual([
        hexOf([...VALUES.with(0, 'cat'), 'dog']),
        [...VALUES.map(() => null).with(0, 'image/png'), 'image/gif'],
      ]);
    });

    test('NULL and an empty value go up and down a chain', async () => {
      const { db, up, down } = await withTable({ decode: 'base64+gzip' });
      const stored = [base64(gzipSync('cat')), '', null];
      await db.sql('DELETE FROM t', `INSERT INTO t VALUES (1, '${stored[0]}'), (2, ''), (3, NULL)`);
      await up();
      expect(await db.values(written)).toEqual(['cat', '', null]);
      await down();
      expect(await db.values()).toEqual(stored);
    });

    test('both work on an empty table, and down converts what came after up', async () => {
      const { db, before, up, down } = await withTable();
      await db.sql('DELETE FROM t');
      for (const step of [up, down, up]) await step();
      await db.insert('t', [{ id: 1, [written]: Buffer.from('Y2F0') }]);
      await down();
      expect([await db.values(), await definitions(db)]).toEqual([[base64('Y2F0')], before]);
      await up();
      expect(await db.values(written)).toEqual(['Y2F0']);
    });

    test('up fails on a reject with nothing written, and goes through once that is mended', async () => {
      const { db, before, up } = await withTable();
      await db.sql("UPDATE t SET v = '!' WHERE id = 2");
      await expect(up()).rejects.toThrow(/1 value of t.v cannot be converted.*\nt.v id=2: bad base64/);
      expect([(await db.values())[0], await definitions(db)]).toEqual([ENCODED[0], before]);
      await db.sql("UPDATE t SET v = 'Y2F0' WHERE id = 2");
      await up();
      expect((await db.values(written))[1]).toBe('cat');
    });

    test.each(['keep', 'null'])(
      'a reject that onBadRow: %s allows comes back with down',
      async (onBadRow) => {
        const { db, up, down } = await withTable({ onBadRow });
        await db.sql("UPDATE t SET v = '!' WHERE id IN (2, 3)");
        await up();
        await db
          .knex('t')
          .where({ id: 3 })
          .update({ [written]: Buffer.from('cat') });
        if (way.into) await db.sql('UPDATE t SET v = NULL WHERE id = 3');
        await down();
        expect(await db.values()).toEqual(ENCODED.with(1, '!').with(2, 'Y2F0'));
      },
    );

    test('a down that is interrupted resumes, and one more changes nothing', async () => {
      const { db, up } = await withTable();
      await up();
      const withWrites = await writeNewForm(db);
      const hasty = columnMigration(planWith(), { batchRows: 5, ...interruptAfter(1) });
      await expect(hasty.down(db.knex)).rejects.toThrow('interrupted before its end');
      for (let times = 0; times < 2; times++) await columnMigration(planWith()).down(db.knex);
      expect(await db.values()).toEqual(withWrites(ENCODED, base64));
    });
  });

  test.skipIf(server.peerUrl)('a second swap replaces no media type unasked', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['data:image/png;base64,Y2F0']);
    const entry = {
      table: 't',
      column: 'v',
      decode: 'base64',
      swap: true,
      repair: ['data-uri'],
      mediaTypeInto: 'mime',
    };
    const { up, down } = migrator(db.knex, columnMigration({ convert: [entry] }));
    await up();
    await down();
    await db.sql("UPDATE t SET v = 'data:image/gif;base64,ZG9n'");
    await expect(up()).rejects.toThrow('If the URI is right, empty mime in this row');
    expect(await db.values('mime')).toEqual(['image/png']);
    await db.sql('UPDATE t SET mime = NULL');
    await up();
    expect([await db.values(), await db.values('mime')]).toEqual([['dog'], ['image/gif']]);
  });

  test("down leaves other migrations' rows and columns alone", async () => {
    const db = await freshDatabase(server);
    await encodedTable(db, 't', { v: db.blob, u: db.blob });
    const migration = (column, where) =>
      columnMigration({ convert: [{ table: 't', column, decode: 'base64', where }] });
    const { up, down } = migrator(db.knex, migration('v', 'id <= 20'), migration('v', 'id > 20'));
    await up();
    await db.decode({ column: 'u' });
    await db.insert(
      't',
      [0, 99].map((id) => ({ id, v: Buffer.from('cat') })),
    );
    await down();
    expect(await db.values('v', 'hex')).toEqual(
      hexOf(['cat', ...VALUES.slice(0, 20), ...ENCODED.slice(20), 'Y2F0']),
    );
    await down();
    expect([await db.values(), (await db.values('u', 'hex')).slice(1, -1)]).toEqual([
      ['Y2F0', ...ENCODED, 'Y2F0'],
      hexOf(VALUES),
    ]);
  });

  test('migrations that build on each other go down in turn, and not out of it', async () => {
    const db = await freshDatabase(server);
    const stored = VALUES.map((value) => base64(gzipSync(value, { level: 1 })));
    await db.table(
      db.blob,
      stored.map((text) => Buffer.from(text)),
    );
    const [first, second] = ['base64', 'gzip'].map((decode) =>
      columnMigration(planFile({ convert: [{ table: 't', column: 'v', decode }] }, `${decode}.json`)),
    );
    const { up, down } = migrator(db.knex, first, second);
    for (let round = 0; round < 2; round++) {
      await up();
      expect(await db.values('v', 'hex')).toEqual(hexOf(VALUES));
      await expect(first.down(db.knex)).rejects.toThrow('came later on the same columns');
      await down();
      await down();
      expect(await db.values()).toEqual(stored);
    }
  });

  test('down refuses a target whose source has been changed too, and does not convert a restored table', async () => {
    const db = await freshDatabase(server);
    await encodedTable(db, 't', { v: db.text, u: db.blob });
    const plan = {
      convert: [
        { table: 't', column: 'v', decode: 'base64', into: 'w' },
        { table: 't', column: 'u', decode: 'base64' },
      ],
    };
    await applyPlan(db.knex, plan);
    await db
      .knex('t')
      .where({ id: 1 })
      .update({ v: 'Y2F0', w: Buffer.from('dog') });
    await db
      .knex('t')
      .update({ u: db.knex.raw(server.postgres ? "convert_to(v, 'UTF8')" : 'v') })
      .where('id', '>', 1);
    await expect(columnMigration(plan).down(db.knex)).rejects.toThrow(
      'w was written since, and v may have been too',
    );
    expect(await db.values('w', 'hex')).toEqual(hexOf(VALUES.with(0, 'dog')));
    await db.sql('UPDATE t SET w = NULL WHERE id = 1');
    await columnMigration(plan).down(db.knex);
    expect([await db.values(), await db.values('u')]).toEqual([ENCODED.with(0, 'Y2F0'), ENCODED]);
  });
}, ordinary);
