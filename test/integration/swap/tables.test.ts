import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { columnsOf, pastTheTriggers } from '../../../scripts/swap-events.js';
import { abortSwap, forgetJob, listJobs, startSwap } from '../../../src/index.js';
import { eachServer, freshDatabase, networked } from '../../support/databases.js';
import { complete, DECODE, HEX, indexes, leftovers } from '../../support/swaps.js';

const sha1 = (text) => createHash('sha1').update(text).digest('hex');

eachServer((server) => {
  const HASHES = { ...HEX, type: server.mariadb ? 'BINARY(20)' : 'bytea' };
  const major = Number(/\d+/.exec(server.version)?.[0]);
  const refusal = (db, options) =>
    startSwap(db.knex, options).then(
      () => 'no refusal',
      (error) => (error.refused ? error.message : error),
    );

  async function hashes() {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(40) NOT NULL', ['a', 'b'].map(sha1), 'n INT, CONSTRAINT one_v UNIQUE (v)');
    await db.sql('CREATE INDEX by_n ON t (n, v DESC)');
    return db;
  }

  test('hashes shrink under a unique and a composite index, which keep their names and fail no valid write', async () => {
    const db = await hashes();
    const before = await indexes(db);
    await startSwap(db.knex, HASHES);
    const insert = (id, v) => db.knex('t').insert({ id, v });
    await insert(3, sha1('c'));
    await insert(4, sha1('d'));
    await expect(insert(5, sha1('a'))).rejects.toThrow('one_v');
    // A copy of a whole row, and a value that moves to another row.
    const copy = await db.knex('t').where({ id: 2 }).first('*', 'colcodec_1_new');
    await db.knex('t').insert({ ...copy, id: 5, v: sha1('e') });
    await db
      .knex('t')
      .where({ id: 3 })
      .update({ ...copy, id: 3, v: sha1('f') });
    await db.sql(
      `UPDATE t SET v = '${sha1('g')}' WHERE id = 2`,
      `UPDATE t SET v = '${sha1('b')}' WHERE id = 1`,
    );
    expect(await complete(db)).toMatchObject({ phase: 'done', rejected: 0, mended: 0, warnings: [] });

    await insert(6, Buffer.from(sha1('h'), 'hex'));
    await insert(7, Buffer.from(sha1('i'), 'hex'));
    await expect(insert(8, Buffer.from(sha1('b'), 'hex'))).rejects.toThrow('one_v');
    await expect(insert(8, null)).rejects.toThrow(/null/i);
    expect(await db.values('v', 'hex')).toEqual([...'bgfdehi'].map(sha1));
    await forgetJob(db.knex, { job: 1 });
    expect([await indexes(db), await leftovers(db)]).toEqual([before, []]);
    expect(await db.knex('t').columnInfo('v')).toMatchObject(
      server.mariadb ? { type: 'binary', maxLength: 20 } : { type: 'bytea' },
    );
    expect(await columnsOf(db.knex)).toEqual(server.mariadb ? ['id', 'v', 'n'] : ['id', 'n', 'v']);
    if (server.postgres)
      await db.sql('INSERT INTO t (id, v) SELECT 9, v FROM t ON CONFLICT ON CONSTRAINT one_v DO NOTHING');
  });

  test('abort takes the copies of the indexes with it', async () => {
    const db = await hashes();
    const before = await indexes(db);
    await startSwap(db.knex, HASHES);
    expect(await indexes(db)).toHaveLength(4);
    await abortSwap(db.knex, { job: 1 });
    expect([await indexes(db), await leftovers(db)]).toEqual([before, []]);
  });

  test('two values with one result are a reject by key, but values that a load traded are not', async () => {
    const db = await hashes();
    await db.knex('t').insert({ id: 3, v: sha1('c') });
    await startSwap(db.knex, HASHES);
    const set = (id, v) => db.knex('t').where({ id }).update({ v });
    await pastTheTriggers(db.knex, async () => [
      await set(1, 'x'),
      await set(2, sha1('a')),
      await set(1, sha1('b')),
    ]);
    if (server.postgres) {
      await set(3, sha1('a').toUpperCase());
      await expect(complete(db)).rejects.toThrow(/1 rejected cell;.*Mend each\.$/);
      await set(3, sha1('c'));
    }
    expect(await complete(db)).toMatchObject({ phase: 'done', rejected: 0 });
    expect(await db.values('v', 'hex')).toEqual([...'bac'].map(sha1));
  });

  test('indexes that others add or drop during the swap are followed', async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(40) NOT NULL', ['a', 'b'].map(sha1), 'n INT');
    await db.sql('CREATE INDEX gone ON t (v)');
    await startSwap(db.knex, HASHES);
    await db.sql(`DROP INDEX gone${server.mariadb ? ' ON t' : ''}`, 'CREATE UNIQUE INDEX one_v ON t (v)');
    await expect(complete(db)).rejects.toThrow('unique index one_v is new');
    await startSwap(db.knex, HASHES);
    await db.sql('CREATE INDEX late ON t (v, n)');
    await complete(db);
    expect((await indexes(db)).map((line) => /one_v|late|gone|colcodec/.exec(line)[0])).toEqual([
      'late',
      'one_v',
    ]);
    expect(await db.values('v', 'hex')).toEqual(['a', 'b'].map(sha1));
  });

  test('--type is checked before any change, is part of the job, and rejects what does not fit', async () => {
    const db = await freshDatabase(server);
    await db.table(
      db.blob,
      ['cat', 'horse'].map((text) => Buffer.from(text)),
    );
    const encode = { ...DECODE, direction: 'encode' };
    for (const type of [
      'int',
      'varchar(0)',
      'text NOT NULL',
      'text; DROP TABLE t',
      'text COLLATE none_such',
      'char',
    ])
      expect(await refusal(db, { ...encode, type })).toContain(`--type "${type}" cannot be used`);
    expect(await refusal(db, { ...DECODE, type: db.blob, charset: 'latin1' })).toContain(
      'A charset converts text',
    );
    expect(await db.tables()).toEqual(['t']);

    const started = await db.run(startSwap, { ...encode, type: 'VarChar (4)' });
    expect(started.warnings).toMatchObject([{ code: 'TOO_LONG', key: { id: '2' } }]);
    expect(await refusal(db, encode)).toContain('Job 1 is unfinished');
    await db.sql("UPDATE colcodec_jobs SET state = 'running'");
    expect((await listJobs(db.knex))[0].next).toMatch(/--type '(varchar|character varying)\(4\)'/);
    await startSwap(db.knex, { ...encode, type: 'varchar(4)' });
    await complete(db, { onBadRow: 'null' });
    expect([await db.values(), await db.knex('t').columnInfo('v')]).toMatchObject([
      ['Y2F0', null],
      { maxLength: 4 },
    ]);
  });

  test('a foreign key at either end of the column is refused by name', async () => {
    const db = await hashes();
    await db.sql(
      'CREATE TABLE child (id INT PRIMARY KEY, v VARCHAR(40), CONSTRAINT to_t FOREIGN KEY (v) REFERENCES t (v))',
    );
    expect(await refusal(db, HASHES)).toContain('to_t');
    expect(await refusal(db, { ...HASHES, table: 'child' })).toContain('to_t');
  });

  if (server.mariadb) {
    test('a short result would be padded, so it is a reject that cannot be kept', async () => {
      const db = await freshDatabase(server);
      await db.table('VARCHAR(40)', [sha1('a'), 'abcd']);
      expect((await db.run(startSwap, HASHES)).warnings).toMatchObject([
        { code: 'TOO_LONG', key: { id: '2' } },
      ]);
      await expect(complete(db, { onBadRow: 'keep' })).rejects.toThrow('which binary(20) does not');
    });

    test('an index keeps its prefix and comment, and one that cannot be carried is refused by name', async () => {
      const db = await freshDatabase(server);
      await db.table(
        'VARCHAR(100)',
        ['Y2F0'],
        "KEY short (v(8)) COMMENT 'it''s', KEY whole (v), UNIQUE one (v(9)), FULLTEXT words (v)",
      );
      expect(await refusal(db, DECODE)).toMatch(
        /index one \(it makes a prefix unique.*index whole .*--type 'varbinary\(100\)'.*index words \(it is a FULLTEXT/,
      );
      expect(await refusal(db, { ...DECODE, type: 'varbinary(4000)' })).toMatch(
        /index whole \(.*limit of \d+ bytes/,
      );
      await db.sql('DROP TABLE t');
      await db.table('TEXT', ['Y2F0'], "KEY short (v(8)) COMMENT 'it''s'");
      const before = await indexes(db);
      await startSwap(db.knex, DECODE);
      await complete(db);
      expect(await indexes(db)).toEqual(before);
    });

    test.each(
      [
        ['a hash index', 'w TEXT, UNIQUE hashed (w)', '10.4.3', /hash index hashed/],
        ['a FULLTEXT index', 'w TEXT, FULLTEXT (w)', '10.0'],
        [
          'a virtual column',
          'w INT AS (id + 1) VIRTUAL',
          '10.0',
          server.since('10.2', '5.7') ? undefined : /generated column w/,
        ],
        ['an indexed virtual column', 'w INT AS (id + 1) VIRTUAL, KEY (w)', '10.2'],
        ['a stored column', 'w INT AS (id + 1) STORED', '10.2'],
      ].filter(([name, , since]) => server.since(since, /hash/.test(name) ? undefined : '8')),
    )('with %s elsewhere, a swap is refused at start or gets to its end', async (_, more, __, reason) => {
      const db = await freshDatabase(server);
      await db.table('VARCHAR(9) NOT NULL', ['Y2F0'], more);
      if (reason)
        return expect([await refusal(db, DECODE), await db.tables()]).toEqual([
          expect.stringMatching(reason),
          ['t'],
        ]);
      await startSwap(db.knex, DECODE);
      await abortSwap(db.knex, { job: 1 });
      await startSwap(db.knex, DECODE);
      await complete(db, { job: 2 });
      await forgetJob(db.knex, { job: 2 });
      expect([await db.values(), await leftovers(db)]).toEqual([['cat'], []]);
    });
    return;
  }

  test('an index keeps its options, and one that cannot be carried is refused by name', async () => {
    const db = await freshDatabase(server);
    await db.table('text', ['Y2F0'], 'n INT, CONSTRAINT late UNIQUE (n, v) DEFERRABLE INITIALLY DEFERRED');
    await db.sql(
      'CREATE INDEX lowered ON t (lower(v))',
      "CREATE INDEX tested ON t (n) WHERE v <> 'x'",
      'CREATE INDEX spread ON t USING spgist (v)',
    );
    expect(await refusal(db, DECODE)).toMatch(
      /index lowered .*expression.*index spread .*spgist.*index tested .*condition/,
    );
    await db.sql(
      'DROP INDEX lowered, tested, spread',
      'CREATE UNIQUE INDEX "Some" ON t (v NULLS FIRST, (n + 1)) WITH (fillfactor = 70) WHERE v IS NOT NULL AND n::text <> \'v\'',
      'CREATE INDEX covers ON t (n) INCLUDE (v)',
      'CREATE INDEX hashed ON t USING hash (v)',
      'CREATE INDEX likes ON t (v COLLATE "C" text_pattern_ops)',
      "COMMENT ON INDEX covers IS 'a note'",
      'ALTER TABLE t CLUSTER ON covers',
    );
    const before = await indexes(db);
    await startSwap(db.knex, DECODE);
    await complete(db);
    expect(await indexes(db)).toEqual(
      before.map((line) => line.replace(' COLLATE "C" text_pattern_ops', '')),
    );
    expect(
      await db.sql(`SELECT obj_description('covers'::regclass) AS note, indisclustered, condeferred
        FROM pg_index, pg_constraint WHERE indexrelid = 'covers'::regclass AND conname = 'late'`),
    ).toEqual([{ note: 'a note', indisclustered: true, condeferred: true }]);
  });

  test('storage settings and grants are carried over, as they stand at the exchange', async () => {
    const db = await freshDatabase(server);
    await db.table('text', ['Y2F0']);
    await db.sql(
      'ALTER TABLE t ALTER v SET STORAGE EXTERNAL, ALTER v SET STATISTICS 7, ALTER v SET (n_distinct = -1)',
      ...(major >= 14 ? ['ALTER TABLE t ALTER v SET COMPRESSION pglz'] : []),
      'GRANT SELECT (v), INSERT (v) ON t TO PUBLIC',
    );
    await startSwap(db.knex, DECODE);
    await db.sql(
      'REVOKE INSERT (v) ON t FROM PUBLIC',
      'GRANT UPDATE (v) ON t TO pg_monitor WITH GRANT OPTION',
    );
    const settings = () =>
      db.sql(`SELECT attstorage, attstattarget, 'n_distinct=-1' = ANY (attoptions) AS is_unique, attacl::text, to_json(a) ->> 'attcompression' AS compression
        FROM pg_attribute a WHERE attrelid = 't'::regclass AND attname = 'v'`);
    const before = await settings();
    await complete(db);
    expect(await settings()).toEqual(before);
  });

  test("a partition's own NOT NULL and the indexes of partitions, a later one's too, are carried over", async () => {
    const db = await freshDatabase(server);
    await db.sql(
      'CREATE TABLE t (id INT PRIMARY KEY, v text CONSTRAINT needed NOT NULL) PARTITION BY RANGE (id)',
      'CREATE TABLE t1 (id INT NOT NULL, v text NOT NULL)',
      'ALTER TABLE t ATTACH PARTITION t1 FOR VALUES FROM (0) TO (10)',
      `CREATE ${major >= 13 ? 'UNIQUE' : ''} INDEX by_v ON t (v, id)`,
      'CREATE INDEX own ON t1 (v)',
      "INSERT INTO t VALUES (1, 'Y2F0')",
    );
    await startSwap(db.knex, DECODE);
    await db.sql(
      'CREATE TABLE t2 PARTITION OF t FOR VALUES FROM (10) TO (20)',
      "INSERT INTO t (id, v) VALUES (11, 'ZG9n')",
    );
    const before = (await indexes(db)).filter((line) => !line.includes('colcodec'));
    await complete(db);
    await db.sql("INSERT INTO t (id, v) VALUES (2, 'ant')");
    await expect(db.sql('INSERT INTO t1 (id) VALUES (3)')).rejects.toThrow(/null/);
    expect([await db.values(), await indexes(db)]).toEqual([['cat', 'ant', 'dog'], before]);
    if (major >= 18)
      expect(
        await db.sql(
          "SELECT convalidated FROM pg_constraint WHERE conname = 'needed' AND conrelid = 't'::regclass",
        ),
      ).toEqual([{ convalidated: true }]);
  });

  test("a trigger's argument, and what only a partition demands, are refused at start", async () => {
    const db = await freshDatabase(server);
    await db.sql(
      'CREATE TABLE t (id INT PRIMARY KEY, v text, words tsvector) PARTITION BY RANGE (id)',
      'CREATE TABLE t1 PARTITION OF t (v NOT NULL) FOR VALUES FROM (0) TO (10)',
      "CREATE TABLE t2 PARTITION OF t (v DEFAULT 'Y2F0') FOR VALUES FROM (10) TO (20)",
      "CREATE TRIGGER search BEFORE INSERT ON t1 FOR EACH ROW EXECUTE FUNCTION tsvector_update_trigger(words, 'pg_catalog.english', v)",
    );
    const message = await refusal(db, DECODE);
    for (const name of ['the NOT NULL of partition t1', 'the default of partition t2', 'trigger search'])
      expect(message).toContain(name);
  });

  test('abort leaves a shadow that a view has come to use, and says so', async () => {
    const db = await freshDatabase(server);
    await db.table('text', ['Y2F0']);
    await startSwap(db.knex, DECODE);
    await db.sql('CREATE VIEW everything AS SELECT * FROM t');
    expect(await abortSwap(db.knex, { job: 1 })).toMatchObject({
      phase: 'aborted',
      left: [expect.stringMatching(/colcodec_1_new stays, because of view everything/)],
    });
    expect(await leftovers(db)).toEqual(['colcodec_1_new']);
  });
}, networked);
