/** A target that an application has made, and a source that drops things. */
import { expect, test } from 'vitest';
import { ACROSS, eachPair, rowsOf, said, setUp } from '../../support/copies.js';

const FOLLOW = { defaults: { schemaChanges: 'follow' } };
const statementsIn = (message) => message.split('run: ')[1].split(/;\s*/).filter(Boolean);

eachPair(ACROSS, (from, to) => {
  const retype = (table, column, type) =>
    `ALTER TABLE ${table} ${from.mariadb ? `MODIFY ${column}` : `ALTER ${column} TYPE`} ${type}`;

  test('only what the source has changed is followed, and what cannot be is explained', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE parent (id BIGINT PRIMARY KEY, name VARCHAR(20))',
        'CREATE TABLE child (id INT PRIMARY KEY, parent INT, note VARCHAR(5))',
        "INSERT INTO parent VALUES (1, 'a')",
        "INSERT INTO child VALUES (1, 1, 'b')",
      ],
      target: [
        'CREATE TABLE parent (id INT PRIMARY KEY, name VARCHAR(9) NOT NULL)',
        `CREATE TABLE child (id INT PRIMARY KEY, parent INT NOT NULL, note VARCHAR(5),
          CONSTRAINT up FOREIGN KEY (parent) REFERENCES parent (id))`,
      ],
    });
    for (const copied of [2, 0]) {
      const result = await run(FOLLOW);
      expect([result.copied, said(result, 'ALTER')]).toEqual([copied, '']);
    }
    await source.sql("INSERT INTO parent VALUES (2, 'longer than nine')");
    expect(said(await run(FOLLOW), 'SCHEMA_CHANGE')).toMatch(
      /^parent cannot hold all that parent can\. (?!Set)/,
    );

    await source.sql(
      'DELETE FROM parent WHERE id = 2',
      retype('child', 'note', 'VARCHAR(7)'),
      "UPDATE child SET note = 'seventh'",
    );
    // A night that does not follow the change does not forget it.
    expect(await run()).toMatchObject({ rejected: 1 });
    const followed = await run(FOLLOW);
    expect(said(followed, 'ALTER')).toMatch(/^Altering child: [^;]*note[^;]*\(7\)[^;]*;$/);
    expect(await rowsOf(target, 'child')).toEqual(['1 1 seventh']);

    await source.sql(retype('child', 'parent', 'BIGINT'));
    const keyed = await run(FOLLOW);
    expect(keyed).toMatchObject({ status: 'done', rejected: 0 });
    expect(said(keyed, to.mariadb ? 'SCHEMA_CHANGE' : 'ALTER')).toMatch(
      to.mariadb ? /Drop up of child/ : /parent" TYPE bigint;$/,
    );
  });

  test.each(['said', 'followed'])('a unique index that the source drops is %s', async (how) => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT PRIMARY KEY, v INT, w INT, CONSTRAINT one UNIQUE (v))',
        'INSERT INTO t VALUES (1, 1, 1)',
      ],
    });
    await run();
    await target.sql('CREATE UNIQUE INDEX own ON t (w)');
    await source.sql(`ALTER TABLE t DROP ${from.mariadb ? 'INDEX' : 'CONSTRAINT'} one`);
    const warning = said(await run(), 'SCHEMA_CHANGE');
    expect(warning).toMatch(/^t is no longer unique on \(v\) in the source[^\n]*$/);
    if (how === 'said') await target.sql(...statementsIn(warning));
    await source.sql('INSERT INTO t VALUES (2, 1, 2)');
    const result = await run(how === 'said' ? {} : FOLLOW);
    expect([result.copied, result.rejected, said(result, 'SCHEMA_CHANGE')]).toEqual([1, 0, '']);

    // The target's own index stays, and is named once it rejects a row.
    await source.sql('INSERT INTO t VALUES (3, 3, 2)');
    expect(said(await run(FOLLOW), 'SCHEMA_CHANGE')).toMatch(
      /^t is not unique on \(w\) in the source.*index own/,
    );
  });

  test('a table that the source drops, and a key that it changes, are said', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        'CREATE TABLE t (id INT, v INT NOT NULL, CONSTRAINT k PRIMARY KEY (id))',
        'CREATE TABLE gone (id INT PRIMARY KEY)',
      ],
    });
    await run();
    await source.sql('DROP TABLE gone');
    expect(said(await run(), 'SCHEMA_CHANGE')).toMatch(/^The source no longer has gone/);
    expect(said(await run({ exclude: 'gone' }), 'SCHEMA_CHANGE')).toBe('');
    await target.sql('DROP TABLE gone');
    expect(said(await run(), 'SCHEMA_CHANGE')).toBe('');

    await source.sql(
      `ALTER TABLE t DROP ${from.mariadb ? 'PRIMARY KEY' : 'CONSTRAINT k'}, ADD PRIMARY KEY (id, v)`,
    );
    await expect(run(FOLLOW)).rejects.toThrow(
      /t has the key \(id, v\) in the source, but in the target t has no .* Its primary key is \(id\)/,
    );
    await target.sql('DROP TABLE t');
    await source.sql('INSERT INTO t VALUES (1, 1), (1, 2)');
    expect(await run()).toMatchObject({ copied: 2 });
  });
});
