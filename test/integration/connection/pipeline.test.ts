import { expect, test } from 'vitest';
import { query } from '../../../scripts/servers/server.js';
import { Database } from '../../../src/db/database.js';
import { allOf } from '../../../src/db/statement-queue.js';
import { raw, sql } from '../../../src/db/sql.js';
import { decodeColumn, undoJob } from '../../../src/index.js';
import { collect, eachServer, freshDatabase, networked } from '../../support/databases.js';

const insert = (id, v = 'x') => sql`INSERT INTO t VALUES (${id}, ${Buffer.from(v)})`;

eachServer((server) => {
  test('statements that are not waited for run in order, and the failure of one is that of all', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, []);
    const own = await Database.open(db.knex, { serverTimeoutMs: 30_000 });
    const texts = ["it's", 'a\\b', '\\', '?', '', 'é'];
    const found = await own.write(async (session) => {
      session.later(session.run(insert(1)));
      const counts = [session.number(raw('SELECT COUNT(*) FROM t')), session.run(insert(2))];
      return allOf([
        ...counts,
        ...texts.map((text) =>
          session.texts(sql`SELECT CONCAT(${text}${raw(server.postgres ? '::text' : '')})`),
        ),
      ]);
    });
    expect(found).toEqual([1, 1, ...texts.map((text) => [text])]);

    const doomed = own.write(async (session) => {
      for (const id of [3, 1, 4]) session.later(session.run(insert(id)));
    });
    await expect(doomed).rejects.toMatchObject({ failure: { code: 'CONSTRAINT' } });
    expect(await db.values()).toEqual(['x', 'x']);
  });

  test('once a savepoint could not be rolled back to, nothing commits, even if its error is caught', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, []);
    const own = await Database.open(db.knex, { serverTimeoutMs: 30_000 });
    const doomed = own.write(async (session) => {
      await session.run(insert(1));
      // This ends the transaction as a server does for a deadlock.
      const work = () => session.run(raw('ROLLBACK')).then(() => Promise.reject(new Error('take it back')));
      await session.savepoint(work).catch(() => {});
      await session.run(insert(2)).catch(() => {});
    });
    await expect(doomed).rejects.toMatchObject({ code: 'DATABASE' });
    expect(await db.values()).toEqual([]);
  });

  // A compressed connection to MariaDB takes one statement at a time, as MySQL's do.
  test.each(server.mariadb ? [{}, { compress: true }, { multipleStatements: true }] : [{}])(
    'a value that the server refuses, pages behind the read, is rejected alone: %j',
    async (option) => {
      const db = await freshDatabase(server);
      const values = Array.from({ length: 1500 }, (_, i) => btoa(`row ${i === 130 ? 3 : i}`));
      await db.table('VARCHAR(20)', values, 'd VARCHAR(20) UNIQUE');
      const knex = server.mariadb ? await db.connect({ connection: { uri: db.url, ...option } }) : db.knex;
      const options = { table: 't', column: 'v', into: 'd', workers: 1 };
      const result = await collect((all) => decodeColumn(knex, all), options);
      expect(result).toMatchObject({
        converted: 1499,
        warnings: [{ code: 'CONSTRAINT', key: { id: '131' } }],
      });
      expect(await db.values('d')).toEqual(values.map((value, i) => (i === 130 ? null : atob(value))));
    },
  );

  test('pages in flight keep their own bytes, whatever their sizes', async () => {
    const db = await freshDatabase(server);
    const values = Array.from({ length: 450 }, (_, i) =>
      `${i} `.repeat(i % 50 === 49 ? 30_000 : 1 + (i % 7) * 60),
    );
    await db.table(db.text, values);
    const { job } = await db.encode({ wrap: 0 });
    expect(await db.values()).toEqual(values.map(btoa));
    await db.run(undoJob, { job });
    expect(await db.values()).toEqual(values);
  });

  test.runIf(server.mariadb)(
    "the caller's connection keeps no statement, variable or way of sending",
    async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', Array(500).fill('Y2F0'));
      const knex = await db.connect({ pool: { min: 1, max: 1 } });
      await decodeColumn(knex, { table: 't', column: 'v', into: 'd', onServer: true });
      await decodeColumn(knex, { table: 't', column: 'v' });
      const status = await query(
        knex,
        "SHOW SESSION STATUS WHERE Variable_name IN ('Com_stmt_prepare', 'Com_stmt_close')",
      );
      expect(Number(status[0].Value)).toBeGreaterThan(0);
      expect(status[0].Value).toBe(status[1].Value);
      expect(await query(knex, 'SELECT @colcodec_before AS n')).toEqual([{ n: null }]);
      const connection = await knex.client.acquireConnection();
      await knex.client.releaseConnection(connection);
      expect([Boolean(connection.config.pipelining), Object.hasOwn(connection, '_canPipeline')]).toEqual([
        false,
        false,
      ]);
    },
  );
}, networked);
