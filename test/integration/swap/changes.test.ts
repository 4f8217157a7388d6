import { expect, test } from 'vitest';
import { abortSwap, startSwap } from '../../../src/index.js';
import { eachServer, freshDatabase } from '../../support/databases.js';
import { complete, HEX, indexes, leftovers } from '../../support/swaps.js';

/** What others do to a table's indexes, name and partitions during a swap. */
eachServer(
  (server) => {
    const options = { ...HEX, type: server.mariadb ? 'varbinary(20)' : undefined };
    const dropIndex = `DROP INDEX u${server.mariadb ? ' ON t' : ''}`;
    const abort = (db) => abortSwap(db.knex, { job: 1 });

    async function started(...before) {
      const db = await freshDatabase(server);
      await db.sql(
        'CREATE TABLE t (id INT PRIMARY KEY, g INT NOT NULL, v VARCHAR(40) NOT NULL)',
        "INSERT INTO t VALUES (1, 1, '61'), (2, 2, '61')",
        'CREATE UNIQUE INDEX u ON t (g, v)',
        ...before,
      );
      await startSwap(db.knex, options);
      return db;
    }

    test.each(['ready', 'exchanged'])(
      'abort refuses an exchanged table that was renamed, in the state %s',
      async (state) => {
        const db = await started();
        await complete(db);
        // As a kill after the exchange leaves it.
        await db.sql(`UPDATE colcodec_jobs SET state = '${state}'`, 'ALTER TABLE t RENAME TO renamed');
        await expect(abort(db)).rejects.toThrow('has exchanged the columns');
        await db.sql('ALTER TABLE renamed RENAME TO t');
        expect([(await complete(db)).phase, await db.values()]).toEqual(['done', ['a', 'a']]);
      },
    );

    test.each(['start', 'complete'])('%s drops the copy of a unique index that is gone', async (command) => {
      const db = await started();
      await db.sql(dropIndex);
      if (command === 'start') await startSwap(db.knex, options);
      await db.sql('UPDATE t SET g = 1', "INSERT INTO t (id, g, v) VALUES (3, 1, '61')");
      expect(await complete(db)).toMatchObject({ phase: 'done', rejected: 0 });
      expect([await db.values(), await indexes(db)]).toEqual([['a', 'a', 'a'], []]);
    });

    test('a rename of another column of a unique index fails no valid write', async () => {
      const db = await started();
      await db.sql(`ALTER TABLE t ${server.mariadb ? 'CHANGE g org INT NOT NULL' : 'RENAME g TO org'}`);
      await db.sql("UPDATE t SET v = '62' WHERE id = 1", 'UPDATE t SET org = 1 WHERE id = 2');
      await startSwap(db.knex, options);
      await complete(db);
      expect(await db.values()).toEqual(['b', 'a']);
    });

    test('a key that becomes text fails no write', async () => {
      const db = await started();
      await db.sql(
        `ALTER TABLE t ${server.mariadb ? 'MODIFY id VARCHAR(9) NOT NULL' : 'ALTER id TYPE text'}`,
      );
      await db.sql("INSERT INTO t (id, g, v) VALUES ('3a', 3, '62')");
      await startSwap(db.knex, options);
      await complete(db);
      expect(await db.values()).toEqual(['a', 'a', 'b']);
    });

    test("start follows a copy that has taken the table's name, and complete names the original", async () => {
      const db = await started();
      await db.sql(
        'ALTER TABLE t RENAME TO original',
        `CREATE TABLE t (LIKE original${server.postgres ? ' INCLUDING ALL' : ''})`,
        'INSERT INTO t (id, g, v) SELECT id, g, v FROM original',
      );
      await startSwap(db.knex, options);
      expect((await complete(db)).left).toEqual([
        expect.stringContaining('original has the column colcodec_1_new'),
      ]);
      expect(await db.values()).toEqual(['a', 'a']);
    });

    test('a second abort removes what a restore has brought back', async () => {
      const db = await started();
      await abort(db);
      await db.sql(
        'ALTER TABLE t ADD colcodec_1_new VARCHAR(9)',
        'CREATE UNIQUE INDEX colcodec_1_index_0 ON t (g, colcodec_1_new)',
      );
      expect([(await abort(db)).left, await leftovers(db)]).toEqual([[], []]);
    });

    test.runIf(server.postgres)('abort names a partition that was detached with the shadow', async () => {
      const db = await freshDatabase(server);
      await db.sql(
        'CREATE TABLE t (id INT PRIMARY KEY, v text) PARTITION BY LIST (id)',
        'CREATE TABLE t1 PARTITION OF t DEFAULT',
      );
      await startSwap(db.knex, options);
      await db.sql('ALTER TABLE t DETACH PARTITION t1');
      expect((await abort(db)).left).toEqual([expect.stringContaining('t1 has the column colcodec_1_new')]);
    });

    test.runIf(server.mariadb)(
      'abort gets past a foreign key on the copy of an index, and spares a view',
      async () => {
        const db = await started(
          'CREATE TABLE parent (id INT PRIMARY KEY)',
          'INSERT INTO parent VALUES (1), (2)',
          'ALTER TABLE t ADD FOREIGN KEY (g) REFERENCES parent (id)',
        );
        await db.sql(dropIndex, 'CREATE VIEW shown AS SELECT colcodec_1_new FROM t');
        expect((await abort(db)).left).toEqual([expect.stringContaining('stays, because of view shown')]);
        expect([await indexes(db), await db.knex('shown')]).toMatchObject([['KEY `g` (`g`)'], { length: 2 }]);
      },
    );
  },
  (server) => !server.embedded && !server.variant,
);
