import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { createDatabase, withUrl } from '../../../scripts/servers/server.js';
import { decodeColumn, encodeColumn, listJobs, undoJob } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, IS_LONG } from '../../support/databases.js';

const refusal = (code, message) => ({ code, refused: true, message: expect.stringMatching(message) });

eachServer((server) => {
  test('odd names, and a filter with a question mark', async () => {
    const db = await freshDatabase(server);
    const q = (name) =>
      server.mariadb ? `\`${name.replaceAll('`', '``')}\`` : `"${name.replaceAll('"', '""')}"`;
    const column = ['ok?', 'saved as text', 'it\'s "q" `b` $1 é'];
    await db.sql(
      `CREATE TABLE ${q('files.v2')} (${q('i d')} INT PRIMARY KEY, note TEXT, ${column.map((name) => `${q(name)} TEXT`).join()})`,
      `INSERT INTO ${q('files.v2')} VALUES (1, 'why?', 'cat', 'cat', 'cat'), (2, 'why', 'cat', 'cat', 'cat')`,
    );
    const rows = async () =>
      (await db.sql(`SELECT * FROM ${q('files.v2')} ORDER BY 1`)).map((row) =>
        column.map((name) => row[name]).join(),
      );
    await db.encode({ table: 'files.v2', column, where: "note = 'why?' -- a comment" });
    expect(await rows()).toEqual(['Y2F0,Y2F0,Y2F0', 'cat,cat,cat']);
    await db.run(undoJob, { job: 1 });
    expect(await rows()).toEqual(['cat,cat,cat', 'cat,cat,cat']);
  });

  test.each(['1 = 1) OR (1 = 1', 'nope = 1', 'id = 1; DELETE FROM t', server.mariadb ? 'id = ?' : 'id = $2'])(
    'the filter %j is refused',
    async (where) => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['cat']);
      await expect(db.encode({ where })).rejects.toMatchObject(refusal('USAGE', /where condition/));
      expect(await db.values()).toEqual(['cat']);
    },
  );

  test('an OR in the filter does not widen a batch', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'cat', 'cat']);
    await db.encode({ where: 'id = 1 OR t.id = 3', batchRows: 1 });
    expect(await db.values()).toEqual(['Y2F0', 'cat', 'Y2F0']);
  });

  test.runIf(server.mariadb)('ON UPDATE CURRENT_TIMESTAMP keeps its value', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat'], 'ts TIMESTAMP NULL ON UPDATE CURRENT_TIMESTAMP');
    await db.encode();
    await db.decode({ into: 'd' });
    expect([await db.values('d'), await db.values('ts')]).toEqual([['cat'], [null]]);
  });

  test('a trigger is refused, and when allowed is held to the written value', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'cat', 'cat']);
    await db.trigger('meddle', 'BEFORE UPDATE', 'IF NEW.id = 2 THEN SET NEW.v = LOWER(NEW.v); END IF');
    await expect(db.encode()).rejects.toMatchObject(
      refusal('SIDE_EFFECTS', /trigger meddle.*--allow-side-effects/),
    );
    expect((await db.encode({ allowSideEffects: true })).warnings).toMatchObject([
      { code: 'CONSTRAINT', key: { id: '2' } },
    ]);
    expect(await db.values()).toEqual(['Y2F0', 'cat', 'Y2F0']);
  });

  test('a cascading foreign key is refused', async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(20) UNIQUE', ['cat']);
    await db.sql(
      'CREATE TABLE child (id INT, v VARCHAR(20), CONSTRAINT follows FOREIGN KEY (v) REFERENCES t (v) ON UPDATE CASCADE)',
      "INSERT INTO child VALUES (1, 'cat')",
    );
    await expect(db.encode()).rejects.toMatchObject(refusal('SIDE_EFFECTS', /foreign key follows of child/));
    await db.encode({ allowSideEffects: true });
    expect(await db.values('v', 'utf8', 'child')).toEqual(['Y2F0']);
  });

  test.runIf(server.postgres)('a write that matches fewer rows than were read is an error', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'cat']);
    await db.trigger('swallow', 'BEFORE UPDATE', 'IF NEW.id = 2 THEN RETURN NULL; END IF');
    await expect(db.encode({ allowSideEffects: true })).rejects.toMatchObject({
      code: 'ROW_COUNT',
      refused: false,
      job: '1',
    });
    expect(await db.values()).toEqual(['cat', 'cat']);
  });

  test('targets and tables that cannot work are refused before any write', async () => {
    const db = await freshDatabase(server);
    const stored = server.mariadb && !server.mysql ? 'PERSISTENT' : 'STORED';
    await db.table('VARCHAR(20)', ['cat'], `g VARCHAR(20) GENERATED ALWAYS AS (LOWER(v)) ${stored}, n INT`);
    await db.sql('CREATE VIEW w AS SELECT * FROM t', 'CREATE TABLE k (v VARCHAR(20) PRIMARY KEY)');
    for (const [options, code, message] of [
      [{ column: 'g' }, 'UNSUPPORTED', /is generated.*--into/],
      [{ into: 'g' }, 'UNSUPPORTED', /is generated/],
      [{}, 'SIDE_EFFECTS', /generated column g/],
      [{ table: 'k' }, 'UNSUPPORTED', /part of the key.*--into/],
      [{ column: 'vv' }, 'NO_COLUMN', /no column vv.*id, v, g, n/],
      [{ column: 'n' }, 'UNSUPPORTED', /Only binary and text/],
      [{ into: 'v' }, 'USAGE', /named twice/],
      [{ table: 'w' }, 'UNSUPPORTED', /is a view/],
      [{ table: 'tt' }, 'NO_TABLE', /no table tt/],
      [{ colum: 'v', workers: 0 }, 'USAGE', /workers.*colum/],
    ]) {
      await expect(db.encode(options)).rejects.toMatchObject(refusal(code, message));
    }
    expect(await db.tables()).toEqual(['k', 't', 'w']);
    await db.encode({ column: 'g', into: 'e' });
    expect(await db.values('e')).toEqual(['Y2F0']);
  });

  test.runIf(server.mariadb && !server.peerUrl).each(['MyISAM', ...(server.mysql ? [] : ['Aria'])])(
    '%s is refused in place, and works with --into',
    async (engine) => {
      const db = await freshDatabase(server);
      await db.table('TEXT', ['abc', 'abI', 'cat'], 'e VARCHAR(9) UNIQUE');
      await db.sql(`ALTER TABLE t ENGINE = ${engine}`);
      await expect(db.encode()).rejects.toMatchObject(
        refusal('UNSUPPORTED', new RegExp(`${engine}.*--into`)),
      );
      expect(await db.encode({ into: 'e' })).toMatchObject({ converted: 2, unchanged: 0, rejected: 1 });
      expect(await db.values('e')).toEqual(['YWJj', null, 'Y2F0']);
    },
  );

  test.runIf(server.mariadb)('partitions, compression and merge tables', async () => {
    const db = await freshDatabase(server);
    await db.table(server.since('10.3') ? 'TEXT COMPRESSED' : 'TEXT', Array(9).fill('cat'));
    await db.sql(
      'ALTER TABLE t PARTITION BY HASH (id) PARTITIONS 3',
      'CREATE TABLE m (id INT PRIMARY KEY, v TEXT) ENGINE = MERGE',
    );
    await db.encode({ batchRows: 2 });
    expect(await db.values()).toEqual(Array(9).fill('Y2F0'));
    await expect(db.encode({ table: 'm', into: 'e' })).rejects.toMatchObject(
      refusal('UNSUPPORTED', /MRG_MyISAM/i),
    );
  });

  test.runIf(server.since('10.3'))('system versioning is a side effect', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.sql('ALTER TABLE t ADD SYSTEM VERSIONING');
    await expect(db.encode()).rejects.toMatchObject(refusal('SIDE_EFFECTS', /system versioning/));
    await db.encode({ allowSideEffects: true });
    expect(await db.values()).toEqual(['Y2F0']);
  });

  test('a row that breaks a unique index does not sink its batch', async () => {
    const db = await freshDatabase(server);
    await db.table(
      `VARCHAR(9)${server.mariadb ? ' UNIQUE' : ''}`,
      ['cat', 'abc', 'abI', 'dog'],
      "w VARCHAR(9) DEFAULT 'cat'",
    );
    if (server.postgres) await db.sql('CREATE UNIQUE INDEX ON t (lower(v))');
    const result = await db.encode({ column: ['v', 'w'] });
    expect(result).toMatchObject({
      converted: 7,
      rejected: 1,
      warnings: [{ code: 'CONSTRAINT', column: 'v', key: { id: '3' } }],
    });
    expect([await db.values(), await db.values('w')]).toEqual([
      ['Y2F0', 'YWJj', 'abI', 'ZG9n'],
      Array(4).fill('Y2F0'),
    ]);
    await db.run(undoJob, { job: 1 });
    expect([await db.values(), await db.values('w')]).toEqual([
      ['cat', 'abc', 'abI', 'dog'],
      Array(4).fill('cat'),
    ]);
  });

  test.runIf(server.postgres || server.since('10.2', '8.0.16'))(
    'nor does one that fails a CHECK or a deferred constraint',
    async () => {
      const db = await freshDatabase(server);
      await db.table(
        `VARCHAR(9) UNIQUE ${server.postgres ? 'DEFERRABLE INITIALLY DEFERRED' : ''} CHECK (v <> 'ZG9n')`,
        ['cat', 'dog', 'ant', 'YW50'],
      );
      expect((await db.encode({ where: 'id < 4' })).warnings.map(({ key, code }) => key.id + code)).toEqual([
        '2CONSTRAINT',
        '3CONSTRAINT',
      ]);
      expect(await db.values()).toEqual(['Y2F0', 'dog', 'ant', 'YW50']);
    },
  );

  test.runIf(server.mariadb && (IS_LONG || !server.variant))(
    'every SQL mode that the server has gives the same results',
    async () => {
      const db = await freshDatabase(server);
      const values = ['a\\b\'c"', ''];
      await db.sql('CREATE TABLE t (id CHAR(5), d DATE, v CHAR(20), PRIMARY KEY (id, d))');
      await db.insert(
        't',
        values.map((v, i) => ({ id: `\\'${i}`, d: '2020-01-01', v })),
      );
      let modes = 0;
      for (let bit = 0n; bit < 40n; bit++) {
        const settings = `SET sql_mode = ${1n << bit}, sql_safe_updates = 1, sql_select_limit = 1, autocommit = 0, completion_type = 1, SESSION ${server.mysql ? 'transaction' : 'tx'}_isolation = 'READ-COMMITTED'`;
        if (
          !(await db.knex
            .transaction((trx) =>
              trx.raw(`SET sql_mode = ${1n << bit}`).then(() => trx.raw('SET sql_mode = DEFAULT')),
            )
            .catch(() => false))
        )
          continue;
        const knex = await db.connect({
          pool: { min: 0, afterCreate: (connection, done) => connection.query(settings, done) },
        });
        const { job } = await encodeColumn(knex, { table: 't', column: 'v', batchRows: 1 });
        expect(await db.values()).toEqual(values.map(base64));
        await undoJob(knex, { job });
        expect(await db.values()).toEqual(values);
        await knex.destroy();
        modes++;
      }
      expect(modes).toBeGreaterThan(18);
    },
  );

  test.runIf(server.mariadb && server.owned)('max_prepared_stmt_count = 20 is enough', async () => {
    const db = await freshDatabase(server);
    await db.table(
      'TEXT',
      Array.from({ length: 600 }, (_, i) => (i % 7 ? 'Y2F0' : '!')),
    );
    await db.sql('SET GLOBAL max_prepared_stmt_count = 20');
    const result = await db
      .decode({ batchRows: 13, workers: 8 })
      .finally(() => db.sql('SET GLOBAL max_prepared_stmt_count = DEFAULT'));
    expect(result).toMatchObject({ converted: 514, rejected: 86 });
    expect(result.notices.filter(({ message }) => message.includes('prepared'))).toEqual([]);
  });

  test('only the table of the named schema changes', async ({ onTestFinished }) => {
    const db = await freshDatabase(server);
    const other = server.mariadb ? await createDatabase(server.url) : undefined;
    onTestFinished(() => other?.drop());
    const schema = other?.name ?? 'other';
    await db.table('TEXT', ['cat']);
    await db.sql(
      ...(other ? [] : ['CREATE SCHEMA other']),
      `CREATE TABLE ${schema}.t (id INT PRIMARY KEY, v TEXT)`,
      `INSERT INTO ${schema}.t VALUES (1, 'dog')`,
    );
    await db.encode({ schema });
    expect([await db.values(), await db.values('v', 'utf8', `${schema}.t`)]).toEqual([['cat'], ['ZG9n']]);
    expect(await listJobs(db.knex, { schema })).toMatchObject([{ schema, table: 't' }]);

    // Reaching the same table by another default schema finds the same ledger.
    if (server.postgres) await db.sql('SET search_path = other');
    const knex = other ? await db.connect({}, other.url) : db.knex;
    expect(await encodeColumn(knex, { table: 't', column: 'v' })).toMatchObject({ alreadyDone: true });
  });

  test.runIf(server.postgres)('partitions, domains and inheritance', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      "CREATE DOMAIN short AS varchar(4) CHECK (VALUE <> 'ZG9n')",
      'CREATE DOMAIN shorter AS short',
      'CREATE TABLE t (id INT PRIMARY KEY, v shorter) PARTITION BY RANGE (id)',
      'CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (3)',
      'CREATE TABLE high PARTITION OF t DEFAULT',
      "INSERT INTO t VALUES (1, 'cat'), (2, 'dog'), (3, 'cats'), (4, 'cat')",
      'CREATE TABLE parent (id INT PRIMARY KEY, v text)',
      'CREATE TABLE heir () INHERITS (parent)',
    );
    expect((await db.encode()).warnings.map(({ code }) => code)).toEqual(['CONSTRAINT', 'TOO_LONG']);
    expect(await db.values()).toEqual(['Y2F0', 'dog', 'cats', 'Y2F0']);
    await expect(db.encode({ table: 'low' })).rejects.toMatchObject(
      refusal('UNSUPPORTED', /is a partition. Name t/),
    );
    await expect(db.encode({ table: 'parent' })).rejects.toMatchObject(
      refusal('UNSUPPORTED', /inherited by heir/),
    );
  });

  test.runIf(server.postgres && !server.embedded)('row-level security is refused', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat', 'cat']);
    await db.sql('ALTER TABLE t ENABLE ROW LEVEL SECURITY', 'CREATE POLICY some_rows ON t USING (id = 1)');
    const knex = await db.connect({}, await db.account('ALL'));
    await expect(encodeColumn(knex, { table: 't', column: 'v' })).rejects.toMatchObject(
      refusal('UNSUPPORTED', /row-level security/),
    );
  });

  test('no value reaches a warning or an error', async () => {
    const db = await freshDatabase(server);
    const secret = /CANARY|Q0FOQVJZ|43414e415259/i;
    await db.table('VARCHAR(40) UNIQUE', [base64('CANARY-123'), 'CANARY-123', base64('CANARY-456')]);
    const fail = server.mariadb
      ? "SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = 1105, MESSAGE_TEXT = NEW.v"
      : "RAISE EXCEPTION '%', NEW.v USING ERRCODE = '42000'";
    await db.trigger('tell', 'BEFORE UPDATE', `IF NEW.id = 3 THEN ${fail}; END IF`);
    const told = [];
    const outcome = await db
      .decode({ allowSideEffects: true, batchRows: 1, onWarning: (warning) => told.push(warning) })
      .catch((error) => error);
    expect(told.slice(0, 2).map(({ code }) => code)).toEqual(['CONSTRAINT', 'MALFORMED']);
    expect(server.mariadb ? outcome.code : told[2].code).toBe(server.mariadb ? 'DATABASE' : 'CONSTRAINT');
    const cast =
      server.postgres &&
      (await db
        .encode({ into: 'e', where: 'v::int > 0', dryRun: true, allowSideEffects: true })
        .catch((error) => error));
    expect(inspect([outcome, told, cast], { depth: null, showHidden: true })).not.toMatch(secret);
  });

  test.skipIf(server.embedded)('nor does a password', async () => {
    const db = await freshDatabase(server);
    // A server that trusts its clients would take any password, but no unknown user. MySQL's answer varies with the name.
    for (let user = 0; user < 10; user++) {
      const url = withUrl(db.url, { username: `colcodec_no${user}`, password: 'CANARY-123' });
      const error = await decodeColumn(await db.connect({}, url), { table: 't', column: 'v' }).catch(
        (cause) => cause,
      );
      expect(error).toMatchObject({
        code: 'CONNECTION',
        message: expect.stringMatching(
          /denied|authentication failed|does not exist|no such user|is not loaded.*Check the user name/,
        ),
      });
      expect(inspect(error, { depth: null, showHidden: true })).not.toContain('CANARY');
    }
  });
});
