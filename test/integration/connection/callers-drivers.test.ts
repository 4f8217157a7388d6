/** The library on a Knex instance that an application has made. The matrix runs this with old and new drivers. */
import { setTimeout as delay } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openAsApplication, query } from '../../../scripts/servers/server.js';
import { copyTables, decodeColumn, encodeColumn, listJobs, undoJob, verifyCopy } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, networked } from '../../support/databases.js';
import { changing } from '../../support/stand-ins.js';

const cells = { table: 't', column: 'v' };
const WORDS = ['café', 'naïve', 'Zoë', '😀', 'plain', 'last'];

function applicationOn(url, config) {
  const knex = openAsApplication(url, { pool: { min: 1, max: 1 }, ...config });
  onTestFinished(() => knex.destroy());
  return knex;
}

eachServer((server) => {
  test.each(server.mariadb ? ['utf8mb4', 'utf8', 'latin1'] : ['UTF8'])(
    'each row keeps its own bytes, and undo restores them, on a connection in %s',
    async (charset) => {
      const db = await freshDatabase(server);
      await db.table(db.text, WORDS.map(base64), 'größe INT');
      const knex = applicationOn(
        db.url,
        server.mariadb && { connection: { uri: db.url, charset, multipleStatements: true } },
      );
      const ownStatement = () => query(knex, `SELECT ${server.mariadb ? "HEX('é')" : "'é'"} AS v`);
      const before = await ownStatement();
      const { job } = await decodeColumn(knex, { ...cells, where: 'größe IS NULL' });
      expect(await db.values()).toEqual(WORDS);
      await undoJob(knex, { job });
      expect([await db.values(), await ownStatement()]).toEqual([WORDS.map(base64), before]);
    },
  );

  test.runIf(server.since('10.2.7', '5.7.8')).each(['', 'PRIMARY KEY'])(
    'a JSON column is copied as its text: id INT %s',
    async (key) => {
      const db = await freshDatabase(server);
      const checked = server.mysql ? 'JSON' : 'VARBINARY(20) CHECK (json_valid(b))';
      await db.sql(
        `CREATE TABLE s (id INT ${key}, v JSON, b ${checked})`,
        ...['null', '"42"', '1.50', '[1]', '"é"'].map(
          (text, id) => `INSERT INTO s VALUES (${id}, '${text}', '${text}')`,
        ),
      );
      const job = { name: 'job', tables: [{ from: 's', to: 't', ...(!key && { mode: 'replace' }) }] };
      const ends = [applicationOn(db.url), applicationOn(db.url)];
      await copyTables(...ends, job);
      const rows = (table) =>
        db.sql(`SELECT HEX(CAST(v AS CHAR)), HEX(CAST(b AS CHAR)) FROM ${table} ORDER BY id`);
      expect(await rows('t')).toEqual(await rows('s'));
      await db.sql("UPDATE t SET v = '42' WHERE id = 1");
      expect((await verifyCopy(...ends, job)).mismatches).toBeGreaterThan(0);
    },
  );

  test('a setting of the fast paths that is neither on nor off is refused', async () => {
    const db = await freshDatabase(server);
    vi.stubEnv('COLCODEC_FAST_PATHS', 'no');
    onTestFinished(() => vi.unstubAllEnvs());
    await expect(listJobs(db.knex)).rejects.toThrow('COLCODEC_FAST_PATHS must be on or off');
  });

  if (!server.postgres) return;

  test.skipIf(server.pooled)(
    'a notification that arrives in two pieces reaches the application',
    async () => {
      const db = await freshDatabase(server);
      await db.table('text', WORDS);
      // The rest of the notification is held back until the server has more to say.
      let rest = Buffer.alloc(0);
      const url = await changing(db.url, 'from', (data, pass) => {
        const cut = data.includes('news') ? data.indexOf('news') : data.length;
        pass(Buffer.concat([rest, data.subarray(0, cut)]));
        rest = data.subarray(cut);
      });
      const heard = [];
      const afterCreate = (client, done) =>
        client
          .on('notification', ({ payload }) => heard.push(payload))
          .query('LISTEN app', (error) => done(error));
      const knex = applicationOn(url, { pool: { min: 1, max: 1, afterCreate } });
      await query(knex, 'SELECT 1');
      await db.sql("NOTIFY app, 'news'");
      while (rest.length === 0) await delay(5);
      await encodeColumn(knex, cells);
      expect([heard, await db.values()]).toEqual([['news'], WORDS.map(base64)]);
    },
  );

  test('a socket that cannot cork works, and every query that a tracer sees begin also ends', async () => {
    const db = await freshDatabase(server);
    await db.table('text', WORDS);
    const spans = { begun: 0, ended: 0 };
    const afterCreate = (client, done) => {
      Object.assign(client.connection.stream, { cork: undefined, uncork: undefined });
      const send = client.query.bind(client);
      client.query = (...args) => {
        spans.begun++;
        const end = () => spans.ended++;
        const callback = args.at(-1);
        if (typeof callback === 'function')
          return send(...args.slice(0, -1), (...answer) => (end(), callback(...answer)));
        const result = send(...args);
        result?.then?.(end, end);
        return result;
      };
      done();
    };
    const knex = applicationOn(db.url, { pool: { min: 1, max: 1, afterCreate } });
    await encodeColumn(knex, cells);
    expect(await knex('t').orderBy('id').pluck('v')).toEqual(WORDS.map(base64));
    expect(spans.begun).toBeGreaterThan(20);
    expect(spans.ended).toBe(spans.begun);
  });
}, networked);
