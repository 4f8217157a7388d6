import { expect, test } from 'vitest';
import {
  applyPlan,
  completePlan,
  forgetPlan,
  listJobs,
  planStatus,
  undoPlan,
  verifyPlan,
} from '../../../src/index.js';
import { cli, eachServer, freshDatabase, interruptAfter, ordinary } from '../../support/databases.js';
import { definitions, ENCODED, encodedTable, hexOf, planFile, VALUES } from '../../support/plans.js';
import { leftovers } from '../../support/swaps.js';

test("all of a plan file's problems are reported together, each with its place", async () => {
  const path = planFile(`convert:
  - { table: a, column: b, decode: base46 }
  - table: a
    colum: c
    encode: hex
  - { table: a, column: d, from: base64, swap: true, where: x }
`);
  const { code, json } = await cli(['apply', path, '--json', '--url', 'pglite:']);
  expect([code, json.error.message.replaceAll(path, '').split('\n')]).toEqual([
    2,
    [
      expect.stringMatching(/^:2:28: convert\[0\].decode: must be one of base64, /),
      ':3:5: convert[1].column: is required',
      ':4:5: convert[1].colum: unknown key',
      ':6:5: convert[2]: needs just one of encode, decode, or from with to',
      ':6:54: convert[2].where: does not go with swap',
    ],
  ]);
});

