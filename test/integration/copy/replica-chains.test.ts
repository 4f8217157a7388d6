/** A copy whose source is a replica of a replica. */
import { expect, test } from 'vitest';
import { catchUp, startPrivate, startReplica } from '../../../scripts/servers/private.js';
import { open, queryOnce, waitUntil, withUrl } from '../../../scripts/servers/server.js';
import { copyTables } from '../../../src/index.js';
import { eachServer, ordinary, stopAfterTest } from '../../support/databases.js';

const inShop = ({ url }) => withUrl(url, { pathname: 'shop' });

async function run(from, to) {
  const [source, target] = [await open(inShop(from)), await open(inShop(to))];
  const job = { name: 'job', tables: [{ from: 't', columns: { v: { encode: 'hex' } } }] };
  return copyTables(source, target, job).finally(() => Promise.all([source.destroy(), target.destroy()]));
}

eachServer(
  (server) => {
    /** A primary with an empty `shop.t`, and a replica that can feed another. Each such pair has the same server ids. */
    async function startPair() {
      const primary = await stopAfterTest(
        startPrivate('mariadb', server.binary, ['--log-bin=binlog', '--server-id=1']),
      );
      const relays = server.mysql ? [] : ['--log-bin=binlog', '--log-slave-updates'];
      const replica = await stopAfterTest(startReplica(primary, server.binary, relays));
      await queryOnce(primary.url, 'CREATE DATABASE shop');
      await queryOnce(inShop(primary), 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
      await catchUp(primary.url, replica.url);
      return [primary, replica];
    }

    test('a table is not copied onto itself through a chain, and the advice is safe either way', async () => {
      const [top, middle] = await startPair();
      const end = await stopAfterTest(startReplica(middle, server.binary, ['--server-id=3']));
      await queryOnce(inShop(top), "INSERT INTO t VALUES (1, 'cat')");
      await catchUp(top.url, end.url);
      await expect(run(end, top)).rejects.toThrow('t would be copied onto itself');
      await expect(run(top, top)).rejects.toThrow('t would be copied onto itself');

      if (server.mysql) {
        // Without GTIDs, an unrelated server that feeds a replica looks the same.
        const [other] = await startPair();
        const [{ mode }] = await queryOnce(end.url, 'SELECT @@gtid_mode AS mode');
        if (mode !== 'ON') {
          await expect(run(end, other)).rejects.toThrow('run the job once with the primary at the top');
          await run(top, other);
        }
        await run(end, other);
        expect(await queryOnce(inShop(other), 'SELECT v FROM t')).toEqual([{ v: '636174' }]);
      } else {
        await queryOnce(middle.url, 'STOP SLAVE');
        // The primary notices that its replica has gone when it next has something to send.
        await waitUntil('the primary to feed no replica', async () => {
          await queryOnce(top.url, 'CREATE DATABASE IF NOT EXISTS shop');
          return (await queryOnce(top.url, "SHOW STATUS LIKE 'Slaves_connected'"))[0].Value === '0';
        });
        await expect(run(end, top)).rejects.toThrow('t would be copied onto itself');
      }
      expect(await queryOnce(inShop(top), 'SELECT v FROM t')).toEqual([{ v: 'cat' }]);
    });
  },
  (server) => ordinary(server) && server.mariadb && server.binary && !server.peerUrl,
);
