/** Small tables are described together, and loaded side by side. */
import { setTimeout as delay } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ACROSS, beforeStatement, eachPair, rowsOf, said, setUp } from '../../support/copies.js';

const NAMES = ['a', 'b', 'c', 'd', 'e'];
const TABLES = NAMES.flatMap((name, i) => [
  `CREATE TABLE ${name} (id INT PRIMARY KEY, ${name}_value VARCHAR(${i + 1}))`,
  `INSERT INTO ${name} VALUES (${i}, '${name}')`,
]);

eachPair(ACROSS, (from, to) => {
  test('one table is loaded while another waits, and each gets its own rows', async () => {
    const { source, target, run } = await setUp(from, to, { source: TABLES });
    await run();
    for (const name of NAMES) await source.sql(`UPDATE ${name} SET ${name}_value = 'x'`);
    let release;
    const held = new Promise((resolve) => (release = resolve));
    const { knex } = await beforeStatement(target, /SELECT 1 FROM \S+[`"]b[`"] LIMIT/, () => held);
    const begun = [];
    const onNotice = ({ code, message }) => code === 'JOB' && begun.push(message.at(-2)) === 4 && release();
    expect(await run({ onNotice }, knex)).toMatchObject({ status: 'done', copied: 5 });
    expect(begun).toEqual(['a', 'c', 'd', 'e', 'b']);
    for (const name of NAMES) expect(await rowsOf(target, name)).toEqual(await rowsOf(source, name));
  });

  test.runIf(to.postgres)(
    'an index whose name another session takes meanwhile is made under another',
    async () => {
      const { target, run } = await setUp(from, to, {
        source: ['CREATE TABLE t (id INT PRIMARY KEY, v INT UNIQUE)'],
        target: ['CREATE TABLE other (v INT)'],
      });
      let committed;
      const { knex } = await beforeStatement(target, /CREATE UNIQUE INDEX/, async () => {
        if (committed) return;
        const rival = await target.knex.transaction();
        await rival.raw('CREATE INDEX t_v_idx ON other (v)');
        committed = delay(100).then(() => rival.commit());
      });
      expect(said(await run({}, knex), 'NOT_CARRIED')).toBe('');
      await committed;
      expect(
        await target.sql("SELECT indexname FROM pg_indexes WHERE indexdef ~ 'UNIQUE .*\\.t .*\\(v\\)'"),
      ).toEqual([{ indexname: 't_v_idx1' }]);
    },
  );

  test('a table that cannot be described with the others fails alone', async () => {
    const { target, run } = await setUp(from, to, { source: TABLES });
    const tables = [...NAMES, 'gone'].map((name) => ({ from: name }));
    const result = await run({ include: undefined, tables, onError: 'continue' });
    expect(result.tables.map(({ error, copied }) => error?.code ?? copied)).toEqual([
      1,
      1,
      1,
      1,
      1,
      'NO_TABLE',
    ]);
    expect(await rowsOf(target, 'e')).toEqual(['4 e']);
  });
});
