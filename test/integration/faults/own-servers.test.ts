import { expect, onTestFinished, test } from 'vitest';
import { Cluster } from '../../../scripts/faults/cluster/cluster.js';
import { listenInFront } from '../../../scripts/faults/proxy.js';
import { playInPlace } from '../../../scripts/faults/rounds/convert.js';
import { playRound } from '../../../scripts/faults/rounds/round.js';
import { FAULTS } from '../../../scripts/faults/schedule.js';
import { catchUp, startPrivate, startReplica } from '../../../scripts/servers/private.js';
import { open, query, queryOnce, waitUntil, withUrl } from '../../../scripts/servers/server.js';
import { completeSwap, copyTables, startSwap, undoJob } from '../../../src/index.js';
import { base64, eachProgram, stopAfterTest, TestDatabase } from '../../support/databases.js';

async function withReplica(family, binary, format = 'STATEMENT') {
  const primary = await stopAfterTest(
    startPrivate(
      family,
      binary,
      family === 'mariadb' ? ['--log-bin=binlog', '--server-id=1', `--binlog-format=${format}`] : [],
    ),
  );
  await queryOnce(primary.url, 'CREATE DATABASE shop');
  const replica = await stopAfterTest(startReplica(primary, binary));
  const url = withUrl(primary.url, { pathname: 'shop' });
  const db = new TestDatabase({ mariadb: family === 'mariadb' }, await open(url), url);
  onTestFinished(() => db.knex.destroy());
  return { db, primary, replica: await db.connect({}, replica.url), replicaUrl: replica.url };
}

