import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from '../../../scripts/faults/proxy.js';
import { LiveWriter } from '../../../scripts/live-writer.js';
import { queryOnce } from '../../../scripts/servers/server.js';
import { abortSwap, completeSwap, forgetJob, listJobs, startSwap } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, interruptAfter, IS_LONG } from '../../support/databases.js';
import { DECODE, indexes } from '../../support/swaps.js';

eachServer((server) => {
  const schema = server.mariadb ? 'DATABASE()' : "'public'";
  const triggers = (db) =>
    db.sql(`SELECT trigger_name AS name FROM information_schema.triggers WHERE trigger_schema = ${schema}`);
  const comment = server.mariadb ? 'column_comment' : "col_description('t'::regclass, ordinal_position::int)";
  const columns = (db) =>
    db.sql(`SELECT column_name AS name, data_type AS type, is_nullable AS nullable, column_default AS fallback, ${comment} AS note
      FROM information_schema.columns WHERE table_schema = ${schema} AND table_name = 't' ORDER BY ordinal_position`);
  const leftovers = async (db) => [
    ...(await triggers(db)),
    ...(await db.tables()).filter((name) => name.endsWith('_changes')),
  ];

  async function commentedTable(db, values, type = db.text) {
    await db.table(`${type} NOT NULL ${server.mariadb ? "COMMENT 'it''s a \\\\ note'" : ''}`, values);
    if (server.postgres) await db.sql("COMMENT ON COLUMN t.v IS 'it''s a \\ note'");
  }

  test('follows inserts, updates, deletes and key changes, and keeps the name, nullability and comment', async () => {
    const db = await freshDatabase(server);
    await commentedTable(db, ['Y2F0', 'Y2F0', 'Y2F0', 'Y2F0', '!']);
    const first = await db.run(startSwap, { ...DECODE, batchRows: 1, ...interruptAfter(2) });
    expect([first.status, first.phase, first.notices[0].code]).toEqual(['interrupted', 'running', 'ALTER']);
    await expect(completeSwap(db.knex, { job: 1 })).rejects.toThrow('First run: colcodec swap start');
    // Row 4 moves to where the backfill has been, and row 1 changes only in case.
    await db.sql('UPDATE t SET id = -4 WHERE id = 4', "UPDATE t SET v = 'y2F0' WHERE id = 1");
    expect(await db.run(startSwap, DECODE)).toMatchObject({ job: '1', phase: 'ready', rejected: 1 });

    await db.sql(
      "INSERT INTO t (id, v) VALUES (6, 'malformed!')",
      "UPDATE t SET v = 'ZG9n' WHERE id = 2",
      'DELETE FROM t WHERE id = 5',
    );
    expect(await listJobs(db.knex)).toMatchObject([{ kind: 'swap', status: 'ready', backlog: 3 }]);
    await expect(completeSwap(db.knex, { job: 1 })).rejects.toMatchObject({
      code: 'OPEN_REJECTS',
      message: expect.stringContaining('1 rejected'),
    });
    await expect(db.decode()).rejects.toMatchObject({ code: 'JOB_CONFLICT' });
    await db.sql("UPDATE t SET v = 'YW50' WHERE id = 6");
    expect(await db.run(completeSwap, { job: 1 })).toMatchObject({
      status: 'done',
      phase: 'done',
      rejected: 0,
      oldColumn: 'colcodec_1_old',
    });

    await db.sql("INSERT INTO t (id, v) VALUES (7, 'raw')");
    await expect(db.sql('INSERT INTO t (id, v) VALUES (8, NULL)')).rejects.toThrow(/null/i);
    expect(await db.values('v', 'latin1')).toEqual(['cat', '\xcbat', 'dog', 'cat', 'ant', 'raw']);
    expect((await db.values('colcodec_1_old'))[0]).toBe('Y2F0');
    expect(await leftovers(db)).toEqual([]);
    expect(await startSwap(db.knex, DECODE)).toMatchObject({ job: '1', phase: 'done' });
    await expect(db.decode()).rejects.toThrow('already decoded');
    await expect(abortSwap(db.knex, { job: 1 })).rejects.toThrow('other direction');
    await forgetJob(db.knex, { job: 1 });
    expect(await columns(db)).toMatchObject([
      { name: 'id' },
      { name: 'v', type: db.blob.toLowerCase(), nullable: 'NO', fallback: null, note: "it's a \\ note" },
    ]);
  });

  test('encodes too, with a composite key', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      `CREATE TABLE t (id VARCHAR(9), ts TIMESTAMP(3) DEFAULT '2020-01-01', v ${db.blob}, PRIMARY KEY (id, ts))`,
      "INSERT INTO t (id, v) VALUES ('a', 'cat'), ('b', NULL)",
    );
    await startSwap(db.knex, { ...DECODE, direction: 'encode' });
    await db.sql(
      "INSERT INTO t (id, v) VALUES ('c', 'dog')",
      "UPDATE t SET id = 'A', v = 'ant' WHERE id = 'a'",
    );
    await completeSwap(db.knex, { job: 1 });
    expect(await db.knex('t').orderBy('id').pluck('v')).toEqual(['YW50', null, 'ZG9n']);
  });

  test.each([
    ['null', null],
    ['keep', 'bad!'],
  ])(
    'with --on-bad-row %s a reject becomes %s, and forget guards the old column',
    async (onBadRow, value) => {
      const db = await freshDatabase(server);
      await db.table(db.text, ['Y2F0', 'bad!']);
      await startSwap(db.knex, DECODE);
      await db.sql("INSERT INTO t (id, v) VALUES (3, 'bad!')");
      expect(await completeSwap(db.knex, { job: 1, onBadRow })).toMatchObject({ phase: 'done', rejected: 2 });
      expect(await db.values()).toEqual(['cat', value, value]);
      await expect(forgetJob(db.knex, { job: 1 })).rejects.toThrow('only copy');
    },
  );

  test('abort leaves the definition and the data as they were, and a dry run writes nothing', async () => {
    const db = await freshDatabase(server);
    await commentedTable(db, ['Y2F0', '!']);
    const before = await columns(db);
    expect(await db.run(startSwap, { ...DECODE, dryRun: true })).toMatchObject({
      job: null,
      notices: expect.arrayContaining([{ code: 'ALTER', message: expect.stringMatching(/rebuild/) }]),
    });
    expect(await db.tables()).toEqual(['t']);
    await startSwap(db.knex, DECODE);
    await expect(forgetJob(db.knex, { job: 1, force: true })).rejects.toThrow('swap abort');
    expect(await abortSwap(db.knex, { job: 1 })).toMatchObject({ phase: 'aborted', rejected: 0 });
    expect([await columns(db), await db.values(), await leftovers(db)]).toEqual([before, ['Y2F0', '!'], []]);
    expect(await startSwap(db.knex, DECODE)).toMatchObject({ job: '2', phase: 'ready' });
    await db.sql('DROP TABLE t');
    await abortSwap(db.knex, { job: 2 });
    expect(await leftovers(db)).toEqual([]);
  });

  test.runIf(server.postgres || server.since('10.2', '8.0.13'))(
    'a literal default is converted',
    async () => {
      const db = await freshDatabase(server);
      await db.table("VARCHAR(20) NOT NULL DEFAULT 'Y2F0'", []);
      await startSwap(db.knex, DECODE);
      await db.sql('INSERT INTO t (id) VALUES (1)');
      await completeSwap(db.knex, { job: 1 });
      await db.sql('INSERT INTO t (id) VALUES (2)');
      expect(await db.values()).toEqual(['cat', 'cat']);
    },
  );

  test.runIf(server.since('10.2', '8.0.13'))('DEFAULT (NULL) is no default', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT DEFAULT (NULL)', ['Y2F0']);
    await startSwap(db.knex, DECODE);
    await completeSwap(db.knex, { job: 1 });
    await db.sql('INSERT INTO t (id) VALUES (2)');
    expect(await db.values()).toEqual(['cat', null]);
  });

  test('whatever else depends on the column is refused by name', async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(20)', ['Y2F0'], 'n INT');
    await db.sql(
      'CREATE INDEX by_v ON t (v)',
      'CREATE VIEW with_v AS SELECT v FROM t',
      'CREATE VIEW unrelated AS SELECT n FROM t',
    );
    await db.trigger('uses_v', 'BEFORE INSERT', 'SET NEW.n = LENGTH(NEW.v)');
    const expected = ['view with_v', 'trigger uses_v', ...(server.mariadb ? ['index by_v'] : [])];
    if (server.postgres || server.since('10.2', '8.0.16')) {
      await db.sql(
        "ALTER TABLE t ADD CONSTRAINT not_x CHECK (v <> 'x')",
        "ALTER TABLE t ALTER v SET DEFAULT (LOWER('A'))",
      );
      expected.push('constraint not_x', 'its default');
    }
    // The server shows an ordinary account no grants but its own.
    if (server.mariadb && !server.ordinaryUrl) {
      const { username } = new URL(await db.account('INSERT'));
      await queryOnce(server.url, `GRANT SELECT (v) ON ${db.name}.t TO ${username}`);
      expected.push('column grant');
    }
    const { message, refused } = await startSwap(db.knex, DECODE).catch((error) => error);
    expect(expected.filter((name) => !message.includes(name))).toEqual([]);
    expect([refused, message.includes('unrelated'), (await columns(db)).length]).toEqual([true, false, 3]);
  });

  test.runIf(server.mariadb && !server.mysql && !server.since('10.2'))(
    'MariaDB 10.0: a free trigger slot is used, and none is a refusal',
    async () => {
      const db = await freshDatabase(server);
      await db.table('TEXT', [], 'n INT');
      await db.trigger('after_insert', 'AFTER INSERT', 'SET @n = 1');
      await startSwap(db.knex, DECODE);
      await db.sql("INSERT INTO t (id, v) VALUES (1, 'Y2F0')");
      await completeSwap(db.knex, { job: 1 });
      expect(await db.values()).toEqual(['cat']);
      await db.trigger('before_insert', 'BEFORE INSERT', 'SET NEW.n = 1');
      await expect(startSwap(db.knex, { ...DECODE, direction: 'encode' })).rejects.toThrow(
        /one trigger for each event.*after_insert/,
      );
    },
  );

  test('a swap that has lost a trigger cannot be completed', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0']);
    await startSwap(db.knex, DECODE);
    await db.sql(`DROP TRIGGER colcodec_1_changes_update${server.postgres ? ' ON t' : ''}`);
    await expect(completeSwap(db.knex, { job: 1 })).rejects.toThrow('may have missed writes');
  });

  if (server.embedded) return;

  test('the application needs no grant on the log, and complete waits only briefly for its lock', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0']);
    const application = await db.connect({}, await db.account('SELECT, INSERT, UPDATE'));
    await startSwap(db.knex, DECODE);
    const trx = await application.transaction();
    await trx('t').insert({ id: 2, v: 'ZG9n' });
    const onNotice = ({ code }) => code === 'RETRY' && !trx.isCompleted() && void trx.commit();
    await completeSwap(db.knex, { job: 1, onNotice });
    expect(await db.values()).toEqual(['cat', 'dog']);
  });

  test('no acknowledged write is lost under a live writer', async () => {
    const db = await freshDatabase(server);
    await db.table(`${db.text} NOT NULL`, Array(3000).fill('Y2F0'));
    const writer = new LiveWriter(await db.connect(), 3000, 7);
    await startSwap(db.knex, { ...DECODE, batchRows: 50, sleepMs: 10 });
    await completeSwap(db.knex, { job: 1 });
    await writer.stop();
    expect(writer.acknowledged).toBeGreaterThan(20);
    expect(await writer.lostWrites()).toEqual([]);
    const untouched = await db
      .knex('t')
      .whereNotIn('id', [...writer.expected.keys()])
      .pluck('v');
    expect(new Set(untouched.map(String))).toEqual(new Set(['cat']));
  });

  test.runIf(server.owned && (server.variant || server.mysql))(
    'beside a binary log, an account that may not make triggers is refused before any change',
    async () => {
      const db = await freshDatabase(server);
      await db.trustTriggers(false);
      await db.table('TEXT', ['Y2F0']);
      const knex = await db.connect({}, await db.account('ALL'));
      const refusal = {
        refused: true,
        message: expect.stringMatching(/SUPER.*log_bin_trust_function_creators/),
      };
      for (const dryRun of [true, false])
        await expect(startSwap(knex, { ...DECODE, dryRun })).rejects.toMatchObject(refusal);
      expect([await db.tables(), (await columns(db)).length]).toEqual([['t'], 2]);
      await startSwap(db.knex, DECODE);
      await expect(completeSwap(knex, { job: 1 })).rejects.toThrow(/SUPER.*log_bin_trust_function_creators/);
      expect(await db.values()).toEqual(['Y2F0']);
    },
  );

  test.runIf(server.mariadb && !server.variant)(
    'the documented privileges are enough, and only MySQL needs PROCESS',
    async () => {
      const db = await freshDatabase(server);
      if (server.mysql) await db.trustTriggers(true);
      await db.table('VARCHAR(9) NOT NULL UNIQUE', ['Y2F0']);
      const url = await db.account(
        'SELECT, UPDATE, ALTER, TRIGGER, CREATE, DROP, INSERT, DELETE, LOCK TABLES',
      );
      if (server.mysql) {
        const refused = startSwap(await db.connect({}, url), { ...DECODE, type: 'varbinary(9)' });
        await expect(refused).rejects.toThrow(/cannot be swapped.*Grant PROCESS/);
        await queryOnce(server.url, `GRANT PROCESS ON *.* TO ${db.accounts.join()}`);
      }
      const knex = await db.connect({}, url);
      await startSwap(knex, { ...DECODE, type: 'varbinary(9)' });
      await completeSwap(knex, { job: 1 });
      expect(await db.values()).toEqual(['cat']);
    },
  );

  // An index adds steps. Only before MariaDB 10.2 does a plain column have steps of its own.
  const plain = server.mariadb && !server.since('10.2', '8.0.13') ? [['complete', 'plain']] : [];
  test.skipIf(server.variant).each([['complete', 'indexed'], ['abort', 'indexed'], ...plain])(
    'after a kill in any gap between statements, the same commands reach %s with no write lost (%s)',
    async (goal, kind) => {
      const indexed = kind === 'indexed';
      const options = { ...DECODE, type: indexed && server.mariadb ? 'varbinary(20)' : undefined };
      const db = await freshDatabase(server);
      // Where DDL is transactional, all cuts within a transaction come to the same.
      const changes = server.postgres
        ? /CONCURRENTLY|COMMIT(?!TED)/
        : /(ALTER|CREATE|DROP|LOCK) (TABLE|TRIGGER)|UNLOCK|COMMIT(?!TED)/;
      let [left, cuts] = [0, 0];
      const proxy = await startProxy(db.url, (packet, earlier) => {
        const counts =
          changes.test(packet) &&
          !/read_only = 1|[^.]transaction_read_only|SHOW/.test(packet.includes('COMMIT') ? earlier : packet);
        return counts && left-- === 0 ? (cuts++, 'after') : 'pass';
      });
      onTestFinished(() => proxy.close());
      const knex = await db.connect({}, proxy.url);
      await db.table('TEXT', []);
      await db.encode();

      const stride = IS_LONG || goal === 'abort' ? 1 : 5;
      for (let gap = 0; cuts * stride === gap; gap += stride) {
        await db.sql('DROP TABLE t', 'DELETE FROM colcodec_jobs');
        await commentedTable(db, ['Y2F0'], indexed ? 'VARCHAR(40)' : db.text);
        if (indexed) await db.sql('CREATE UNIQUE INDEX one_v ON t (v)');
        const [before, indexesBefore] = [await columns(db), await indexes(db)];
        const written = ['cat'];
        const write = async () => {
          const decoded = /blob|bytea|binary/.test((await columns(db)).find(({ name }) => name === 'v').type);
          written.push(`write ${written.length}`);
          await db
            .knex('t')
            .insert({ id: written.length, v: decoded ? written.at(-1) : base64(written.at(-1)) });
        };
        // With no retry, a cut ends the command as a kill would. The application writes before it is run again.
        const survive = async (operation, options) => {
          const attempt = () => operation(knex, { ...options, retryForMs: 0 });
          const result = await attempt().catch((error) =>
            error.code === 'CONNECTION'
              ? write().then(() => operation(knex, options))
              : Promise.reject(error),
          );
          await write();
          return result;
        };
        left = goal === 'abort' ? Infinity : gap;
        const { job } = await survive(startSwap, options);
        if (goal === 'abort') left = gap;
        await survive(goal === 'abort' ? abortSwap : completeSwap, { job });

        expect(await db.values(), `gap ${gap}`).toEqual(goal === 'abort' ? written.map(base64) : written);
        expect([await leftovers(db), await indexes(db)]).toEqual([[], indexesBefore]);
        expect(await columns(db)).toMatchObject(
          goal === 'abort' ? before : [{}, {}, { name: 'v', nullable: 'NO', note: before[1].note }],
        );
      }
      expect(cuts * stride).toBeGreaterThan(goal === 'abort' ? 2 : 15);
    },
    // The long form makes a whole swap for each gap, which can take a busy machine several minutes.
    600_000,
  );
});
