/** The shortcuts of a copy against the plain way, for each type: the same stored bytes, counts and warnings. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { query } from '../../../scripts/servers/server.js';
import { copyTables, verifyCopy } from '../../../src/index.js';
import { ACROSS, eachPair, WITHIN } from '../../support/copies.js';
import { collect, freshDatabase, IS_LONG } from '../../support/databases.js';
import { SOURCE_TYPES, TARGET_TYPES } from '../../support/edge-values.js';

/** The short form takes a share of the cases, which begins elsewhere for each pair of servers. So does a run with other drivers. */
const SHARE = IS_LONG && !process.env.COLCODEC_TEST_APPLICATION ? 1 : 8;
const PAIRS = [...ACROSS, ...WITHIN];

function casesOf(from, to) {
  const all = SOURCE_TYPES[from.family].flatMap(([kind, type, values, column = {}, settings = {}]) =>
    TARGET_TYPES[to.family][kind].map((targetType) => ({
      type,
      targetType,
      values: [...values, 'NULL'],
      column,
      settings,
    })),
  );
  const first = PAIRS.findIndex((pair) => pair[0] === from && pair[1] === to);
  return all.map((each, i) => ({ ...each, name: `t${i}` })).filter((_, i) => (i + first) % SHARE === 0);
}

/** Each row is a page. An ordinary row lies between any two values, so that a miss does not keep the shortcut from the next. */
function fill({ name, values }, shift) {
  const rows = values.flatMap((_, i) => [values[0], values[(i + shift) % values.length]]);
  return [
    `DELETE FROM ${name}`,
    `INSERT INTO ${name} VALUES ${rows.map((value, i) => `(${i}, ${value})`).join()}`,
  ];
}

const laxly = ({ knex, server }, statements) =>
  knex.transaction(async (trx) => {
    if (server.mariadb) await query(trx, "SET sql_mode = 'ALLOW_INVALID_DATES'");
    for (const statement of statements) await query(trx, statement);
  });

eachPair(PAIRS, (from, to) => {
  test('every type is loaded, found unchanged, updated and verified as on the plain way', async () => {
    onTestFinished(() => vi.unstubAllEnvs());
    const cases = casesOf(from, to);
    const source = await freshDatabase(from);
    const targets = { on: await freshDatabase(to), off: await freshDatabase(to) };
    if (to.mariadb) await targets.on.setGlobal('local_infile', 1);
    await source.sql(
      ...cases.map(({ name, type }) => `CREATE TABLE ${name} (id INT PRIMARY KEY, v ${type})`),
    );
    for (const { name, targetType } of cases.filter((each) => each.targetType))
      for (const target of Object.values(targets))
        await target.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, v ${targetType})`);
    const tables = cases.map(({ name, column, settings }) => ({
      from: name,
      columns: { v: column },
      ...settings,
    }));

    async function outcomes(operation, setting) {
      vi.stubEnv('COLCODEC_FAST_PATHS', setting);
      const target = targets[setting];
      // This sends each result through a temporary table, as some joins do. There the server cuts what is longer than it expects.
      if (from.mariadb) await source.setGlobal('sql_buffer_result', Number(setting === 'on'));
      const knex = await source.connect();
      const job = { name: 'job', tables, onError: 'continue', batchRows: 1, workers: 1 };
      const result = await collect((all) => operation(knex, target.knex, all), job);
      await knex.destroy();
      const stored = to.mariadb ? 'HEX(CONCAT(v))' : 'v::text';
      const all = {};
      for (const [i, { name, type, targetType }] of cases.entries()) {
        const table = result.tables.find((each) => each.from === name);
        const rows = table.error ? [] : await target.sql(`SELECT id, ${stored} AS v FROM ${name}`);
        all[`${name}: ${type} to ${targetType} ${JSON.stringify(tables[i].columns.v)}`] = {
          ...table,
          warnings: result.warnings.filter((warning) => warning.table === name),
          // In a buffered result, MariaDB 10.0 does not keep the order.
          rows: rows.sort((a, b) => a.id - b.id),
        };
      }
      return all;
    }
    async function expectSame(operation, figure) {
      const plain = await outcomes(operation, 'off');
      expect(await outcomes(operation, 'on')).toEqual(plain);
      expect(Object.values(plain).filter((table) => table[figure] > 0).length).toBeGreaterThan(
        cases.length / 2,
      );
    }

    await laxly(
      source,
      cases.flatMap((each) => fill(each, 0)),
    );
    await expectSame(copyTables, 'copied');
    // Each value gives way to its neighbour, which is the one that it is most like.
    await laxly(
      source,
      cases.flatMap((each) => fill(each, 1)),
    );
    await expectSame(verifyCopy, 'differing');
    await expectSame(copyTables, 'unchanged');
  }, 900_000);
});
