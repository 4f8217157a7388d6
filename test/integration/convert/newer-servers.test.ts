/** What only recent releases of the servers have. */
import { randomUUID } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { startPrivate } from '../../../scripts/servers/private.js';
import { createDatabase, open, queryOnce, waitUntil } from '../../../scripts/servers/server.js';
import { startSwap } from '../../../src/index.js';
import { eachServer, freshDatabase, ordinary, TestDatabase } from '../../support/databases.js';
import { rowsOf, setUp } from '../../support/copies.js';
import { DECODE } from '../../support/swaps.js';

eachServer((server) => {
  test.runIf(server.postgres && parseInt(server.version.split(' ')[1]) >= 18)(
    'a foreign key that is not enforced neither keeps a row from being deleted nor counts as a side effect',
    async () => {
      const { target, run } = await setUp(server, server, {
        both: [
          'CREATE TABLE t (id INT PRIMARY KEY, v text UNIQUE)',
          "INSERT INTO t VALUES (1, 'a'), (2, 'b')",
        ],
        target: [
          "INSERT INTO t VALUES (3, 'c')",
          'CREATE TABLE child (v text REFERENCES t (v) ON UPDATE CASCADE NOT ENFORCED)',
          "INSERT INTO child VALUES ('c')",
        ],
      });
      await run({ defaults: { deletes: 'follow' } });
      await target.encode();
      expect([await rowsOf(target, 't'), await rowsOf(target, 'child')]).toEqual([
        ['1 YQ==', '2 Yg=='],
        ['c'],
      ]);
    },
  );

  test.runIf(server.since('12.0'))('a trigger on several events is a side effect', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.trigger('shout', 'BEFORE INSERT OR UPDATE', 'SET NEW.v = UPPER(NEW.v)');
    await expect(db.encode()).rejects.toMatchObject({ code: 'SIDE_EFFECTS' });
  });

  test.runIf(server.mysql && server.binary)(
    "on a replication group's only primary, a swap is refused at its start, and --into works",
    async () => {
      const member = await startPrivate('mariadb', server.binary, [
        ...['--gtid-mode=ON', '--enforce-gtid-consistency', '--report-host=127.0.0.1'],
        '--plugin-load-add=group_replication.so',
        '--group-replication-start-on-boot=OFF',
        '--group-replication-bootstrap-group=ON',
        '--group-replication-ip-allowlist=127.0.0.1',
        '--group-replication-communication-stack=MYSQL',
        `--group-replication-group-name=${randomUUID()}`,
      ]);
      onTestFinished(() => member.stop());
      const { port, username, password } = new URL(member.url);
      // With this stack the group talks through the server's own port, which is on loopback.
      await queryOnce(member.url, `SET GLOBAL group_replication_local_address = '127.0.0.1:${port}'`);
      await queryOnce(member.url, `START GROUP_REPLICATION USER = '${username}', PASSWORD = '${password}'`);
      await waitUntil('the member to take writes', () => queryOnce(member.url, 'CREATE DATABASE first'));
      const { url } = await createDatabase(member.url);
      const db = new TestDatabase(server, await open(url), url);
      onTestFinished(() => db.knex.destroy());
      await db.table('TEXT', ['Y2F0']);

      await expect(startSwap(db.knex, DECODE)).rejects.toThrow('member of a replication group');
      expect(await db.tables()).toEqual(['t']);
      await db.decode({ into: 'd' });
      expect(await db.values('d')).toEqual(['cat']);
    },
  );
}, ordinary);
