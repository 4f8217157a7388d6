import { expect, inject, onTestFinished, test } from 'vitest';
import { startPgpool } from '../../../scripts/servers/pgpool.js';
import { startPrivate, startReplica } from '../../../scripts/servers/private.js';
import { queryOnce, waitUntil, withUrl } from '../../../scripts/servers/server.js';
import { cli, mariadbProgram } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { splitting } from '../../support/stand-ins.js';

/** `t` is to have one row, which the replica lacks. */
async function expectToSeePrimary(url, primaryUrl) {
  expect(await queryOnce(url, 'SELECT * FROM t')).toEqual([]);
  const run = async (...args) => {
    const { json } = await cli([...args, '--url', url, '--json'], { env: { HOME: temporaryFolder() } });
    const [{ v }] = await queryOnce(primaryUrl, 'SELECT v FROM t');
    return [json.status, String(v)];
  };
  const decode = ['decode', '--table', 't', '--column', 'v'];
  expect(await run(...decode)).toEqual(['done', 'Y2F0']);
  expect(await run(...decode)).toEqual(['done', 'Y2F0']);
  expect(await run('undo', '--job', '1')).toEqual(['done', 'WTJGMA==']);
  await run('swap', 'start', '--table', 't', '--column', 'v', '--direction', 'decode');
  expect(await run('swap', 'complete', '--job', '2')).toEqual(['done', 'Y2F0']);
}

test.runIf(mariadbProgram)(
  'behind a read/write splitter whose replica is stuck, every command sees the primary',
  async () => {
    const primary = await startPrivate('mariadb', mariadbProgram, ['--log-bin=binlog', '--server-id=1']);
    onTestFinished(() => primary.stop());
    const replica = await startReplica(primary, mariadbProgram);
    onTestFinished(() => replica.stop());
    for (const statement of [
      'SET GLOBAL log_bin_trust_function_creators = 1',
      'CREATE DATABASE shop',
      "CREATE USER app@'127.0.0.1'",
      "GRANT ALL ON shop.* TO app@'127.0.0.1'",
      'CREATE TABLE shop.t (id INT PRIMARY KEY, v TEXT)',
    ])
      await queryOnce(primary.url, statement);
    await waitUntil('the table to reach the replica', () => queryOnce(replica.url, 'SELECT * FROM shop.t'));
    await queryOnce(replica.url, 'STOP SLAVE');
    await queryOnce(primary.url, "INSERT INTO shop.t VALUES (1, 'WTJGMA==')");

    const direct = withUrl(primary.url, { username: 'app', password: '', pathname: 'shop' });
    const byTextAlone = await splitting(direct, replica.url, { followsTransactions: false });
    expect(await cli(['status', '--url', byTextAlone], { env: { HOME: temporaryFolder() } })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("sends one transaction's statements to several servers"),
    });

    const url = await splitting(direct, replica.url);
    await expectToSeePrimary(url, withUrl(primary.url, { pathname: 'shop' }));
  },
);

test.runIf(inject('binaries').postgres && inject('pgpool'))(
  'behind Pgpool-II, whose standby is stuck, every command sees the primary',
  async () => {
    const { postgres } = inject('binaries');
    const primary = await startPrivate('postgres', postgres);
    onTestFinished(() => primary.stop());
    await queryOnce(primary.url, 'CREATE TABLE t (id INT PRIMARY KEY, v text)');
    const standby = await startReplica(primary, postgres);
    onTestFinished(() => standby.stop());
    const pgpool = await startPgpool(inject('pgpool'), primary.url, standby.url);
    onTestFinished(() => pgpool.stop());
    await queryOnce(standby.url, 'SELECT pg_wal_replay_pause()');
    await waitUntil(
      'the pause',
      async () => (await queryOnce(standby.url, 'SELECT pg_is_wal_replay_paused() AS yes'))[0].yes,
    );
    await queryOnce(primary.url, "INSERT INTO t VALUES (1, 'WTJGMA==')");
    await expectToSeePrimary(pgpool.url, primary.url);
  },
);
