import { expect, inject, onTestFinished, test } from 'vitest';
import { createAccount } from '../../scripts/servers/accounts.js';
import { startPrivate, startReplica } from '../../scripts/servers/private.js';
import { open, query, queryOnce, versionOf, waitUntil, withUrl } from '../../scripts/servers/server.js';
import { copyTables } from '../../src/index.js';

const binaries = Object.entries(inject('binaries')).filter(([, binary]) => binary);

test.each(binaries)(
  'case 75: a table is not copied from a %s replica onto itself',
  async (family, binary) => {
    const primary = await startPrivate(
      family,
      binary,
      family === 'mariadb' ? ['--log-bin=binlog', '--server-id=1'] : [],
    );
    onTestFinished(() => primary.stop());
    const replica = await startReplica(primary, binary);
    onTestFinished(() => replica.stop());
    await queryOnce(primary.url, 'CREATE DATABASE shop');
    const [targetUrl, sourceUrl] = [primary, replica].map(({ url }) => withUrl(url, { pathname: 'shop' }));
    await queryOnce(targetUrl, 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
    await queryOnce(targetUrl, "INSERT INTO t VALUES (1, 'cat')");
    await waitUntil(
      'the row to reach the replica',
      async () => (await queryOnce(sourceUrl, 'SELECT * FROM t')).length > 0,
    );
    const [source, target] = [await open(sourceUrl), await open(targetUrl)];
    onTestFinished(() => Promise.all([source.destroy(), target.destroy()]));

    const run = (to, from = source) =>
      copyTables(from, target, {
        name: 'job',
        tables: [{ from: 't', to, columns: { v: { encode: 'hex' } } }],
      });
    await expect(run()).rejects.toThrow(
      't would be copied onto itself, since the source is a replica of the target',
    );
    if ((await versionOf(sourceUrl)).startsWith('MySQL')) {
      await createAccount(sourceUrl, 'reader', 'pw', 'SELECT ON shop.*');
      const reader = await open(withUrl(sourceUrl, { username: 'reader', password: 'pw' }));
      await expect(run('t', reader).finally(() => reader.destroy())).rejects.toThrow(
        'grant REPLICATION CLIENT',
      );
    }
    expect(await run('u')).toMatchObject({ copied: 1 });
    expect(await query(target, 'SELECT t.v, u.v AS copy FROM t, u')).toEqual([{ v: 'cat', copy: '636174' }]);
  },
);