eachProgram('a %s server of its own', (family, binary) => {
  test('the short form of the fault suite', async () => {
    const server = await stopAfterTest(Cluster.start(family, binary));
    const [seen, lossy] = [new Set(), new Set()];
    const struck = (fault, { lostCommits }) => {
      seen.add(fault);
      if (lostCommits) lossy.add(fault);
    };
    const faults = FAULTS.slice(0, 6);
    // A server may flush its log unasked, and a crash then loses nothing.
    for (let rounds = 0; rounds < 3 && lossy.size < 2; rounds++)
      expect(await playRound(playInPlace, { server, seed: 3, faults, struck })).toBe(4000);
    expect(seen).toEqual(new Set(FAULTS));
    expect(lossy).toEqual(new Set(['failover to a lagging replica', 'crash with unflushed commits']));
  });

  test('it pauses while a replica lags, and says why', async () => {
    const { db, primary, replica, replicaUrl } = await withReplica(family, binary);
    await db.table('TEXT', ['cat']);
    await waitUntil(
      'the replica',
      async () =>
        (await queryOnce(withUrl(replicaUrl, { pathname: 'shop' }), 'SELECT * FROM t')).length === 1,
    );
    // A lock on MariaDB's replica holds up its applier, which goes on reporting its lag.
    const holder = await db.connect({ pool: { min: 1, max: 1 } }, replicaUrl);
    const [hold, release] =
      family === 'mariadb'
        ? ['LOCK TABLES shop.t READ', 'UNLOCK TABLES']
        : ['SELECT pg_wal_replay_pause()', 'SELECT pg_wal_replay_resume()'];
    await query(holder, hold);
    await db.insert('t', [{ id: 2, v: 'dog' }]);
    await new Promise((resolve) => setTimeout(resolve, 2500));

    const args = [
      'encode',
      '--table',
      't',
      '--column',
      'v',
      '--replica',
      replicaUrl,
      '--max-lag',
      '1s',
      '--max-runtime',
      '1s',
    ];
    expect(await db.cli(args)).toMatchObject({
      code: 4,
      stderr: expect.stringMatching(/Paused: replica 1 is \d+ s behind, over the limit of 1 s/),
    });
    expect(await db.values()).toEqual(['cat', 'dog']);
    const onNotice = ({ code }) => code === 'PAUSED' && void query(holder, release);
    expect(await db.encode({ replicas: [replica], maxLagMs: 1000, onNotice })).toMatchObject({
      status: 'done',
      converted: 2,
    });
    await expect(db.decode({ replicas: [await db.connect({}, primary.url)] })).rejects.toThrow(
      'not a replica',
    );
  });

  test.each(['stops answering', 'is lost'])('a replace goes on when a replica %s part way', async (fault) => {
    const { db, primary, replicaUrl } = await withReplica(family, binary, 'ROW');
    await db.sql('CREATE TABLE t (n INT)', 'INSERT INTO t VALUES (1), (2), (3), (4)');
    await queryOnce(primary.url, 'CREATE DATABASE copy');
    const target = await db.connect({}, withUrl(primary.url, { pathname: 'copy' }));
    let isBroken = false;
    const proxy = await listenInFront(replicaUrl, (client, upstream, cut) => {
      upstream.pipe(client);
      client.on('data', (data) => {
        if (!isBroken) upstream.write(data);
        else if (fault === 'is lost') cut();
      });
    });
    const replica = await db.connect({}, proxy.url);
    onTestFinished(() => proxy.close());
    await catchUp(primary.url, replicaUrl);

    const notices = [];
    const result = await copyTables(db.knex, target, {
      ...{ name: 'job', include: 't', sleepMs: 1100, replicas: [replica], retryForMs: 0 },
      onProgress: ({ rows }) => (isBroken ||= rows > 0),
      onNotice: ({ message }) => notices.push(message),
    });
    expect(result).toMatchObject({ status: 'done', copied: 4 });
    expect(notices).toContain('Paused: replica 1 cannot be reached.');
  });

  test.runIf(binary && family === 'mariadb').each(['STATEMENT', 'ROW'])(
    'a replica ends up identical, with a binary log in %s format',
    async (format) => {
      const { db, primary, replica, replicaUrl } = await withReplica(family, binary, format);
      const values = Array.from({ length: 900 }, (_, i) =>
        i % 100 ? base64(Buffer.from([i & 255, 0x5c, 0x27, 0, 0xff, i >> 8])) : 'bad!',
      );
      await db.table('LONGBLOB', values, 'w LONGTEXT, ts TIMESTAMP NULL ON UPDATE CURRENT_TIMESTAMP');
      await db.sql(
        'DELETE FROM t WHERE id % 7 = 0 AND id > 500',
        'CREATE TABLE k (id VARCHAR(9) CHARACTER SET latin1 PRIMARY KEY, v TEXT)',
        "INSERT INTO k VALUES ('é', 'cat'), ('a\\\\', 'dog')",
      );
      await db.encode({ table: 'k' });
      // Bytes must reach the replica as bytes, whatever character set they would pass for.
      await db.sql(
        'CREATE TABLE c (id INT PRIMARY KEY, a TEXT CHARACTER SET latin1, b TEXT CHARACTER SET utf16, c BLOB)',
        "INSERT INTO c VALUES (1, 'w6k=', 'AOk=', '6Q=='), (2, '6Q==', 'MEI=', '8Ccn'), (3, '6Vwn', 'AEE=', '6Vwn')",
      );
      await db.decode({ table: 'c', column: ['a', 'b', 'c'] });
      await db.decode({ onBadRow: 'null', batchRows: 70 });
      await db.encode({ into: 'w' });
      await undoJob(db.knex, { job: 3 });
      await db.decode({ where: 'id % 2 = 0' });
      const { job } = await startSwap(db.knex, { table: 't', column: 'w', direction: 'decode' });
      await db.sql(
        "UPDATE t SET w = 'Y2F0' WHERE id < 9",
        'UPDATE t SET id = 5000 WHERE id = 9',
        "INSERT INTO t (id, w) VALUES (6000, 'ZG9n')",
      );
      await completeSwap(db.knex, { job });

      await catchUp(primary.url, replicaUrl);
      for (const table of await db.tables()) {
        const dump = `SELECT * FROM shop.${table} ORDER BY 1, 2`;
        expect(await query(replica, dump), table).toEqual(await db.sql(dump));
      }
      expect((await db.values('w')).at(-1)).toBe('dog');
    },
  );
});
