/** Each setting of a table is followed, or else refused by name. */
import { expect, test } from 'vitest';
import { ACROSS, eachPair, rowsOf, said, setUp, tuples } from '../../support/copies.js';

eachPair(ACROSS, (from, to) => {
  const TABLE = [
    'CREATE TABLE t (id INT PRIMARY KEY, v INT, n INT)',
    `INSERT INTO t VALUES ${tuples(30, (i) => `${i}, ${i % 3}, ${i}`)}`,
  ];
  const only = (entry, more) => ({ include: undefined, tables: [entry], ...more });

  test.each(from.postgres ? ['VIEW', 'MATERIALIZED VIEW'] : ['VIEW'])(
    'a %s takes key, cursor and deletes',
    async (kind) => {
      const { source, target, run, verify } = await setUp(from, to, {
        source: [...TABLE, `CREATE ${kind} v AS SELECT id, SUM(v) AS total, MAX(n) AS n FROM t GROUP BY id`],
      });
      const change = (...statements) =>
        source.sql(...statements, ...(kind === 'VIEW' ? [] : ['REFRESH MATERIALIZED VIEW v']));
      const job = (deletes) => only({ from: 'v', key: 'id', cursor: 'n', deletes }, { batchRows: 7 });
      expect((await run(job('keep'))).tables).toMatchObject([
        { mode: 'upsert', copied: 30, watermark: '30' },
      ]);
      await change('DELETE FROM t WHERE id = 1', 'UPDATE t SET v = 7, n = 31 WHERE id = 2');
      const kept = await run(job('keep'));
      expect(kept.tables).toMatchObject([{ full: false, copied: 1, unchanged: 1, deleted: 0 }]);
      expect(kept.notices.filter(({ code }) => code !== 'JOB')).toEqual([]);
      expect((await rowsOf(target, 'v')).slice(0, 2)).toEqual(['1 1 1', '2 7 31']);
      expect((await run(job('follow'))).tables).toMatchObject([{ full: false, deleted: 1 }]);
      expect(await rowsOf(target, 'v')).toEqual(await rowsOf(source, 'v'));
      expect(await verify(job('follow'))).toMatchObject({ checked: 29, mismatches: 0 });

      await source.sql(
        `DROP ${kind} v`,
        `CREATE ${kind} v AS SELECT id, SUM(v + 1) AS total, MAX(n) AS n FROM t GROUP BY id`,
      );
      expect((await run(job('follow'))).tables).toMatchObject([{ full: true, copied: 29 }]);
    },
  );

  test('a setting that cannot apply is refused by name, and a default that cannot is said', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [
        ...TABLE,
        'CREATE VIEW v AS SELECT id, v, n, NULLIF(id, 1) AS gappy FROM t',
        'CREATE TABLE log (n INT)',
      ],
    });
    const refusals = [
      [only({ from: 'v', key: 'v' }), /key \(v\): it holds the same value twice/],
      [only({ from: 'v', key: 'gappy' }), /key \(gappy\): it holds NULL/],
      [only({ from: 'v', cursor: 'n', deletes: 'keep' }), /cursor and deletes: keep cannot apply to v/],
      [only({ from: 'log' }, { defaults: { deletes: 'keep' } }), /deletes: keep cannot apply to log/],
      [only({ from: 't', mode: 'replace', key: 'id' }), /key cannot apply to t, because mode: replace/],
      [only({ from: 't', cursor: 'n' }, { defaults: { mode: 'replace' } }), /cursor cannot apply to t/],
      [only({ from: 't', lookback: 5 }, { defaults: { cursor: 'other' } }), /lookback cannot apply/],
      [only({ from: 't', maxDeletes: 5 }), /maxDeletes cannot apply/],
    ];
    for (const [job, message] of refusals)
      await expect(run(job)).rejects.toMatchObject({
        refused: true,
        message: expect.stringMatching(message),
      });
    expect(await target.tables()).toEqual([]);

    const defaults = { cursor: 'n', deletes: 'follow', columns: { pasword: { omit: true } } };
    const result = await run({ tables: [{ from: 'v' }], defaults });
    expect(said(result, 'NOT_CARRIED')).toMatch(/^v is replaced .* default cursor.\nlog is replaced/);
    expect(said(result, 'NO_MATCH')).toMatch(/^No table has pasword[^\n]*$/);

    // The view's table was made to be replaced, and has no key.
    const keyed = only({ from: 'v', key: 'id', deletes: 'keep' });
    await expect(run(keyed)).rejects.toThrow('Make (id) its primary key');
    await target.sql('ALTER TABLE v ADD PRIMARY KEY (id)');
    await source.sql('DELETE FROM t WHERE id = 3');
    expect((await run(keyed)).tables).toMatchObject([{ mode: 'upsert', unchanged: 29, deleted: 0 }]);
  });

  test('a small table may lose all its rows, and maxDeletes sets the limit for any', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: [...TABLE, 'CREATE TABLE locks (id INT PRIMARY KEY)', 'INSERT INTO locks VALUES (1)'],
    });
    const job = (maxDeletes, more) => ({ defaults: { deletes: 'follow', maxDeletes }, ...more });
    await run(job());
    await source.sql('UPDATE locks SET id = 2');
    expect(await run(job())).toMatchObject({ copied: 1, deleted: 1 });

    await source.sql('DELETE FROM t WHERE id > 6');
    await expect(run(job())).rejects.toThrow('24 of the 30 rows of t, which is over half');
    for (const [limit, more] of [
      [23],
      ['79%', { full: true }],
      ['79.9%', { tables: [{ from: 't', mode: 'replace' }] }],
    ])
      for (const dryRun of [true, false])
        await expect(run(job(limit, { ...more, dryRun }))).rejects.toMatchObject({
          refused: true,
          message: expect.stringContaining(`over maxDeletes: ${limit}`),
        });
    expect(await target.values('id')).toHaveLength(30);
    expect(await run(job('80%'))).toMatchObject({ deleted: 24 });
  });

  test('a replace that would lose too many rows as rejects leaves the old ones', async () => {
    const { source, target, run } = await setUp(from, to, {
      source: ['CREATE TABLE t (id INT, v TEXT)', "INSERT INTO t VALUES (1, 'YQ=='), (2, 'Yg==')"],
    });
    const job = { defaults: { maxDeletes: 1, columns: { v: { decode: 'base64' } } } };
    await run(job);
    await source.sql("UPDATE t SET v = '!'");
    for (const dryRun of [true, false])
      await expect(run({ ...job, dryRun })).rejects.toThrow('The old rows stay');
    expect(await target.values()).toEqual(['a', 'b']);
  });
});
