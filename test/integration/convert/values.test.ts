import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { toBase64 } from '../../../src/index.js';
import { stopClock } from '../../support/clock.js';
import { base64, bytes, eachServer, freshDatabase } from '../../support/databases.js';

const codes = ({ warnings }) => warnings.map(({ key, code }) => `${key.id} ${code}`).sort();

eachServer((server) => {
  const packetOf = async (db) =>
    server.mariadb ? Number((await db.sql('SELECT @@max_allowed_packet AS n'))[0].n) : Infinity;

  test('malformed cells stay, each with one warning', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['b2s=', 'not base64!', null, '', 'YQ==Yg==']);
    const result = await db.decode();
    expect(await db.values()).toEqual(['ok', 'not base64!', null, '', 'YQ==Yg==']);
    expect(result).toMatchObject({ job: '1', status: 'done', converted: 2, rejected: 2, nulls: 1 });
    expect(result.warnings).toMatchObject([
      { code: 'MALFORMED', table: 't', column: 'v', key: { id: '2' }, position: 10, serverCode: 1958 },
      { code: 'MALFORMED', key: { id: '5' }, position: 4, repairs: ['chunks'] },
    ]);
  });

  test('lines break as on MariaDB, unless told otherwise', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, [Buffer.alloc(57, 'x'), Buffer.alloc(58, 'x')]);
    await db.encode({ into: 'a' });
    await db.encode({ into: 'b', wrap: 0, pad: false });
    expect(await db.values('a')).toEqual(['eHh4'.repeat(19), `${'eHh4'.repeat(19)}\neA==`]);
    expect(await db.values('b')).toEqual(['eHh4'.repeat(19), `${'eHh4'.repeat(19)}eA`]);
  });

  test('repairs are named, and made when the rejects are retried', async () => {
    const db = await freshDatabase(server);
    await db.table(
      db.blob,
      ['data:image/png;base64,iVBORw0KGgo=', '-_8', 'YQ', 'Zm9v\\nYmFy', 'WVE9PQ=='].map((text) =>
        Buffer.from(text),
      ),
    );
    expect((await db.decode()).warnings.map(({ repairs }) => repairs)).toEqual([
      ['data-uri'],
      ['url-safe', 'padding'],
      ['padding'],
      ['escaped-newlines'],
    ]);
    expect(await db.decode({ retryRejects: true, repair: 'all' })).toMatchObject({
      job: '1',
      converted: 5,
      rejected: 0,
    });
    expect(await db.values('v', 'hex')).toEqual([
      '89504e470d0a1a0a',
      'fbff',
      '61',
      '666f6f626172',
      '59513d3d',
    ]);
  });

  test('a space is suspect, and plus restores it', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['    QUJD', 'QQ== ']);
    const result = await db.decode({ into: 'a' });
    expect([result.rejected, codes(result), await db.values('a')]).toEqual([
      0,
      ['1 SUSPECT_SPACE'],
      ['ABC', 'A'],
    ]);
    expect((await db.decode({ into: 'b', repair: 'plus' })).warnings).toEqual([]);
    expect(await db.values('b', 'hex')).toEqual(['fbefbe414243', '41']);
  });

  test('a charset says how the bytes spell text', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['SABpAA==', 'SABp']);
    expect(codes(await db.decode({ into: 'a', charset: 'utf16le' }))).toEqual(['2 NOT_TEXT']);
    await db.encode({ column: 'a', into: 'b', charset: 'utf16le' });
    expect([await db.values('a'), await db.values('b')]).toEqual([
      ['Hi', null],
      ['SABpAA==', null],
    ]);
  });

  test.runIf(server.mariadb)('encode reads the stored bytes', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT CHARACTER SET latin1', ['e9', 'c3a9', '80'].map(bytes));
    await db.encode({ into: 'utf', charset: 'utf8' });
    await db.encode();
    expect(await db.values()).toEqual(['6Q==', 'w6k=', 'gA==']);
    expect(await db.values('utf')).toEqual(['é', 'Ã©', '€'].map(base64));
  });

  test('only valid text goes into a text column', async () => {
    const db = await freshDatabase(server);
    await db.table(server.mariadb ? 'TEXT CHARACTER SET utf8' : 'text', [
      'YfCfmIA=',
      'YQBi',
      '/w==',
      '77u/QQ==',
    ]);
    expect(codes(await db.decode())).toEqual([
      ...(server.mariadb ? ['1 NOT_TEXT', '2 SUSPECT_NUL'] : ['2 NOT_TEXT']),
      '3 NOT_TEXT',
    ]);
    expect(await db.values()).toEqual([
      ...(server.mariadb ? ['YfCfmIA=', 'a\0b'] : ['a😀', 'YQBi']),
      '/w==',
      '\ufeffA',
    ]);
  });

  test.runIf(server.mariadb)("a result is never cut, even with sql_mode=''", async () => {
    const db = await freshDatabase(server);
    db.knex = await db.connect({
      pool: { afterCreate: (connection, done) => connection.query("SET sql_mode = ''", done) },
    });
    await db.table('TEXT', ['x'.repeat(48_513), 'x'.repeat(48_514)]);
    expect(codes(await db.encode())).toEqual(['2 TOO_LONG']);
    expect((await db.values()).map(({ length }) => length)).toEqual([65_535, 48_514]);
  });

  test('a column that would pad or trim the value rejects it', async () => {
    const db = await freshDatabase(server);
    await db.table(
      db.text,
      ['YQ==', 'YSA=', base64('abcd'), base64('abcd '), base64('éééé')],
      `c CHAR(4) ${server.mariadb ? 'CHARACTER SET utf8mb4, b BINARY(4)' : ''}`,
    );
    expect(codes(await db.decode({ into: 'c' }))).toEqual(['2 TOO_LONG', '4 TOO_LONG']);
    expect((await db.values('c')).map((text) => text && text.trimEnd())).toEqual([
      'a',
      null,
      'abcd',
      null,
      'éééé',
    ]);
    if (!server.mariadb) return;
    expect((await db.decode({ into: 'b' })).rejected).toBe(4);
    expect(await db.values('b')).toEqual([null, null, 'abcd', null, null]);
  });

  test.runIf(server.mariadb)('statements fit a packet of 1 MiB', async ({ skip }) => {
    const db = await freshDatabase(server);
    skip((await packetOf(db)) !== 2 ** 20, 'the packet size is not 1 MiB');
    const sizes = [...Array(10).fill(100 * 1024), 600 * 1024, 800 * 1024];
    await db.table('LONGBLOB', [], 'w LONGBLOB');
    for (const [i, size] of sizes.entries())
      await db.sql(
        `INSERT INTO t VALUES (${i + 1}, REPEAT('x', ${size}), REPEAT('x', ${Math.min(size, 600 * 1024)}))`,
      );
    const { warnings } = await db.encode({ column: ['v', 'w'] });
    expect(warnings).toMatchObject([
      {
        code: 'TOO_LARGE',
        column: 'v',
        key: { id: '12' },
        message: expect.stringContaining('max_allowed_packet'),
      },
    ]);
    const expected = sizes.map((size, i) => (i < 11 ? toBase64('x'.repeat(size)) : 'x'.repeat(size)));
    expect((await db.values()).map((value, i) => value === expected[i])).not.toContain(false);
    expect((await db.values('w'))[11] === expected[10]).toBe(true);
  });

  test.skipIf(server.embedded).for([
    ['gets a page of its own', { batchBytes: 4 * 2 ** 20 }, [0, 1, 2, 3]],
    ['ends a batch of several pages', {}, [0, 2, 3]],
  ])('a cell of 50 MB %s', async ([, options, steps], { skip }) => {
    stopClock();
    const db = await freshDatabase(server);
    skip(
      (await packetOf(db)) < 64 * 2 ** 20 || server.version.startsWith('MySQL 5'),
      'the packet or the redo log is too small',
    );
    await db.table(db.text, ['YQ==', 'YQ==', 'YQ==']);
    await db.sql("UPDATE t SET v = REPEAT('QUJD', 12500000) WHERE id = 2");
    const passed = [];
    await db.decode({ ...options, onProgress: ({ rows }) => passed.push(rows) });
    expect(passed).toEqual(steps);
    expect(await db.sql("SELECT id FROM t WHERE v IN ('a', REPEAT('ABC', 12500000)) ORDER BY id")).toEqual([
      { id: 1 },
      { id: 2 },
      { id: 3 },
    ]);
  });

  test.runIf(server.postgres && !server.embedded)(
    'a cell over the limit is rejected from its length',
    async () => {
      const db = await freshDatabase(server);
      await db.table('text', ['YQ==']);
      await db.sql("INSERT INTO t VALUES (2, repeat('QUJD', 32 * 1024 * 1024 + 1))");
      db.knex = await db.connect({ pool: { min: 1, max: 1 } });
      const connection = await db.knex.client.acquireConnection();
      await db.knex.client.releaseConnection(connection);
      const before = connection.connection.stream.bytesRead;
      expect(codes(await db.decode({ onBadRow: 'null' }))).toEqual(['2 TOO_LARGE']);
      expect(connection.connection.stream.bytesRead - before).toBeGreaterThan(1000);
      expect(connection.connection.stream.bytesRead - before).toBeLessThan(1_000_000);
      expect(await db.sql('SELECT length(v) AS n FROM t ORDER BY id')).toEqual([
        { n: 1 },
        { n: 128 * 2 ** 20 + 4 },
      ]);
    },
  );

  test.runIf(server.mariadb && server.owned && !server.since('10.2') && !server.mysql)(
    "a value too large for 10.0's redo log names the setting",
    async () => {
      const db = await freshDatabase(server);
      await db.sql('SET GLOBAL max_allowed_packet = 67108864');
      try {
        db.knex = await db.connect();
        await db.table('LONGBLOB', ['a']);
        await db.sql("INSERT INTO t VALUES (2, REPEAT('x', 9000000))");
        expect((await db.encode()).warnings).toMatchObject([
          { code: 'TOO_LARGE', message: expect.stringContaining('innodb_log_file_size') },
        ]);
      } finally {
        await db.sql('SET GLOBAL max_allowed_packet = 1048576');
      }
    },
  );

  test.each(['base64', 'base64url', 'base32', 'hex'])(
    '%s goes there and back, with cells of very uneven size',
    async (codec) => {
      const db = await freshDatabase(server);
      const values = Array.from({ length: 300 }, (_, i) => randomBytes(i % 97 === 50 ? 90_000 : i));
      await db.table(db.blob, values);
      await db.encode({ into: 'e', codec, batchBytes: 100_000 });
      await db.decode({ column: 'e', into: 'd', codec, strict: true, batchBytes: 100_000 });
      expect(await db.values('d', 'hex')).toEqual(values.map((value) => value.toString('hex')));
    },
  );

  test('every binary and text type converts', async () => {
    const db = await freshDatabase(server);
    const sizes = ['TINY', '', 'MEDIUM', 'LONG'];
    const types = server.mariadb
      ? [...sizes.flatMap((size) => [`${size}BLOB`, `${size}TEXT`]), 'VARBINARY(9)', 'VARCHAR(9)', 'CHAR(9)']
      : ['bytea', 'text', 'varchar', 'varchar(9)', 'char(9)'];
    const column = types.map((_, i) => `c${i}`);
    await db.sql(
      `CREATE TABLE t (id INT PRIMARY KEY, ${types.map((type, i) => `c${i} ${type}`).join()})`,
      `INSERT INTO t VALUES (1, ${types.map(() => "'cat'").join()})`,
    );
    const row = async () =>
      (await Promise.all(column.map((name) => db.values(name)))).map(([value]) => value.trimEnd());
    expect((await db.encode({ column })).converted).toBe(types.length);
    expect(await row()).toEqual(types.map(() => 'Y2F0'));
    await db.decode({ column });
    expect(await row()).toEqual(types.map(() => 'cat'));
  });

  test.runIf(server.mariadb)(
    "every character set that the server lists gives the server's own results",
    async () => {
      const db = await freshDatabase(server);
      const names = (await db.sql('SHOW CHARACTER SET'))
        .map((row) => row.Charset)
        .filter((name) => name !== 'binary');
      const each = (make) => names.map(make).join();
      await db.sql(
        `CREATE TABLE t (id INT PRIMARY KEY, ${each((name) => `v_${name} VARCHAR(20) CHARACTER SET ${name}, e_${name} VARCHAR(40) CHARACTER SET ${name}`)})`,
        `INSERT IGNORE INTO t (id, ${each((name) => `v_${name}`)}) VALUES (1, ${each((name) => `CONVERT('aéЖあ' USING ${name})`)})`,
      );
      const prefixed = (prefix) => names.map((name) => prefix + name);
      expect((await db.encode({ column: prefixed('v_'), into: prefixed('e_') })).converted).toBe(
        names.length,
      );
      await db.sql(`ALTER TABLE t ${each((name) => `ADD d_${name} VARBINARY(30)`)}`);
      await db.decode({ column: prefixed('e_'), into: prefixed('d_') });
      const [row] = await db.sql(
        `SELECT ${each((name) => `CONVERT(e_${name} USING latin1) = CAST(TO_BASE64(v_${name}) AS BINARY) AND HEX(d_${name}) = HEX(v_${name}) AS ${name}_ok`)} FROM t`,
      );
      expect(Object.keys(row).filter((name) => row[name] !== 1)).toEqual([]);
    },
  );
});
