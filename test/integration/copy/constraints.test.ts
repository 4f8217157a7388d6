import { expect, test } from 'vitest';
import { freshDatabase } from '../../support/databases.js';
import { ACROSS, eachPair, rowsOf, said, setUp, tuples } from '../../support/copies.js';

const FOLLOW = { defaults: { deletes: 'follow' } };
const refer = (child, column, parent, action = '') =>
  `ALTER TABLE ${child} ADD CONSTRAINT ${child}_${column} FOREIGN KEY (${column}) REFERENCES ${parent} (id) ${action}`;

eachPair(ACROSS, (from, to) => {
  /** On PostgreSQL a superuser and a table's owner suspend its keys in different ways. */
  const ROLES = to.postgres && !to.pooled ? ['administrator', 'owner'] : ['administrator'];
  async function connectAs(role, target) {
    if (role === 'administrator') return target.knex;
    const url = await target.account('ALL');
    const { username } = new URL(url);
    await target.sql(`GRANT CREATE ON SCHEMA public TO ${username}`);
    for (const table of await target.tables()) await target.sql(`ALTER TABLE ${table} OWNER TO ${username}`);
    return target.connect({}, url);
  }

  test.each(ROLES)('children, chains and cycles arrive in one run, as the %s', async (role) => {
    const { source, target, run } = await setUp(from, to, {
      both: [
        'CREATE TABLE a_child (id INT PRIMARY KEY, store INT)',
        'CREATE TABLE chain (id INT PRIMARY KEY, next INT)',
        'CREATE TABLE staff (id INT PRIMARY KEY, store INT NOT NULL)',
        'CREATE TABLE store (id INT PRIMARY KEY, boss INT NOT NULL)',
      ],
      source: [
        'INSERT INTO a_child VALUES (1, 2)',
        `INSERT INTO chain VALUES ${tuples(250, (i) => `${i}, ${i < 250 ? i + 1 : 'NULL'}`)}`,
        'INSERT INTO staff VALUES (1, 1), (2, 2)',
        'INSERT INTO store VALUES (1, 2), (2, 1)',
      ],
      target: [
        refer('a_child', 'store', 'store'),
        refer('chain', 'next', 'chain'),
        refer('staff', 'store', 'store'),
        refer('store', 'boss', 'staff'),
      ],
    });
    const knex = await connectAs(role, target);
    const expectSame = async () => {
      for (const table of ['a_child', 'chain', 'staff', 'store'])
        expect(await rowsOf(target, table)).toEqual(await rowsOf(source, table));
    };
    expect(await run(FOLLOW, knex)).toMatchObject({ status: 'done', copied: 255, rejected: 0, warnings: [] });
    await expectSame();
    // The keys are as they were, also for the connections that colcodec has used.
    await expect(knex('chain').insert({ id: 999, next: 998 })).rejects.toThrow(/foreign key/);
    if (to.postgres)
      expect(await target.sql('SELECT conname FROM pg_constraint WHERE condeferrable')).toEqual([]);

    // Rows that lead to a missing parent stay out, and those beside them arrive.
    await source.sql(
      `INSERT INTO chain VALUES ${tuples(40, (i) => `${300 + i}, ${301 + i}`)}, (400, 401), (401, 400)`,
      'INSERT INTO staff VALUES (3, 3), (4, 4)',
      'INSERT INTO store VALUES (3, 3), (4, 9)',
    );
    const broken = await run(FOLLOW, knex);
    expect([broken.copied, broken.rejected, broken.warnings.length]).toEqual([4, 42, 42]);
    expect(await rowsOf(target, 'store')).toEqual(['1 2', '2 1', '3 3']);

    await source.sql(
      'DELETE FROM chain WHERE id > 300 OR id < 20',
      'DELETE FROM staff WHERE id > 2',
      'DELETE FROM store WHERE id > 2',
    );
    expect(await run(FOLLOW, knex)).toMatchObject({ deleted: 23, rejected: 0, warnings: [] });
    await expectSame();
  });

  test.each(ROLES)('traded and reused unique values converge with no cascade, as the %s', async (role) => {
    const { source, target, run } = await setUp(from, to, {
      both: [
        'CREATE TABLE seat (id INT PRIMARY KEY, mail VARCHAR(20) NOT NULL, place INT NOT NULL)',
        'CREATE TABLE ticket (id INT PRIMARY KEY, seat INT)',
      ],
      source: [
        `INSERT INTO seat VALUES ${tuples(5, (i) => `${i}, '${i}@x', ${i}`)}`,
        'INSERT INTO ticket VALUES (1, 1), (2, 2), (3, 3)',
      ],
      target: [
        "ALTER TABLE seat ADD UNIQUE (mail), ADD UNIQUE (place), ADD note VARCHAR(9), ADD CHECK (mail LIKE '%@%')",
        'CREATE TABLE own (id INT PRIMARY KEY, seat INT)',
        refer('ticket', 'seat', 'seat', 'ON DELETE CASCADE'),
        refer('own', 'seat', 'seat', 'ON DELETE CASCADE'),
      ],
    });
    const knex = await connectAs(role, target);
    await run(FOLLOW, knex);
    await target.sql("UPDATE seat SET note = 'kept'", 'INSERT INTO own VALUES (1, 1), (2, 5)');
    await source.sql(
      "UPDATE seat SET mail = CONCAT(3 - id, '@x'), place = 3 - id WHERE id < 3",
      'UPDATE seat SET id = 6 WHERE id = 3',
      'UPDATE ticket SET seat = 6 WHERE id = 3',
    );
    expect(await run(FOLLOW, knex)).toMatchObject({ copied: 4, deleted: 1, rejected: 0, warnings: [] });
    const seats = ['1 2@x 2 kept', '2 1@x 1 kept', '4 4@x 4 kept', '5 5@x 5 kept', '6 3@x 3 null'];
    expect(await rowsOf(target, 'seat')).toEqual(seats);
    expect(await rowsOf(target, 'ticket')).toEqual(['1 1', '2 2', '3 6']);

    // A row that a table of the target's own needs stays as it is, and so does the row that wants its place.
    await source.sql('UPDATE seat SET id = 7 WHERE id = 5');
    for (let night = 0; night < 2; night++) {
      const { warnings, rejected } = await run(FOLLOW, knex);
      expect([rejected, warnings.map(({ key }) => key.id).sort()]).toEqual([2, ['5', '7']]);
      expect(warnings.find(({ key }) => key.id === '5').message).toContain('rows of own still refer to it');
    }
    expect([await rowsOf(target, 'seat'), await rowsOf(target, 'own')]).toEqual([seats, ['1 1', '2 5']]);
  });

  test.runIf(ROLES.includes('owner'))(
    'an account that may not suspend a key gets chains, and is told of cycles',
    async () => {
      const { target, run } = await setUp(from, to, {
        both: [
          'CREATE TABLE chain (id INT PRIMARY KEY, next INT)',
          'CREATE TABLE a (id INT PRIMARY KEY, b INT)',
          'CREATE TABLE b (id INT PRIMARY KEY, a INT)',
        ],
        source: [
          'INSERT INTO chain VALUES (1, 2), (2, 3), (3, 4), (4, NULL)',
          'INSERT INTO a VALUES (1, 1)',
          'INSERT INTO b VALUES (1, 1)',
        ],
        target: [refer('chain', 'next', 'chain'), refer('a', 'b', 'b'), refer('b', 'a', 'a')],
      });
      const url = await target.account('SELECT, INSERT, UPDATE');
      await target.sql(`GRANT CREATE ON SCHEMA public TO ${new URL(url).username}`);
      const knex = await target.connect({}, url);
      const result = await run({ batchRows: 1 }, knex);
      expect([result.copied, result.rejected, said(result, 'NOT_CARRIED')]).toEqual([
        4,
        2,
        expect.stringContaining('Make it DEFERRABLE'),
      ]);
      await target.sql(
        'ALTER TABLE a ALTER CONSTRAINT a_b DEFERRABLE',
        'ALTER TABLE b ALTER CONSTRAINT b_a DEFERRABLE',
      );
      expect(await run({}, knex)).toMatchObject({ copied: 2, rejected: 0 });
    },
  );

  test('a key that changes only in case converges, and keeps its children', async ({ skip }) => {
    skip(Boolean(to.postgres) && !(await (await freshDatabase(to)).hasIcu()), 'the server has no ICU');
    const binary = from.mariadb ? 'CHARACTER SET latin1 COLLATE latin1_bin' : '';
    const folding = to.mariadb ? 'VARCHAR(9)' : 'VARCHAR(9) COLLATE folding';
    const { source, target, run } = await setUp(from, to, {
      source: [
        `CREATE TABLE tag (id VARCHAR(9) ${binary} PRIMARY KEY)`,
        'CREATE TABLE post (id INT PRIMARY KEY, tag VARCHAR(9))',
        "INSERT INTO tag VALUES ('a'), ('b'), ('c'), ('d')",
        "INSERT INTO post VALUES (1, 'a')",
      ],
      target: [
        ...(to.postgres
          ? [
              "CREATE COLLATION folding (provider = icu, locale = '@colStrength=secondary', deterministic = false)",
            ]
          : []),
        `CREATE TABLE tag (id ${folding} PRIMARY KEY)`,
        `CREATE TABLE post (id INT PRIMARY KEY, tag ${folding})`,
        refer('post', 'tag', 'tag', 'ON DELETE CASCADE'),
      ],
    });
    await run(FOLLOW);
    await source.sql("UPDATE tag SET id = UPPER(id) WHERE id < 'c'", "UPDATE post SET tag = 'A'");
    expect(await run(FOLLOW)).toMatchObject({ deleted: 2, rejected: 0 });
    expect([await rowsOf(target, 'tag'), await rowsOf(target, 'post')]).toEqual([
      ['A', 'B', 'c', 'd'],
      ['1 A'],
    ]);
  });

  test('a unique value that others refer to moves only if those are copied too', async () => {
    const byCode = (child) =>
      `ALTER TABLE ${child} ADD FOREIGN KEY (code) REFERENCES p (code) ON UPDATE CASCADE`;
    const { source, target, run } = await setUp(from, to, {
      both: [
        'CREATE TABLE p (id INT PRIMARY KEY, code INT NOT NULL, boss INT)',
        'CREATE TABLE c (id INT PRIMARY KEY, code INT)',
      ],
      source: [
        'INSERT INTO p VALUES (1, 1, NULL), (2, 2, NULL), (3, 3, NULL)',
        'INSERT INTO c VALUES (1, 1), (2, 2), (3, 3)',
      ],
      target: ['ALTER TABLE p ADD UNIQUE (code)', refer('p', 'boss', 'p'), byCode('c')],
    });
    const trade = ['p', 'c'].map((table) => `UPDATE ${table} SET code = 3 - code WHERE id < 3`);
    await run(FOLLOW);
    await source.sql(...trade, 'UPDATE p SET id = 10 WHERE id = 3');
    expect(await run(FOLLOW)).toMatchObject({ deleted: 1, rejected: 0 });
    const traded = ['1 2 null', '2 1 null', '10 3 null'];
    expect([await rowsOf(target, 'p'), await rowsOf(target, 'c')]).toEqual([traded, ['1 2', '2 1', '3 3']]);

    await source.sql(...trade);
    expect(await run({ ...FOLLOW, include: 'p' })).toMatchObject({ rejected: 2 });
    await source.sql(...trade, 'DELETE FROM p WHERE id = 10');
    expect(await run(FOLLOW)).toMatchObject({ deleted: 0, rejected: 1 });
    expect(await rowsOf(target, 'p')).toEqual(traded);
  });

  test.runIf(to.mariadb)(
    'nothing cascades into a table that the account cannot see, and its key may refuse',
    async () => {
      const { source, target, run } = await setUp(from, to, {
        both: ['CREATE TABLE t (id INT PRIMARY KEY)', 'INSERT INTO t VALUES (1), (2), (3), (4)'],
      });
      const hidden = await freshDatabase(to);
      await hidden.sql(
        ...['CASCADE', 'RESTRICT'].map(
          (action) =>
            `CREATE TABLE on_${action} (t INT, FOREIGN KEY (t) REFERENCES ${target.name}.t (id) ON DELETE ${action})`,
        ),
        'INSERT INTO on_CASCADE VALUES (1), (3)',
        'INSERT INTO on_RESTRICT VALUES (2)',
      );
      const knex = await target.connect({}, await target.account('ALL'));
      await source.sql('DELETE FROM t WHERE id < 3');
      try {
        expect(await run(FOLLOW, knex)).toMatchObject({ deleted: 1, rejected: 1 });
        await hidden.sql('DELETE FROM on_RESTRICT');
        expect(await run({ defaults: { mode: 'replace' } }, knex)).toMatchObject({ copied: 2, deleted: 1 });
        expect(await rowsOf(hidden, 'on_CASCADE')).toEqual(['1', '3']);
      } finally {
        await hidden.sql('DROP TABLE on_CASCADE, on_RESTRICT');
      }
    },
  );

  test("a table that colcodec makes gets the source's indexes, also if its first run was cut short", async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(100), n INT, secret INT)',
        'CREATE UNIQUE INDEX by_v ON t (v)',
        'CREATE INDEX by_both ON t (n, v)',
        'CREATE INDEX by_secret ON t (secret)',
        "INSERT INTO t VALUES (1, 'a', 1, 1), (2, 'b', 1, 1)",
      ],
    });
    const job = { defaults: { columns: { secret: { omit: true } } } };
    const indexes = async () =>
      to.mariadb
        ? (await target.sql("SHOW INDEX FROM t WHERE Key_name <> 'PRIMARY'")).map(
            (row) => `${row.Column_name} ${row.Non_unique}`,
          )
        : (
            await target.sql(
              "SELECT indexdef FROM pg_indexes WHERE tablename = 't' AND indexname <> 't_pkey' ORDER BY 1 DESC",
            )
          ).map(({ indexdef }) => indexdef.replace(/ INDEX.*btree/, ''));
    expect(await run({ ...job, batchRows: 1, maxRuntimeMs: 0 })).toMatchObject({ status: 'stopped' });
    expect(await indexes()).toEqual([]);
    expect(said(await run(job), 'NOT_CARRIED')).toMatch(/^In t, the index by_secret was not made[^\n]*$/);
    expect(await indexes()).toEqual(
      to.mariadb ? ['v 0', 'n 1', 'v 1'] : ['CREATE UNIQUE (v)', 'CREATE (n, v)'],
    );

    await source.sql(
      "UPDATE t SET v = 'x' WHERE id = 1",
      "UPDATE t SET v = 'a' WHERE id = 2",
      "UPDATE t SET v = 'b' WHERE id = 1",
    );
    expect(await run(job)).toMatchObject({ copied: 2, rejected: 0 });
    expect(await rowsOf(target, 't')).toEqual(['1 b 1', '2 a 1']);
  });

  test('sequences advance, an identity is left alone, and a generated column is left to the target', async () => {
    const twice = (server) =>
      `twice INT ${server.mariadb ? 'AS (v * 2) VIRTUAL' : 'GENERATED ALWAYS AS (v * 2) STORED'}`;
    const numbered = to.mariadb
      ? 'id INT AUTO_INCREMENT PRIMARY KEY, n INT'
      : 'id serial PRIMARY KEY, n INT GENERATED ALWAYS AS IDENTITY';
    const { source, target, run } = await setUp(from, to, {
      source: [
        `CREATE TABLE t (id INT PRIMARY KEY, n INT, v INT, ${twice(from)})`,
        'INSERT INTO t (id, n, v) VALUES (1, 5, 1), (7, 20, 2)',
      ],
      target: [`CREATE TABLE t (${numbered}, v INT, ${twice(to)})`],
    });
    await run();
    await source.sql('UPDATE t SET v = 3 WHERE id = 7');
    expect(await run()).toMatchObject({ copied: 1, rejected: 0 });
    await target.sql('INSERT INTO t (v) VALUES (4)');
    expect(await rowsOf(target, 't')).toEqual(['1 5 1 2', '7 20 3 6', `8 ${to.mariadb ? null : 21} 4 8`]);

    // A sequence never goes back.
    await target.sql('DELETE FROM t WHERE id = 8');
    await source.sql('UPDATE t SET n = 6 WHERE id = 1');
    expect((await run()).rejected).toBe(to.mariadb ? 0 : 1);
    await target.sql('INSERT INTO t (v) VALUES (5)');
    expect(await target.values('id')).toEqual([1, 7, 9]);
  });

  test("a value that the target's trigger changes is said", async () => {
    const { target, run } = await setUp(from, to, {
      both: ['CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(9))'],
      source: ["INSERT INTO t VALUES (1, 'a'), (2, 'B')"],
    });
    await target.trigger('shout', 'BEFORE INSERT', 'SET NEW.v = UPPER(NEW.v)');
    for (const mode of ['upsert', 'replace']) {
      const result = await run({ defaults: { mode } });
      expect(result.tables).toMatchObject([{ copied: 2, altered: 1 }]);
      expect(said(result, 'ALTERED')).toContain(
        `A trigger changed 1 of the rows written to t${mode === 'upsert' ? ', in v' : ''}`,
      );
    }
  });
});
