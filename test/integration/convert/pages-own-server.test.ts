import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test } from 'vitest';
import { startPrivate, startReplica } from '../../../scripts/servers/private.js';
import {
  createDatabase,
  open,
  query,
  queryOnce,
  waitUntil,
  withUrl,
} from '../../../scripts/servers/server.js';
import { TestDatabase } from '../../support/databases.js';

const binary = inject('binaries').mariadb;

describe.runIf(binary)('pages on a MariaDB of its own, with a STATEMENT binary log', () => {
  let primary;
  beforeAll(async () => {
    primary = await startPrivate('mariadb', binary, [
      '--log-bin=binlog',
      '--server-id=1',
      '--binlog-format=STATEMENT',
    ]);
  });
  afterAll(() => primary.stop());

  async function database() {
    const { url, name } = await createDatabase(primary.url);
    const db = new TestDatabase({ mariadb: true }, await open(url), url, name);
    onTestFinished(() => db.knex.destroy());
    return db;
  }

  test('a replica finds the same rows by their hashes, and converts the same cells on the server', async () => {
    const server = await startReplica(primary, binary);
    onTestFinished(() => server.stop());
    const db = await database();
    await db.sql(
      'CREATE TABLE t (a VARCHAR(9) CHARACTER SET latin1, id VARBINARY(4), v BLOB, PRIMARY KEY (a, id))',
    );
    const rows = Array.from({ length: 400 }, (_, i) => ({
      a: `é\\'${i % 3}`,
      id: Buffer.from([0xff, i & 255, i >> 8]),
      v: i % 97 === 96 ? '!' : Buffer.from([0x5c, 0x27, 0, 0xfe, i & 255]).toString('base64'),
    }));
    await db.insert('t', rows);
    await db.decode({ into: 'd', onServer: true, batchRows: 40 });
    await db.decode();
    await db.sql('CREATE TABLE finished (id INT)');

    const url = withUrl(server.url, { pathname: db.name });
    await waitUntil('the replica', () => queryOnce(url, 'SELECT * FROM finished'));
    const all = 'SELECT HEX(a), HEX(id), HEX(v), HEX(d) FROM t ORDER BY a, id';
    expect(await queryOnce(url, all)).toEqual(await db.sql(all));
    expect(await queryOnce(url, "SELECT 1 FROM t WHERE v = d AND HEX(v) LIKE '5C2700FE__'")).toHaveLength(
      396,
    );
  });

  test('one prepared statement for each worker is enough', async () => {
    const db = await database();
    await db.table('TEXT', Array(1600).fill('Y2F0'));
    await query(db.knex, 'SET GLOBAL max_prepared_stmt_count = 4');
    expect(await db.decode({ batchRows: 50, workers: 4 })).toMatchObject({ converted: 1600 });
    expect(new Set(await db.values())).toEqual(new Set(['cat']));
  });
});
