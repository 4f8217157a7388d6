/** Pages grow past their usual size only in a table whose ranges are longer than that. */
import { expect, test } from 'vitest';
import { eachServer, freshDatabase, ordinary } from '../../support/databases.js';

eachServer(
  (server) => {
    test('on the server, long pages convert every row, report a bad one, and are sampled as closely as others', async () => {
      const db = await freshDatabase(server);
      const digits = `(${Array.from({ length: 20 }, (_, i) => `SELECT ${i} AS n`).join(' UNION ALL ')})`;
      const id = 'a.n + 20 * b.n + 400 * c.n + 8000 * d.n';
      await db.sql(
        `CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40), d ${db.blob})`,
        `INSERT INTO t (id, v) SELECT ${id}, MD5(CONCAT(${id})) FROM ${digits} d, ${digits} c, ${digits} b, ${digits} a ORDER BY 1`,
        "UPDATE t SET v = '!' WHERE id = 100000",
        `ANALYZE ${server.mariadb ? 'TABLE' : ''} t`,
      );
      const { converted, warnings } = await db.decode({ into: 'd', onServer: true });
      expect([converted, warnings.map(({ key }) => key.id)]).toEqual([159_999, ['100000']]);
      const encoded = server.mariadb ? 'BINARY TO_BASE64(d)' : "encode(d, 'base64')";
      expect(await db.sql(`SELECT id FROM t WHERE d IS NULL OR ${encoded} <> v`)).toEqual([{ id: 100_000 }]);
      const [{ marks }] = await db.sql('SELECT COUNT(*) AS marks FROM colcodec_undo WHERE job_id < 0');
      expect(Number(marks)).toBeGreaterThan((16 * 160_000) / 3000);
    });
  },
  (server) => ordinary(server) && !server.mysql,
);
