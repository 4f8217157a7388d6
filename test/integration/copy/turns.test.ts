/** Under a time limit, every table gets its turn. A limit of 1 ms allows one table, and one batch of it. */
import { expect, onTestFinished, test, vi } from 'vitest';
import { ACROSS, eachPair, rowsOf, said, setUp, someOf, tuples } from '../../support/copies.js';

const SHORT = { maxRuntimeMs: 1 };
const reached = ({ tables }) => tables.flatMap(({ to, job }) => (job === null ? [] : [to])).join();

eachPair(someOf(ACROSS), (from, to) => {
  test('tables take turns, whatever their mode, and have their deletes followed', async () => {
    const names = ['a', 'b', 'c', 'd'];
    const { source, target, run } = await setUp(from, to, {
      source: names.flatMap((name) => [
        `CREATE TABLE ${name} (id INT ${name === 'b' ? '' : 'PRIMARY KEY'}, v INT)`,
        `INSERT INTO ${name} VALUES (1, 1), (2, 2)`,
      ]),
    });
    const job = { defaults: { deletes: 'follow' } };
    await run(job);
    await source.sql(
      ...names.flatMap((name) => [`UPDATE ${name} SET v = 9`, `DELETE FROM ${name} WHERE id = 1`]),
    );
    const nights = [];
    while (nights.length < 5) nights.push(await run({ ...job, ...SHORT }));
    expect(nights.map((night) => `${reached(night)} ${night.status}`)).toEqual(
      [...'acdba'].map((name) => `${name} stopped`),
    );
    for (const name of names) expect(await rowsOf(target, name)).toEqual(['2 9']);
  });

  test('a child waits for the first load of its parent, and then takes turns with it', async () => {
    const { source, target, run } = await setUp(from, to, {
      both: [
        'CREATE TABLE parent (id INT PRIMARY KEY)',
        'CREATE TABLE child (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES parent (id))',
        'CREATE TABLE log (id INT, FOREIGN KEY (id) REFERENCES parent (id))',
      ],
    });
    const add = (values) =>
      source.sql(...['parent', 'child', 'log'].map((name) => `INSERT INTO ${name} VALUES ${values}`));
    await add(tuples(4, (i) => i));
    const job = { batchRows: 2, tables: [{ from: 'log', mode: 'replace' }] };
    const nights = [];
    while (nights.length < 3) nights.push(await run({ ...job, ...SHORT }));
    expect(nights.map((night) => `${reached(night)} ${night.rejected}`)).toEqual([
      'parent 0',
      'parent 0',
      'child 0',
    ]);

    // The replaced table has waited longest, and the parent least. A run that has the time still leaves out nothing.
    await add('(5)');
    expect(await run({ ...job, maxRuntimeMs: 60_000 })).toMatchObject({ status: 'done', rejected: 0 });
    for (const name of ['parent', 'child', 'log']) expect(await rowsOf(target, name)).toEqual([...'12345']);
  });

  test('a table that the limit has cut short behind another goes first in the next run', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: ['a', 'b'].flatMap((name) => [
        `CREATE TABLE ${name} (id INT PRIMARY KEY)`,
        `INSERT INTO ${name} VALUES (1)`,
      ]),
    });
    await run();
    const now = performance.now.bind(performance);
    const clock = vi.spyOn(performance, 'now');
    onTestFinished(() => clock.mockRestore());
    // The job of b gets to its end, as that of a table does whose comparison of keys was cut short.
    await run({
      ...{ maxRuntimeMs: 20_000, serverTimeoutMs: 60_000 },
      onNotice: ({ message }) =>
        message.includes('rows of b') && clock.mockImplementation(() => now() + 20_000),
    });
    await source.sql('INSERT INTO b VALUES (2)');
    expect(reached(await run(SHORT))).toBe('b');
    expect(await rowsOf(target, 'b')).toEqual(['1', '2']);
  });

  test('a replaced table that goes before its parent does not take rows that lack one for deletes', async () => {
    const { source, target, run } = await setUp(from, to, {
      both: [
        'CREATE TABLE parent (id INT PRIMARY KEY)',
        'CREATE TABLE log (id INT, FOREIGN KEY (id) REFERENCES parent (id))',
      ],
      source: ['INSERT INTO parent VALUES (1)', 'INSERT INTO log VALUES (1)'],
    });
    const job = {
      maxRuntimeMs: 60_000,
      tables: [
        { from: 'parent', deletes: 'follow' },
        { from: 'log', mode: 'replace', maxDeletes: 0 },
      ],
    };
    await run(job);
    await run({ ...job, table: 'parent' });
    await source.sql(
      'INSERT INTO parent VALUES (2)',
      'UPDATE log SET id = 2',
      'DELETE FROM parent WHERE id = 1',
    );
    expect(await run(job)).toMatchObject({ status: 'done', rejected: 0 });
    for (const name of ['parent', 'log']) expect(await rowsOf(target, name)).toEqual(['2']);
  });

  test('a view that outlasts the limit holds up no other table, and one that is replaced gets through', async () => {
    const nap = from.mariadb ? 'SLEEP(2)' : 'pg_sleep(2)';
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY)',
        'INSERT INTO t VALUES (1)',
        `CREATE VIEW slow AS SELECT id FROM t WHERE CONCAT(${nap}, id) <> ''`,
      ],
    });
    const job = (entry) => ({ ...SHORT, serverTimeoutMs: 1500, tables: [{ from: 'slow', ...entry }] });
    expect(said(await run(job({ key: 'id' })), 'GAVE_UP')).toContain('before slow had a batch');
    await run(job({ key: 'id' }));
    await run(job({ to: 'whole' }));
    for (const name of ['t', 'whole']) expect(await rowsOf(target, name)).toEqual(await rowsOf(source, 't'));
  });

  test('a comparison of keys that never fits the limit is said, and holds up no other table', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: ['a', 'b'].flatMap((name) => [
        `CREATE TABLE ${name} (id INT PRIMARY KEY)`,
        `INSERT INTO ${name} VALUES ${tuples(name === 'a' ? 9 : 1, (i) => i)}`,
      ]),
    });
    const job = { batchRows: 3, defaults: { deletes: 'follow' } };
    await run(job);
    await source.sql('INSERT INTO b VALUES (2)');
    expect(said(await run({ ...job, ...SHORT }), 'NOT_CARRIED')).toContain(
      'before the keys of a were all compared',
    );
    await run({ ...job, ...SHORT });
    expect(await rowsOf(target, 'b')).toEqual(['1', '2']);
  });
});
