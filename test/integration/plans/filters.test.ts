/** Migrations that convert only some of a column's rows, while rows come and go. */
import { expect, test } from 'vitest';
import { applyPlan, columnMigration, undoJob } from '../../../src/index.js';
import { eachServer, freshDatabase, ordinary } from '../../support/databases.js';

const planOf = (where, name) => ({ name, convert: [{ table: 't', column: 'v', decode: 'base64', where }] });
const ENCODED = ['b25l', 'dHdv', 'c2l4'];

eachServer((server) => {
  async function withTable() {
    const db = await freshDatabase(server);
    await db.table(db.text, ENCODED, "kind varchar(9) DEFAULT 'a'");
    await db.sql("UPDATE t SET kind = 'b' WHERE id = 2");
    const [up, down] = ['up', 'down'].map(
      (step) => (plan, options) => columnMigration(plan, options)[step](db.knex),
    );
    return { db, up, down };
  }

  test.each([
    ["kind = 'a'", undefined],
    ['id <> 2', 'id <= 100'],
  ])('a new value is converted back once, though both %s and %s take it', async (first, second) => {
    const { db, up, down } = await withTable();
    await db.insert('t', [{ id: 4, v: null }]);
    await up(planOf(first, 'first'));
    await up(planOf(second, 'second'));
    await db.sql("UPDATE t SET v = 'dog' WHERE id = 4", "INSERT INTO t (id, v) VALUES (9, 'new')");
    await down(planOf(second, 'second'));
    await down(planOf(first, 'first'));
    expect(await db.values()).toEqual([...ENCODED, 'ZG9n', 'bmV3']);
  });

  test("a row that has moved into another migration's filter goes back once", async () => {
    const { db, up, down } = await withTable();
    const [first, second] = [planOf("kind = 'a'"), planOf("kind = 'b'")];
    for (const plan of [first, second]) await up(plan);
    await db.sql("UPDATE t SET kind = CASE id WHEN 1 THEN 'b' ELSE 'a' END");
    for (const plan of [second, first]) await down(plan);
    expect(await db.values()).toEqual(ENCODED);
  });

  test.each([
    ['an undo of the job', 'dHdv', ({ db }) => undoJob(db.knex, { job: 1 })],
    ['force', 'ZEhkdg==', ({ down }) => down(planOf("kind = 'a'"), { force: true })],
  ])(
    'down refuses a value that may merely have come to meet the filter, until %s',
    async (_, value, goOn) => {
      const setting = await withTable();
      const { db, up, down } = setting;
      await up(planOf("kind = 'a'"));
      await db.sql("UPDATE t SET kind = 'a'");
      await expect(down(planOf("kind = 'a'"))).rejects.toThrow(
        /never saw 1 value of t.v .* id=2.*force: true.*undo --job 1/,
      );
      expect(await db.values()).toEqual(['one', 'dHdv', 'six']);
      await goOn(setting);
      await down(planOf("kind = 'a'"));
      expect(await db.values()).toEqual(ENCODED.with(1, value));
    },
  );

  test('down takes back both jobs of an entry that was applied again', async () => {
    const { db, up, down } = await withTable();
    const plans = [planOf("kind = 'a'", 'first'), planOf("kind = 'b'", 'second')];
    for (const plan of plans) await applyPlan(db.knex, plan);
    await undoJob(db.knex, { job: 1 });
    for (const plan of plans) await up(plan);
    await db.sql("INSERT INTO t VALUES (9, 'new', 'b')");
    for (const plan of plans.toReversed()) await down(plan);
    expect(await db.values()).toEqual([...ENCODED, 'bmV3']);
  });
}, ordinary);
