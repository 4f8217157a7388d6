/** Every wait for a server ends: when the server hangs, at the time limit, and on a signal. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startCli } from '../../../scripts/cli.js';
import { startFreezingProxy } from '../../../scripts/faults/proxy.js';
import { waitUntil } from '../../../scripts/servers/server.js';
import * as library from '../../../src/index.js';
import { collect, eachServer, freshDatabase, IS_LONG, ordinary } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const IMPATIENT = { serverTimeoutMs: 1500 };
const COLUMN = { table: 't', column: 'v' };

eachServer((server) => {
  /** A table, and a way to it that freezes at the first statement that fits `pattern`. */
  async function setUp(pattern, which) {
    const db = await freshDatabase(server);
    await db.table(db.blob, ['a', 'b', 'c']);
    const state = { isFrozen: false };
    const proxy = await startFreezingProxy(db.url, (packet) => {
      if (state.isFrozen || !pattern.test(packet)) return;
      state.isFrozen = true;
      proxy.freeze(which);
    });
    const knex = await db.connect({}, proxy.url);
    onTestFinished(() => proxy.close());
    return { db, knex, proxy, state };
  }
  const slowly = (seconds) =>
    server.mariadb ? `id > 1 OR SLEEP(${seconds}) = 0` : `id > 1 OR pg_sleep(${seconds} * id) IS NOT NULL`;
  const running = (db) =>
    db.sql(
      server.mariadb
        ? "SELECT 1 FROM information_schema.PROCESSLIST WHERE STATE = 'User sleep' AND DB = DATABASE()"
        : "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()",
    );

  test('a server that stops answering fails the command', async () => {
    const { knex } = await setUp(/colcodec_migrations/);
    await expect(library.encodeColumn(knex, { ...COLUMN, ...IMPATIENT, retryForMs: 0 })).rejects.toThrow(
      /No connection to the database: the server has not answered for \d s/,
    );
  });

  test('a connection that goes dead is replaced, and the locks that it held are freed', async () => {
    const { db, knex } = await setUp(/UPDATE .*colcodec_ranges/, 'old');
    const result = await collect((all) => library.encodeColumn(knex, all), { ...COLUMN, ...IMPATIENT });
    expect(result).toMatchObject({ status: 'done', converted: 3 });
    expect(result.notices.map(({ message }) => message).join()).toContain('has not answered');
    expect(await db.values()).toEqual(['YQ==', 'Yg==', 'Yw==']);
  });

  test('a statement that the server is working on may outlast the timeout, also with a pool of one', async () => {
    const { db } = await setUp(/never/);
    const knex = await db.connect({ pool: { min: 0, max: 1 } });
    const options = { table: 't', to: join(temporaryFolder(), 't.csv'), where: slowly(3.5), retryForMs: 0 };
    expect(await library.exportTable(knex, { ...options, serverTimeoutMs: 2500 })).toMatchObject({
      exported: 3,
    });
  });

  test('the time limit ends a statement that goes on and on, on the server too', async () => {
    const { db } = await setUp(/never/);
    const options = { table: 't', to: join(temporaryFolder(), 't.csv'), where: slowly(600) };
    expect(await library.exportTable(db.knex, { ...options, ...IMPATIENT, maxRuntimeMs: 500 })).toMatchObject(
      {
        status: 'stopped',
      },
    );
    await waitUntil('the statement to end', async () => (await running(db)).length === 0, 10);
  });

  test("a process that hangs does not keep its batch's locks", async () => {
    const { db, proxy, state } = await setUp(/UPDATE .*colcodec_ranges/);
    const flags = ['--table', 't', '--column', 'v', '--server-timeout', '2s'];
    const { child } = startCli(['encode', ...flags, '--url', proxy.url]);
    await waitUntil('the first batch', async () => state.isFrozen);
    child.kill('SIGKILL');
    expect(await db.encode({ retryForMs: 20_000 })).toMatchObject({ status: 'done', converted: 3 });
  });

  const ENDINGS = [
    ['the time limit', ['--max-runtime', '3s'], 4],
    ['SIGTERM', [], 143],
  ];
  test.runIf(IS_LONG || server.mariadb).each(IS_LONG ? ENDINGS : ENDINGS.slice(1))(
    '%s ends a run whose source hangs, with metrics, and the next run is not held up',
    async (_, flags, code) => {
      const { db, proxy, state } = await setUp(/CASE WHEN .*length/i);
      const target = await freshDatabase(server);
      const [job, metrics] = ['job.yaml', 'job.prom'].map((name) => join(temporaryFolder(), name));
      writeFileSync(job, 'name: job\nsource: ${S}\ntarget: ${T}\ninclude: t\n');
      const run = (url, more = []) =>
        startCli(['run', job, '--metrics-file', metrics, ...more], { env: { S: url, T: target.url } });
      const { child, ended } = run(proxy.url, flags);
      await waitUntil('the first read', async () => state.isFrozen);
      if (code === 143) child.kill('SIGTERM');
      expect(await ended).toMatchObject({ code, stderr: expect.stringContaining('the source') });
      expect(readFileSync(metrics, 'utf8')).toContain(`colcodec_run_exit_code{name="job"} ${code}`);
      expect(await run(db.url).ended).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/wait/i) });
      expect(await target.values()).toEqual(['a', 'b', 'c']);
    },
  );

  test.runIf(IS_LONG).each([
    ['encode', ['--table', 't', '--column', 'v'], /UPDATE .*colcodec_ranges/],
    ['encode', ['--table', 't', '--column', 'v'], /create table/i],
    [
      'swap start',
      ['--table', 't', '--column', 'v', '--direction', 'encode'],
      /TRIGGER colcodec|TRIGGER .colcodec/,
    ],
    ['scan', [], /COUNT/i],
    ['parity', [], /base64/i],
    ['status', [], /colcodec_migrations/],
    ['status', [], /START TRANSACTION/],
    ['export', ['--table', 't', '--to', '-', '--format', 'csv'], /CASE WHEN .*length/i],
  ])('SIGTERM ends %s %j while the server hangs at %s', async (command, flags, pattern) => {
    const { proxy, state } = await setUp(pattern);
    const { child, ended } = startCli([...command.split(' '), ...flags, '--url', proxy.url]);
    await waitUntil('the server to hang', async () => state.isFrozen, 20);
    child.kill('SIGTERM');
    await waitUntil('the command to end', async () => child.exitCode !== null, 15);
    expect(await ended).toMatchObject({ code: 143 });
  });
}, ordinary);
