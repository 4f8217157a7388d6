import { expect, onTestFinished, test } from 'vitest';
import { createDatabase, query, queryOnce } from '../../../scripts/servers/server.js';
import {
  decodeColumn,
  encodeColumn,
  listJobs,
  startSwap,
  undoJob,
  verifyColumn,
} from '../../../src/index.js';
import {
  collect,
  eachServer,
  freshDatabase,
  interruptAfter,
  networked,
  TestDatabase,
} from '../../support/databases.js';

const cells = { table: 't', column: 'v' };
const major = (server) => Number(/\d+/.exec(server.version));

/** A role that has a schema of its own, and may write `public.t`. */
async function tenant(db) {
  const url = await db.account('SELECT, UPDATE');
  const role = new URL(url).username;
  await db.sql(`CREATE SCHEMA AUTHORIZATION ${role}`);
  return { role, knex: await db.connect({}, url) };
}

eachServer(
  (server) => {
    const realPostgres = server.postgres && networked(server);

    test.runIf(realPostgres)('a second role is refused until it can read the ledger', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      const [first, second] = [await tenant(db), await tenant(db)];
      await encodeColumn(first.knex, cells);
      await expect(encodeColumn(second.knex, { ...cells, dryRun: true })).rejects.toThrow('GRANT');
      const error = await encodeColumn(second.knex, cells).catch((cause) => cause);
      expect(error).toMatchObject({
        refused: true,
        message: expect.stringContaining(`ON SCHEMA ${first.role}`),
      });
      await query(first.knex, /GRANT.*(?=\.$)/.exec(error.message)[0]);
      expect(await encodeColumn(second.knex, cells)).toMatchObject({ alreadyDone: true });
      expect(await db.values()).toEqual(['Y2F0']);
    });

    test.runIf(realPostgres)(
      'roles that share nothing keep a ledger each, and neither hides a job',
      async () => {
        const db = await freshDatabase(server);
        await db.table('TEXT', ['cat']);
        const [first, second] = [await tenant(db), await tenant(db)];
        for (const { knex } of [first, second]) {
          await query(
            knex,
            "CREATE TABLE own (id INT PRIMARY KEY, v TEXT DEFAULT 'dog'); INSERT INTO own VALUES (1)",
          );
          expect(await encodeColumn(knex, { table: 'own', column: 'v' })).toMatchObject({
            job: '1',
            converted: 1,
          });
        }
        await expect(encodeColumn(first.knex, cells)).rejects.toThrow(`ledger in schema ${second.role}`);
        for (const [{ role }, other] of [
          [first, second],
          [second, first],
        ])
          await db.sql(
            `GRANT USAGE ON SCHEMA ${role} TO ${other.role}`,
            `GRANT ALL ON ALL TABLES IN SCHEMA ${role} TO ${other.role}`,
          );
        await encodeColumn(first.knex, cells);
        expect(await encodeColumn(second.knex, cells)).toMatchObject({ alreadyDone: true });
        expect(await db.values()).toEqual(['Y2F0']);
      },
    );

    test.runIf(realPostgres)("a superuser does not put one tenant's job in another's ledger", async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      const [first, second] = [await tenant(db), await tenant(db)];
      for (const { knex } of [first, second])
        await query(knex, 'CREATE TABLE own (id INT PRIMARY KEY, v TEXT)');
      await encodeColumn(first.knex, { table: 'own', column: 'v' });
      await expect(db.encode({ schema: second.role, table: 'own' })).rejects.toThrow(
        `Run the command as ${second.role}`,
      );
    });

    test.skipIf(server.embedded)('an account with rights on one database is enough', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      const knex = await db.connect({}, await db.account('ALL'));
      if (server.postgres) await db.sql('GRANT CREATE ON SCHEMA public TO PUBLIC');
      await undoJob(knex, { job: (await encodeColumn(knex, cells)).job });
      expect([await db.values(), (await listJobs(knex))[0].status]).toEqual([['cat'], 'undone']);
    });

    test.runIf(server.mariadb).each([
      [
        'the server',
        {
          pool: {
            max: 1,
            min: 0,
            afterCreate: (connection, done) => connection.query('SET NAMES latin1', done),
          },
        },
      ],
      ['the driver', { pool: { max: 1, min: 0 }, charset: 'latin1' }],
    ])('the filter holds where %s has latin1', async (_, { charset, ...config }) => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat', 'cat', 'cat'], 'f VARCHAR(9) CHARACTER SET utf8mb4');
      await db.sql("UPDATE t SET f = ELT(id, 'é', '日本', 'x')");
      const knex = await db.connect({ ...config, connection: { uri: db.url, charset } });
      const settings = () => query(knex, "SELECT HEX('é'), @@character_set_client, @@collation_connection");
      const before = await settings();
      await encodeColumn(knex, { ...cells, where: "f <> 'é' AND f <> '日本'" });
      expect(await db.values()).toEqual(['cat', 'cat', 'Y2F0']);
      expect(await settings()).toEqual(before);
    });

    test.runIf(server.postgres && (server.embedded || major(server) >= 18))(
      'a NOT NULL that is NOT VALID does not make a key',
      async () => {
        const db = await freshDatabase(server);
        await db.sql(
          'CREATE TABLE t (id INT UNIQUE, v TEXT, e TEXT)',
          "INSERT INTO t VALUES (1, 'cat'), (NULL, 'dog')",
          'ALTER TABLE t ADD CONSTRAINT given NOT NULL id NOT VALID',
        );
        await expect(db.encode()).rejects.toThrow('allows NULL in id');
        await expect(db.run(verifyColumn, { ...cells, into: 'e', direction: 'encode' })).rejects.toThrow(
          'allows NULL in id',
        );
        await db.sql('UPDATE t SET id = 2 WHERE id IS NULL', 'ALTER TABLE t VALIDATE CONSTRAINT given');
        expect(await db.encode()).toMatchObject({ converted: 2 });
      },
    );

    test.runIf(realPostgres).for([
      ['text', 'text COLLATE "und-x-icu"'],
      ['text COLLATE "und-x-icu"', 'text'],
      ['up', 'down USING id::text::down'],
    ])('a key of %s that becomes %s is not resumed', async ([before, after], { skip }) => {
      const db = await freshDatabase(server);
      skip(before !== 'up' && !(await db.hasIcu()), 'the server has no ICU');
      await db.sql(
        "CREATE TYPE up AS ENUM ('a', 'B', 'c', 'D'); CREATE TYPE down AS ENUM ('D', 'c', 'B', 'a')",
        `CREATE TABLE t (id ${before} PRIMARY KEY, v TEXT DEFAULT 'cat')`,
        "INSERT INTO t VALUES ('a'), ('B'), ('c'), ('D')",
      );
      await db.encode({ batchRows: 1, ...interruptAfter(1) });
      await db.sql(`ALTER TABLE t ALTER id TYPE ${after}`);
      await expect(db.encode()).rejects.toMatchObject({
        code: 'JOB_CONFLICT',
        message: expect.stringMatching(/collation/),
      });
      await db.sql(`ALTER TABLE t ALTER id TYPE ${before} USING id::text::${before.split(' ')[0]}`);
      // As release 0.1 stored it.
      const [job] = await db.sql('SELECT spec FROM colcodec_jobs');
      const keyOrder = `[["${before === 'up' ? 'enum' : 'text'}",null,null]]`;
      await db.knex('colcodec_jobs').update({ spec: JSON.stringify({ ...JSON.parse(job.spec), keyOrder }) });
      await db.encode();
      expect(await db.values()).toEqual(Array(4).fill('Y2F0'));
    });

    test.runIf(realPostgres).for([
      ['query_timeout=2000', 12],
      ['options=-c%20transaction_timeout%3D2000', 17],
    ])('a batch that outlasts %s is retried', async ([parameter, since], { skip }) => {
      skip(major(server) < since);
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      await db.sql('CREATE SEQUENCE tries');
      await db.trigger('slow', 'BEFORE UPDATE', "IF nextval('tries') = 1 THEN PERFORM pg_sleep(2.5); END IF");
      const knex = await db.connect({}, `${db.url}?${parameter}`);
      const { notices } = await collect((options) =>
        encodeColumn(knex, { ...cells, allowSideEffects: true, ...options }),
      );
      expect(notices).toContainEqual({
        code: 'RETRY',
        message: expect.stringMatching(/read timeout|transaction timeout|terminated/),
      });
      expect(await db.values()).toEqual(['Y2F0']);
    });

    test.runIf(realPostgres)('SQL_ASCII rejects the cell that is not UTF-8, or would be cut', async () => {
      const { url, drop } = await createDatabase(
        server.url,
        "ENCODING 'SQL_ASCII' LC_COLLATE 'C' LC_CTYPE 'C' TEMPLATE template0",
      );
      onTestFinished(drop);
      const db = new TestDatabase(server);
      db.knex = await db.connect({}, url);
      await db.table('text', ['w6k=', 'w6nDqSAg', ''], 'short varchar(4)');
      await db.sql("UPDATE t SET v = convert_from('\\xe9', 'SQL_ASCII') WHERE id = 3");
      const rejects = ({ warnings }) => warnings.map(({ key, code }) => `${key.id} ${code}`);
      expect(rejects(await db.decode({ into: 'short' }))).toEqual(['2 TOO_LONG', '3 MALFORMED']);
      expect(await db.values('short')).toEqual(['é', null, null]);
      expect(rejects(await db.encode())).toEqual(['3 NOT_TEXT']);
      expect(await queryOnce(url, 'SELECT ascii(v) AS first FROM t WHERE id = 3')).toEqual([{ first: 0xe9 }]);
    });

    test.runIf(networked(server))('a dry run says that the account may not add the column', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['Y2F0']);
      const owner = db.knex;
      const lesser = await db.connect(
        {},
        await db.account(server.mariadb ? 'SELECT, UPDATE, ALTER ROUTINE' : 'ALL'),
      );
      const able = server.mariadb ? await db.connect({}, await db.account('SELECT, ALTER')) : owner;
      if (server.mysql) {
        await db.trustTriggers(true);
        await queryOnce(server.url, `GRANT PROCESS ON *.* TO ${db.accounts.join()}`);
      }
      async function warnings(knex) {
        const notices = [];
        const options = { ...cells, dryRun: true, onNotice: (notice) => notices.push(notice) };
        await decodeColumn(knex, { ...options, into: 'd' });
        if (!server.peerUrl) await startSwap(knex, { ...options, direction: 'decode' });
        return notices.filter(({ level }) => level === 'warn').map(({ message }) => message);
      }
      const lack = server.mariadb ? 'needs the ALTER privilege' : 'needs the rights of its owner';
      expect(await warnings(lesser)).toEqual(
        Array(server.peerUrl ? 1 : 2).fill(expect.stringContaining(lack)),
      );
      expect([await warnings(owner), await warnings(able)]).toEqual([[], []]);
    });

    test.runIf(realPostgres)('the documented privileges are enough on a ledger that exists', async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['Y2F0', '!'], 'w TEXT');
      await db.encode({ column: 'w' });
      db.knex = await db.connect({}, await db.account('SELECT, INSERT, UPDATE, DELETE'));
      expect(await db.decode()).toMatchObject({ converted: 1, rejected: 1 });
      await undoJob(db.knex, { job: 2 });
      expect(await db.values()).toEqual(['Y2F0', '!']);
    });
  },
  (server) => !server.variant,
);
