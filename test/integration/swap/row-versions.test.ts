/** The exchange on a MySQL that adds columns instantly, and the tables that 0.2.0 left at risk. */
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../../scripts/faults/proxy.js';
import { catchUp, startPrivate, startReplica } from '../../../scripts/servers/private.js';
import { createDatabase, open, queryOnce, withUrl } from '../../../scripts/servers/server.js';
import { completeSwap, copyTables, exportTable, forgetJob, listJobs, startSwap } from '../../../src/index.js';
import { eachServer, freshDatabase, stopAfterTest, TestDatabase } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { complete, HEX, indexes, leftovers, messages } from '../../support/swaps.js';

const SWAP = { ...HEX, type: 'binary(3)' };

eachServer(
  (server) => {
    test('cut off between its two statements, the exchange takes writes, and is finished by a second run', async () => {
      const db = await freshDatabase(server);
      await db.table('CHAR(6) NOT NULL', ['636174'], 'KEY by_v (v)');
      await startSwap(db.knex, SWAP);
      let isCut = false;
      const proxy = await startProxy(db.url, (packet) => {
        isCut ||= packet.includes('DROP INDEX `by_v`');
        return isCut ? 'before' : 'pass';
      });
      onTestFinished(() => proxy.close());
      const cutOff = completeSwap(await db.connect({}, proxy.url), { job: 1, retryForMs: 0 });
      await expect(cutOff).rejects.toMatchObject({ code: 'CONNECTION' });

      await db.sql("INSERT INTO t (id, v) VALUES (2, 'dog'), (3, 'ant')");
      expect(await complete(db)).toMatchObject({ phase: 'done' });
      await db.sql('ALTER TABLE t ADD another INT');
      expect([await db.values(), await indexes(db), await leftovers(db)]).toEqual([
        ['cat', 'dog', 'ant'],
        ['KEY `by_v` (`v`)'],
        ['colcodec_1_old'],
      ]);
    });

    test('a unique index is exchanged in one statement, after a rebuild that start announces', async () => {
      const db = await freshDatabase(server);
      await db.sql('CREATE TABLE `é t` (id INT PRIMARY KEY, v CHAR(6) UNIQUE, z INT)');
      await db.sql("INSERT INTO `é t` VALUES (1, '636174', 7)");
      expect(messages(await db.run(startSwap, { ...SWAP, table: 'é t' }))).toContain(
        'rebuilds é t before the exchange',
      );
      const exchanges = [];
      const proxy = await startProxy(
        db.url,
        (packet) => (packet.includes(' CHANGE ') && exchanges.push(packet), 'pass'),
      );
      onTestFinished(() => proxy.close());
      await completeSwap(await db.connect({}, proxy.url), { job: 1 });
      expect(exchanges).toEqual([expect.stringContaining('RENAME INDEX')]);
      expect(await db.sql('ALTER TABLE `é t` ADD another INT', 'SELECT HEX(v) AS v, z FROM `é t`')).toEqual([
        { v: '636174', z: 7 },
      ]);
    });

    test.runIf(server.binary)(
      "a replica stays whole, also if its rows have versions that the primary's have not",
      async () => {
        const primary = await stopAfterTest(startPrivate('mariadb', server.binary, ['--server-id=1']));
        const replica = await stopAfterTest(startReplica(primary, server.binary));
        const { url, name } = await createDatabase(primary.url);
        const db = new TestDatabase(server, await open(url), url);
        onTestFinished(() => db.knex.destroy());
        const tables = { plain: 'KEY', single: 'UNIQUE' };
        for (const [table, index] of Object.entries(tables)) {
          await db.sql(`CREATE TABLE ${table} (id INT PRIMARY KEY, v CHAR(6), z INT, ${index} (v))`);
          await db.sql(`INSERT INTO ${table} VALUES (1, '636174', 7)`);
          const { job } = await startSwap(db.knex, { ...SWAP, table });
          await db.sql(`OPTIMIZE LOCAL TABLE ${table}`);
          await complete(db, { job });
        }
        const onReplica = (text) => queryOnce(withUrl(replica.url, { pathname: name }), text);
        await catchUp(primary.url, replica.url);
        await replica.crash();
        for (const table of Object.keys(tables))
          expect(await onReplica(`SELECT HEX(v) AS v, z FROM ${table}`)).toEqual([{ v: '636174', z: 7 }]);
      },
    );

    test('a table that 0.2.0 swapped is warned of and not used, until the statement shown has been run', async () => {
      const db = await freshDatabase(server);
      await db.table('CHAR(6)', ['636174'], 'KEY (v)');
      await db.sql('CREATE TABLE other (id INT PRIMARY KEY, v TEXT)');
      await startSwap(db.knex, SWAP);
      await complete(db);
      const warnings = async () => (await db.cli(['status', '--json'])).warnings;
      expect(await warnings()).toEqual([]);
      // The ledger as 0.2.0 left it.
      await db.sql(`UPDATE colcodec_jobs SET spec = REPLACE(spec, ',"exchangesSoundly":true', '')`);

      const [{ code, message }] = await warnings();
      expect(code).toBe('NEEDS_REBUILD');
      expect(messages(await db.encode({ table: 'other' }))).toContain(message);
      const copy = (from, to) =>
        db.run((knex, all) => copyTables(knex, knex, { name: 'job', tables: [{ from, to }], ...all }));
      await db.sql('CREATE TABLE u (id INT PRIMARY KEY, v BINARY(3))');
      for (const use of [
        () => db.encode({ into: 'e' }),
        () => startSwap(db.knex, { ...HEX, direction: 'encode' }),
        () => forgetJob(db.knex, { job: 1 }),
        () => copy('u', 't'),
        () => copy('t', 'u'),
        () => exportTable(db.knex, { table: 't', to: join(temporaryFolder(), 't.csv') }),
      ])
        await expect(use()).rejects.toMatchObject({
          refused: true,
          message: expect.stringContaining(message),
        });
      if (server.owned) {
        const said = [];
        await listJobs(await db.connect({}, await db.account('SELECT')), {
          onNotice: (notice) => said.push(notice.message),
        });
        expect(said).toEqual([expect.stringContaining('grant PROCESS')]);
      }

      // InnoDB spells this name in a way of its own.
      await db.sql('RENAME TABLE t TO aux');
      const [{ message: renamed }] = await warnings();
      await db.sql(/ALTER TABLE .*`aux` FORCE$/.exec(renamed)[0], 'RENAME TABLE aux TO t');
      expect(await db.encode({ into: 'e' })).toMatchObject({ converted: 1 });
      expect([await warnings(), await db.values('e')]).toEqual([[], ['Y2F0']]);
    });
  },
  (server) => server.since(undefined, '8.0.12'),
);
