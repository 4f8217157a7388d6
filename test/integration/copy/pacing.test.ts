/** A table without a key is replaced, and verified, in one transaction. Pacing acts between its batches. */
import { expect, onTestFinished, test } from 'vitest';
import { query } from '../../../scripts/servers/server.js';
import { copyTables, verifyCopy } from '../../../src/index.js';
import { eachPair, rowsOf, setUp, someOf, tuples, WITHIN } from '../../support/copies.js';
import { interruptAfter } from '../../support/databases.js';

const ROWS = 60;
const keyless = (server) =>
  setUp(server, server, {
    source: ['CREATE TABLE t (n INT)', `INSERT INTO t VALUES ${tuples(ROWS, (i) => i)}`],
  });

/** Once the first rows have passed, three statements wait for a row's lock until `release` is called. */
async function loadFromFirstBatch(db) {
  const knex = await db.connect();
  await db.sql('CREATE TABLE gate (n INT)', 'INSERT INTO gate VALUES (0)');
  const holder = await knex.transaction();
  await holder('gate').update({ n: 1 });
  const load = { rows: 0, pausedAt: [], waiters: undefined };
  const release = async () => {
    if (!holder.isCompleted()) await holder.commit();
    await Promise.all(load.waiters ?? []);
  };
  onTestFinished(release);
  const options = (onPause = () => {}) => ({
    ...{ include: 't', batchRows: 10, sleepMs: 400, maxLoad: 1 },
    onProgress({ rows }) {
      load.rows = rows;
      if (rows > 0) load.waiters ??= [2, 3, 4].map((n) => query(knex, `UPDATE gate SET n = ${n}`));
    },
    onNotice: ({ code }) => code === 'PAUSED' && load.pausedAt.push(load.rows) && onPause(),
  });
  return { options, release, pausedPartWay: () => load.pausedAt.some((rows) => rows > 0 && rows < ROWS) };
}

eachPair(someOf(WITHIN), (server) => {
  test('a replace pauses part way, and goes on although the load never ends', async () => {
    const { target, run } = await keyless(server);
    const load = await loadFromFirstBatch(target);
    expect(await run(load.options())).toMatchObject({ status: 'done', copied: ROWS });
    expect([load.pausedPartWay(), (await rowsOf(target, 't')).length]).toEqual([true, ROWS]);
  });

  test('a verify without a key pauses part way', async () => {
    const { source, run, verify } = await keyless(server);
    await run();
    const load = await loadFromFirstBatch(source);
    expect(await verify(load.options(load.release))).toMatchObject({
      status: 'done',
      checked: ROWS,
      mismatches: 0,
    });
    expect(load.pausedPartWay()).toBe(true);
  });

  test('the time limit does not cut a paced replace short, and an interruption leaves the old rows', async () => {
    const { source, target, run } = await keyless(server);
    const paced = { batchRows: 10, sleepMs: 60_000 };
    expect(await run({ ...paced, maxRuntimeMs: 1 })).toMatchObject({ status: 'done', copied: ROWS });
    await source.sql('DELETE FROM t WHERE n > 30');
    expect(await run({ ...paced, ...interruptAfter(10) })).toMatchObject({ status: 'interrupted' });
    expect(await rowsOf(target, 't')).toHaveLength(ROWS);
  });

  test('a paced verify without a key needs no second connection', async () => {
    const { source, target, run } = await keyless(server);
    await run();
    const knex = await source.connect({ pool: { min: 1, max: 1 }, acquireConnectionTimeout: 2000 });
    const job = { name: 'job', include: '*', batchRows: 10, maxLoad: 100, retryForMs: 0 };
    expect(await verifyCopy(knex, target.knex, job)).toMatchObject({ status: 'done', checked: ROWS });
  });

  test.skipIf(server.pooled)(
    "pauses outlast the server's limits on an idle session, which are then put back",
    async () => {
      const { source, target } = await keyless(server);
      const wide = server.mariadb ? 'LONGTEXT' : 'TEXT';
      await source.sql(`ALTER TABLE t ADD v ${wide}`, "UPDATE t SET v = REPEAT('a', 400000)");
      const limits = server.mariadb
        ? { net_write_timeout: '1', wait_timeout: '2' }
        : { idle_in_transaction_session_timeout: '2s' };
      const [from, to] = await Promise.all(
        [source, target].map((db) => db.connect({ pool: { min: 1, max: 1 } })),
      );
      const eachLimit = (act) =>
        Promise.all([from, to].flatMap((knex) => Object.keys(limits).map((name) => act(knex, name))));
      await eachLimit((knex, name) =>
        query(knex, `SET ${name} = ${server.mariadb ? limits[name] : `'${limits[name]}'`}`),
      );

      const job = { name: 'job', include: '*', batchRows: 25, sleepMs: 2500, retryForMs: 0 };
      expect(await copyTables(from, to, job)).toMatchObject({ status: 'done', copied: ROWS });
      const after = await eachLimit(async (knex, name) => {
        const [{ n }] = await query(
          knex,
          `SELECT ${server.mariadb ? `@@session.${name}` : `current_setting('${name}')`} AS n`,
        );
        return String(n);
      });
      expect(after).toEqual([...Object.values(limits), ...Object.values(limits)]);
      // The server is still sending rows, so its limits cannot be put back.
      expect(await copyTables(from, to, { ...job, ...interruptAfter(10) })).toMatchObject({
        status: 'interrupted',
      });
    },
  );
});
