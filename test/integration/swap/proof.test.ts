import { expect, test } from 'vitest';
import { checkSwapSequences } from '../../../scripts/model/swap.js';
import { afterProof, columnsOf, pastTheTriggers } from '../../../scripts/swap-events.js';
import { abortSwap, completeSwap, forgetJob, startSwap } from '../../../src/index.js';
import { eachServer, freshDatabase, networked } from '../../support/databases.js';
import { complete, DECODE, leftovers, messages } from '../../support/swaps.js';

eachServer((server) => {
  async function started(values = ['Y2F0', 'Y2F0', 'Y2F0'], type = 'VARCHAR(40)') {
    const db = await freshDatabase(server);
    await db.table(type, values, 'n INT');
    await startSwap(db.knex, DECODE);
    return db;
  }

  test('a whole row that is saved with a stale or NULL shadow is followed', async () => {
    const db = await started();
    const hidden = server.since('10.3.3', '8.0.23');
    expect(Object.keys(await db.knex('t').first()).includes('colcodec_1_new')).toBe(!hidden);
    const stale = await db.knex('t').where({ id: 1 }).first('*', 'colcodec_1_new');
    await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 1");
    await startSwap(db.knex, DECODE);
    await db
      .knex('t')
      .where({ id: 1 })
      .update({ ...stale, v: 'ZG9n' });
    await db.sql('UPDATE t SET colcodec_1_new = NULL WHERE id = 2');
    // The triggers told of both, so the proof has nothing left to mend.
    expect(await complete(db)).toMatchObject({
      compared: 3,
      mended: 0,
      warnings: [],
      table: 't',
      column: 'v',
    });
    expect(await db.values()).toEqual(['dog', 'cat', 'cat']);
    if (hidden) expect(Object.keys(await db.knex('t').first())).toEqual(['id', 'v', 'n']);
  });

  test('rows that got past the triggers are mended and reported, and a bad one is a reject', async () => {
    const db = await started();
    await pastTheTriggers(db.knex, () =>
      db.sql(
        "UPDATE t SET v = 'ZG9n' WHERE id = 1",
        'UPDATE t SET v = NULL WHERE id = 2',
        "INSERT INTO t (id, v) VALUES (4, 'YW50'), (5, 'bad!')",
      ),
    );
    const warnings = [];
    await expect(complete(db, { onWarning: (warning) => warnings.push(warning) })).rejects.toMatchObject({
      code: 'OPEN_REJECTS',
    });
    expect(warnings.map(({ code, key }) => `${code} ${key.id}`)).toEqual([
      'MISMATCH 1',
      'MISMATCH 2',
      'MISMATCH 4',
      'MISMATCH 5',
      'MALFORMED 5',
    ]);
    await pastTheTriggers(db.knex, () => db.sql("UPDATE t SET v = 'YmVl' WHERE id IN (3, 5)"));
    expect(await complete(db)).toMatchObject({ phase: 'done', compared: 5, mended: 1, rejected: 0 });
    expect(await db.values()).toEqual(['dog', null, 'bee', 'ant', 'bee']);
  });

  test('a reject is reported once, however often complete takes it again', async () => {
    const db = await started(['Y2F0', 'bad!']);
    await pastTheTriggers(db.knex, () => db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 1"));
    const { warnings } = await complete(db, { onBadRow: 'null' });
    expect(warnings.map(({ code, key }) => `${code} ${key.id}`)).toEqual(['MALFORMED 2', 'MISMATCH 1']);
  });

  test('a table restored from a dump without the swap is refused, and start takes it up again', async () => {
    const db = await started();
    await db.sql('DROP TABLE t');
    await db.table('VARCHAR(40)', ['ZG9n']);
    await expect(complete(db)).rejects.toThrow(/may have missed writes.*colcodec swap start --table t/);
    expect(await startSwap(db.knex, DECODE)).toMatchObject({ job: '1', phase: 'ready' });
    await complete(db);
    expect(await db.values()).toEqual(['dog']);
  });

  test.each([
    ['decode', 'base64', ['Y2F0', 'Y2\r\nF0', ''], ['cat', 'cat', '']],
    ['decode', 'hex', ['6a', '6A', '6a6A'], ['j', 'j', 'jj']],
    ['decode', 'base32', ['MNQXI===', 'MNQXI===', 'MNQXI==='], ['cat', 'cat', 'cat']],
    ['encode', 'base64', ['cat', 'cat', ''], ['Y2F0', 'Y2F0', '']],
  ])(
    'the proof of %s with %s sees a shadow that differs only in case or by a space',
    async (direction, codec, values, results) => {
      const db = await freshDatabase(server);
      await db.table('VARCHAR(40)', [...values, values[0], values[0]]);
      await startSwap(db.knex, { ...DECODE, direction, codec });
      const set = (id, text) =>
        db
          .knex('t')
          .where({ id })
          .update({ colcodec_1_new: direction === 'decode' ? Buffer.from(text) : text });
      await pastTheTriggers(db.knex, async () => [
        await set(
          4,
          results[0].replace(/./, (first) => String.fromCharCode(first.charCodeAt(0) ^ 0x20)),
        ),
        await set(5, `${results[0]} `),
      ]);
      expect((await complete(db)).warnings.map(({ key }) => key.id)).toEqual(['4', '5']);
      expect(await db.values()).toEqual([...results, results[0], results[0]]);
    },
  );

  test('a column that came with a dump is neither taken for the old one nor dropped', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0'], "colcodec_1_old VARCHAR(9) DEFAULT 'theirs'");
    await startSwap(db.knex, DECODE);
    const { oldColumn } = await complete(db);
    expect([await db.values(), await db.values(oldColumn)]).toEqual([['cat'], ['Y2F0']]);
    await forgetJob(db.knex, { job: 1 });
    expect(await db.values('colcodec_1_old')).toEqual(['theirs']);
    expect(await columnsOf(db.knex)).not.toContain(oldColumn);
  });

  test('a swap that release 0.1.0 started is proved too, even where its old name is taken', async () => {
    const db = await started();
    // That release had a visible shadow, and triggers that ignored writes to it.
    if (server.mariadb) {
      await db.sql(
        'ALTER TABLE t MODIFY colcodec_1_new LONGBLOB NULL',
        'DROP TRIGGER colcodec_1_changes_update',
        `CREATE TRIGGER colcodec_1_changes_update AFTER UPDATE ON t FOR EACH ROW
          IF NOT OLD.v <=> NEW.v THEN REPLACE INTO colcodec_1_changes VALUES (NEW.id); END IF`,
      );
    } else {
      await db.sql(
        'DROP TRIGGER colcodec_1_changes_update ON t',
        `CREATE TRIGGER colcodec_1_changes_update AFTER UPDATE ON t FOR EACH ROW
          WHEN (OLD.v IS DISTINCT FROM NEW.v) EXECUTE FUNCTION colcodec_1_changes()`,
      );
    }
    const spec = JSON.parse(String((await db.knex('colcodec_jobs').first()).spec));
    await db.knex('colcodec_jobs').update({ spec: JSON.stringify({ ...spec, definition: undefined }) });
    await db.sql('ALTER TABLE t ADD colcodec_1_old TEXT', 'UPDATE t SET colcodec_1_new = NULL WHERE id = 1');
    const tool = await db.connect();
    const onNotice = afterProof(tool, () => db.sql('UPDATE t SET colcodec_1_new = NULL WHERE id = 2'));
    const result = await completeSwap(tool, { job: 1, onNotice });
    expect([result.mended, await db.values(), await db.values(result.oldColumn)]).toEqual([
      1,
      ['cat', 'cat', 'cat'],
      ['Y2F0', 'Y2F0', 'Y2F0'],
    ]);
  });

  test('DDL after the proof voids it: the proof is repeated, and in the end nothing is exchanged', async () => {
    const db = await started();
    const tool = await db.connect();
    let loads = 0;
    const load = () =>
      pastTheTriggers(db.knex, () => db.sql(`INSERT INTO t (id, v) VALUES (${10 + loads++}, 'ZG9n')`));
    await expect(
      completeSwap(tool, { job: 1, retryForMs: 0, onNotice: afterProof(tool, load, Infinity) }),
    ).rejects.toThrow(/may have got past the triggers during the proof.*Nothing was exchanged/);
    expect([loads, (await db.values())[0]]).toEqual([3, 'Y2F0']);
    expect(await completeSwap(tool, { job: 1, onNotice: afterProof(tool, load) })).toMatchObject({
      phase: 'done',
      mended: 2,
    });
    expect(await db.values()).toEqual(['cat', 'cat', 'cat', 'dog', 'dog', 'dog', 'dog']);
  });

  test('a log that is emptied after the proof hides no write', async () => {
    const db = await started();
    const tool = await db.connect();
    const onNotice = afterProof(tool, () =>
      db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 2", 'TRUNCATE TABLE colcodec_1_changes'),
    );
    expect(await completeSwap(tool, { job: 1, onNotice })).toMatchObject({ mended: 1 });
    expect(await db.values()).toEqual(['cat', 'dog', 'cat']);
  });

  test('a key that is renamed and renamed back after the proof fails no write, and hides none', async () => {
    const db = await started();
    const tool = await db.connect();
    const rename = (from, to) =>
      `ALTER TABLE t ${server.mariadb ? `CHANGE ${from} ${to} INT NOT NULL` : `RENAME ${from} TO ${to}`}`;
    const onNotice = afterProof(tool, () =>
      db.sql(rename('id', 'k'), "UPDATE t SET v = 'ZG9n' WHERE k = 2", rename('k', 'id')),
    );
    await completeSwap(tool, { job: 1, onNotice });
    expect(await db.values()).toEqual(['cat', 'dog', 'cat']);
  });

  test.each(['before', 'after'])('a partition that arrives %s the proof is converted', async (when) => {
    const db = await freshDatabase(server);
    await db.sql(
      ...(server.mariadb
        ? [
            'CREATE TABLE t (id INT PRIMARY KEY, v TEXT) PARTITION BY RANGE (id) (PARTITION p1 VALUES LESS THAN (10), PARTITION p2 VALUES LESS THAN (20))',
          ]
        : [
            'CREATE TABLE t (id INT PRIMARY KEY, v TEXT) PARTITION BY RANGE (id)',
            'CREATE TABLE t1 PARTITION OF t FOR VALUES FROM (0) TO (10)',
          ]),
      "INSERT INTO t VALUES (1, 'Y2F0')",
    );
    await startSwap(db.knex, DECODE);
    // MySQL exchanges no partition that has a column added instantly.
    if (server.mysql) await db.sql('ALTER TABLE t FORCE');
    await db.sql(
      ...(server.mariadb
        ? ['CREATE TABLE t2 LIKE t', 'ALTER TABLE t2 REMOVE PARTITIONING']
        : ['CREATE TABLE t2 (LIKE t)']),
      "INSERT INTO t2 (id, v) VALUES (11, 'ZG9n')",
    );
    const arrive = () =>
      db.sql(
        `ALTER TABLE t ${server.mariadb ? 'EXCHANGE PARTITION p2 WITH TABLE t2' : 'ATTACH PARTITION t2 FOR VALUES FROM (10) TO (20)'}`,
      );
    if (when === 'before') await arrive();
    const tool = await db.connect();
    const onNotice = when === 'after' ? afterProof(tool, arrive) : undefined;
    expect(await completeSwap(tool, { job: 1, onNotice })).toMatchObject({ mended: 1 });
    expect(await db.values()).toEqual(['cat', 'dog']);
  });

  test('complete waits for a snapshot that is older than the backfill, and names it', async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(9) NOT NULL', ['Y2F0']);
    await db.sql('CREATE TABLE other (id INT)');
    const reader = await (await db.connect()).transaction({ isolationLevel: 'repeatable read' });
    await reader('other');
    await startSwap(db.knex, DECODE);
    const refusal = await complete(db, { retryForMs: 0 }).catch((error) => error);
    const seen = await reader('t')
      .pluck('v')
      .catch(() => ['Y2F0']);
    await reader.commit();
    expect([refusal.message, seen]).toEqual([
      expect.stringMatching(/(process|connection) \d+ .* older snapshot/),
      ['Y2F0'],
    ]);
    expect(await complete(db)).toMatchObject({ phase: 'done' });
  });

  test.runIf(server.postgres)(
    'it also waits for a snapshot that is only older than the last catch-up',
    async () => {
      const db = await started();
      const [tool, other] = [await db.connect(), await db.connect()];
      const holder = await other.transaction();
      await holder('t').where({ id: 1 }).update({ n: 1 });
      let reader, seen;
      // The first try for the lock fails, with the proof and its wait for snapshots behind it.
      const onNotice = async ({ code, message }) => {
        if (code === 'RETRY' && !reader) {
          reader = other.transaction({ isolationLevel: 'repeatable read' });
          await db.sql("UPDATE t SET v = 'ZG9n' WHERE id = 2");
          await (await reader).raw('SELECT 1');
          await holder('t').where({ id: 1 }).update({ v: 'YW50' });
          await holder.commit();
        } else if (/older snapshot/.test(message) && !seen) {
          seen = (await reader)('t')
            .orderBy('id')
            .pluck('v')
            .then(async (values) => (await (await reader).commit(), values));
        }
      };
      await completeSwap(tool, { job: 1, onNotice });
      expect([await seen, await db.values()]).toEqual([
        ['Y2F0', 'ZG9n', 'Y2F0'],
        ['ant', 'dog', 'cat'],
      ]);
    },
  );

  const alter = (mariadb, postgres) => `ALTER TABLE t ${server.mariadb ? mariadb : postgres}`;
  test.each([
    [
      'the column is renamed',
      alter('CHANGE v w VARCHAR(40)', 'RENAME v TO w'),
      't (id, w)',
      /no column v.*swap abort --job 1/,
    ],
    ['the table is renamed', 'ALTER TABLE t RENAME TO u', 'u (id, v)', /no table t.*swap abort --job 1/],
    [
      'the column is made NOT NULL',
      alter('MODIFY v VARCHAR(40) NOT NULL', 'ALTER v SET NOT NULL'),
      't (id, v)',
      /v has become NOT NULL/,
    ],
    [
      'the key is widened',
      alter('MODIFY id BIGINT', 'ALTER id TYPE bigint'),
      't (id, v)',
      /has become .*id bigint/,
    ],
    [
      'the column gets another type',
      alter('CONVERT TO CHARACTER SET utf16', 'ALTER v TYPE text'),
      't (id, v)',
      /has become \(v (text|.*utf16)/,
    ],
  ])('%s: writes go on, complete notices, and abort cleans up', async (name, change, into, refusal) => {
    const db = await started();
    const application = await db.connect({ pool: { min: 1, max: 1 } });
    await application.raw("UPDATE t SET v = 'YW50' WHERE id = 1");
    await db.sql(change);
    await application.raw(`INSERT INTO ${into} VALUES (${name.includes('key') ? 2 ** 40 : 9}, 'ZG9n')`);
    await application.raw(`UPDATE ${into[0]} SET n = 1`);
    await expect(complete(db)).rejects.toMatchObject({
      refused: true,
      message: expect.stringMatching(refusal),
    });
    expect(await abortSwap(db.knex, { job: 1 })).toMatchObject({ phase: 'aborted', left: [] });
    expect(await leftovers(db)).toEqual([]);
    // The other's change stands.
    if (name.includes('NOT NULL'))
      await expect(db.sql('INSERT INTO t (id, v) VALUES (8, NULL)')).rejects.toThrow(/null/i);
  });

  test('start takes in a wider key and a new NOT NULL, and the swap then keeps both', async () => {
    const db = await started();
    await db.sql(
      alter('MODIFY id BIGINT, MODIFY v VARCHAR(40) NOT NULL', 'ALTER id TYPE bigint, ALTER v SET NOT NULL'),
    );
    expect(messages(await db.run(startSwap, DECODE))).toContain('The backfill begins again');
    await db.sql(`INSERT INTO t (id, v) VALUES (${2 ** 40}, 'ZG9n')`);
    expect(await complete(db)).toMatchObject({ mended: 0 });
    expect(await db.values()).toEqual(['cat', 'cat', 'cat', 'dog']);
    await expect(db.sql('INSERT INTO t (id, v) VALUES (8, NULL)')).rejects.toThrow(/null/i);
  });

  test.skipIf(server.variant)('random sequences of commands, writes and loads lose nothing', () =>
    checkSwapSequences({ url: server.url, runs: 3, seed: 1 }),
  );
}, networked);