eachServer((server) => {
  const canSwap = !server.peerUrl;
  const decode = (table, column, more) => ({ table, column, decode: 'base64', ...more });

  async function withTables() {
    const db = await freshDatabase(server);
    await encodedTable(db, 'mail', { body: db.text, head: db.blob });
    for (const name of ['log_1', 'log_2']) await encodedTable(db, name, { payload: db.blob });
    await db.sql('CREATE TABLE log_names (id INT PRIMARY KEY)');
    const convert = [
      decode('mail', 'body', { into: 'raw' }),
      decode('mail', 'head'),
      decode('log_*', 'payload'),
    ];
    const plan = { name: 'shrink', convert };
    return { db, plan, run: (operation, options) => db.run(operation, { ...plan, ...options }) };
  }

  test('apply checks every entry before it writes anything, and names all that cannot run', async () => {
    const { db, plan, run } = await withTables();
    const before = [await db.tables(), await definitions(db)];
    const convert = [
      ...plan.convert,
      decode('nowhere', 'v'),
      decode('mail', 'nothing'),
      decode('log_names', 'id'),
    ];
    const error = await run(applyPlan, { convert }).catch((thrown) => thrown);
    expect([error.refused, error.message.split('\n')]).toEqual([
      true,
      [
        expect.stringContaining('no table nowhere'),
        expect.stringContaining('no column nothing'),
        expect.stringContaining('log_names.id is int'),
      ],
    ]);
    await expect(run(applyPlan, { convert: [...plan.convert, decode('mail', 'raw')] })).rejects.toThrow(
      'Two entries use mail.raw',
    );
    expect(await run(applyPlan, { dryRun: true })).toMatchObject({
      converted: 160,
      dryRun: { keptValues: 12 },
    });
    expect([await db.tables(), await definitions(db)]).toEqual(before);
  });

  test('apply resumes, shows one progress, and does nothing the second time, even after forget', async () => {
    const { db, plan, run } = await withTables();
    const stopped = await run(applyPlan, { batchRows: 10, ...interruptAfter(50) });
    expect(stopped.entries.map(({ status }) => status)).toEqual([
      'done',
      'interrupted',
      'pending',
      'pending',
    ]);
    expect(await planStatus(db.knex, plan)).toMatchObject({
      jobs: [{ status: 'done' }, { status: 'running' }],
      notApplied: { length: 2 },
    });
    expect(await run(verifyPlan)).toMatchObject({ checked: 40, unverified: 3 });

    const progress = [];
    const result = await run(applyPlan, { onProgress: (each) => progress.push(each) });
    expect(result).toMatchObject({ status: 'done', converted: 160, alreadyDone: false });
    expect(result.notices.map(({ message }) => message)).toEqual([
      expect.stringContaining('also matches log_names'),
    ]);
    expect([
      ...new Set(progress.map(({ table, total }) => `${table} ${total}`)),
      progress.at(-1).rows,
    ]).toEqual(['shrink 110', 110]);
    expect(await run(verifyPlan)).toMatchObject({ checked: 160, mismatches: 0, unverified: 0 });

    // The application writes bytes that happen to be valid base64.
    await db.insert('log_1', [{ id: 99, payload: Buffer.from('test') }]);
    expect(await run(applyPlan)).toMatchObject({ alreadyDone: true });
    expect(await listJobs(db.knex)).toHaveLength(4);
    await forgetPlan(db.knex, plan);
    expect(await run(applyPlan)).toMatchObject({ alreadyDone: true });
    expect(await db.values('payload', 'hex', 'log_1')).toEqual(hexOf([...VALUES, 'test']));
    for (const column of ['raw', 'head'])
      expect(await db.values(column, 'hex', 'mail')).toEqual(hexOf(VALUES));
  });

  test('each run under the shortest time limit gets on', async () => {
    const { db, run } = await withTables();
    const ends = [];
    while (ends.at(-1) !== 'done' && ends.length < 10)
      ends.push((await run(applyPlan, { maxRuntimeMs: 0 })).status);
    expect([ends[0], ends.at(-1), await db.values('payload', 'hex', 'log_2')]).toEqual([
      'stopped',
      'done',
      hexOf(VALUES),
    ]);
  });

  test('a second apply notices a table that has been restored', async () => {
    const { db, run } = await withTables();
    await run(applyPlan);
    await db.sql('DROP TABLE log_2');
    await encodedTable(db, 'log_2', { payload: db.blob });
    await expect(run(applyPlan)).rejects.toThrow('log_2.payload no longer holds what job 4 wrote');
  });

  test("rejects are taken again with the entry's new repairs, and verify knows those", async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['Y2F0', 'data:text/plain;base64,ZG9n']);
    const entry = decode('t', 'v', { into: 'w' });
    expect((await db.cli(['apply', planFile({ convert: [entry] })])).stdout).toMatch(
      /colcodec apply \S+shrink.yaml --retry-rejects/,
    );
    const mended = planFile({ convert: [{ ...entry, repair: ['data-uri'] }] });
    expect((await db.cli(['apply', mended])).code).toBe(3);
    expect((await db.cli(['apply', mended, '--retry-rejects'])).code).toBe(0);
    expect([(await db.cli(['verify', mended])).code, await db.values('w')]).toEqual([0, ['cat', 'dog']]);
  });

  test("undo takes back the plan's jobs and no others, after which the plan applies again", async () => {
    const { db, plan, run } = await withTables();
    await encodedTable(db, 'other', { v: db.blob });
    await db.decode({ table: 'log_1', column: 'payload' });
    await db.run(applyPlan, { name: 'another', convert: [decode('log_2', 'payload')] });
    await run(applyPlan);
    await db.decode({ table: 'other' });
    const { entries } = await run(undoPlan);
    expect(entries.map(({ status, reason }) => reason ?? status)).toEqual([
      "not this plan's",
      'undone',
      'undone',
      'raw stays',
    ]);
    expect([await db.values('head', 'utf8', 'mail'), await db.values('payload', 'utf8', 'log_1')]).toEqual([
      ENCODED,
      ENCODED,
    ]);
    expect([await db.values('v', 'hex', 'other'), await db.values('payload', 'hex', 'log_2')]).toEqual([
      hexOf(VALUES),
      hexOf(VALUES),
    ]);
    expect((await run(applyPlan)).entries.map(({ alreadyDone }) => alreadyDone)).toEqual([
      true,
      false,
      false,
      true,
    ]);

    await forgetPlan(db.knex, plan);
    await expect(run(undoPlan)).rejects.toThrow('add --convert-back');
    expect((await listJobs(db.knex)).map(({ table }) => table)).toEqual(['log_2', 'other']);
  });

  test('two fields of one document resume side by side', async () => {
    const db = await freshDatabase(server);
    await db.table(
      db.text,
      ENCODED.map((text) => JSON.stringify({ a: text, b: 'Y2F0' })),
    );
    const plan = {
      convert: ['a', 'b'].map((name) => decode('t', 'v', { jsonPath: `$.${name}`, into: name })),
    };
    expect(await applyPlan(db.knex, { ...plan, batchRows: 10, ...interruptAfter(50) })).toMatchObject({
      status: 'interrupted',
    });
    await applyPlan(db.knex, plan);
    expect([await db.values('a', 'hex'), new Set(await db.values('b'))]).toEqual([
      hexOf(VALUES),
      new Set(['cat']),
    ]);
  });

  async function withSwaps() {
    const db = await freshDatabase(server);
    await encodedTable(db, 't', { a: 'varchar(200)', b: 'varchar(200) NOT NULL' });
    await encodedTable(db, 'u', { a: db.text });
    await db.sql('CREATE INDEX by_a ON t (a)');
    const type = server.mariadb ? 'varbinary(150)' : undefined;
    const convert = [
      decode('u', 'a', { swap: true }),
      ...['a', 'b'].map((column) => decode('t', column, { swap: true, type })),
    ];
    return { db, plan: { name: 'swaps', convert } };
  }

  test.runIf(canSwap)(
    'swaps on one table are exchanged under one lock, while the application writes both',
    async () => {
      const { db, plan } = await withSwaps();
      expect((await applyPlan(db.knex, plan)).entries.map(({ status }) => status)).toEqual([
        'ready',
        'ready',
        'ready',
      ]);
      await db.sql("UPDATE t SET a = 'Y2F0', b = 'ZG9n' WHERE id = 1");
      expect(await verifyPlan(db.knex, plan)).toMatchObject({ checked: 120, mismatches: 0 });

      const seen = new Set();
      let isOver = false;
      const watching = (async () => {
        while (!isOver)
          seen.add((await db.sql('SELECT a, b FROM t WHERE id = 1')).map(({ a, b }) => `${a} ${b}`)[0]);
      })();
      const { swaps, notices } = await db.run(completePlan, plan).finally(() => (isOver = true));
      await watching;
      expect([...seen].filter((both) => both !== 'cat dog')).toEqual(['Y2F0 ZG9n']);
      expect(swaps[1].lockedMs).toBe(swaps[2].lockedMs);
      expect(notices.filter(({ level }) => level === 'warn')).toEqual([]);
      expect(await applyPlan(db.knex, plan)).toMatchObject({ alreadyDone: true });
      await forgetPlan(db.knex, plan);
      expect([await leftovers(db), await db.values('b', 'hex')]).toEqual([
        [],
        hexOf(['dog', ...VALUES.slice(1)]),
      ]);
      expect(await applyPlan(db.knex, plan)).toMatchObject({ alreadyDone: true });
    },
  );

  test.runIf(canSwap)(
    'one open reject keeps all tables from being exchanged, and undo then aborts the swaps',
    async () => {
      const { db, plan } = await withSwaps();
      const before = await definitions(db);
      await applyPlan(db.knex, plan);
      await db.sql("UPDATE t SET b = '!' WHERE id = 1");
      await expect(completePlan(db.knex, plan)).rejects.toMatchObject({
        code: 'OPEN_REJECTS',
        refused: true,
      });
      expect(await db.values('a', 'utf8', 'u')).toEqual(ENCODED);
      await undoPlan(db.knex, plan);
      expect([await leftovers(db), await definitions(db)]).toEqual([[], before]);
    },
  );

  test.runIf(canSwap)('swaps that cannot run side by side are refused before the first begins', async () => {
    const { db, plan } = await withSwaps();
    await db.sql(`CREATE INDEX by_both ON t (a, b)`);
    await expect(applyPlan(db.knex, plan)).rejects.toThrow('index by_both has two of them');
    expect(await db.tables()).toEqual(['t', 'u']);
  });
}, ordinary);
