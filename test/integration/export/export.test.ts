import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { expect, onTestFinished, test } from 'vitest';
import { startCli } from '../../../scripts/cli.js';
import { isCommit, startProxy } from '../../../scripts/faults/proxy.js';
import { exportTable, importTable } from '../../../src/index.js';
import { base64, bytes, cli, eachServer, freshDatabase, interruptAfter } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const PNG = bytes('89504e470d0a1a0a0000000d4948445200000001000000010806000000' + '1f15c4890000000049444154');
const TEXTS = [
  null,
  '',
  ' ',
  'NULL',
  '\\N',
  '\\.',
  'a,b\t"c";',
  'one\r\ntwo\rthree\n',
  'cr\r',
  '=1+1',
  "'=1",
  '-5',
  '@a',
  'é😀',
];
const BLOBS = [null, bytes(''), bytes('fbff00'), Buffer.alloc(200, 0xfb)];

/** A type for each family, and values as SQL. */
const TYPES = {
  mariadb: {
    'BIGINT UNSIGNED': ['18446744073709551615', '0'],
    'INT(5) ZEROFILL': ['7'],
    'DECIMAL(40, 20)': ['-12345678901234567890.00000000000000000001', '1.234'],
    FLOAT: ['0.1', '-3.4e38'],
    'FLOAT(6, 2)': ['1.23'],
    DOUBLE: ['0.1e0 + 0.2e0', '5e-324'],
    'BIT(5)': ["b'00101'"],
    'TINYINT(1)': ['1', '-128'],
    YEAR: ['0', '2155'],
    DATE: ["'0001-01-01'", "'2024-02-29'"],
    'DATETIME(6)': ["'2024-10-27 02:30:00.000001'"],
    'TIMESTAMP(3) NULL': ["'2024-10-27 02:30:00.120'"],
    'TIME(6)': ["'-838:59:58.999999'"],
    "ENUM('-', 'b')": ["'-'"],
    "SET('a', 'b')": ["'a,b'", "''"],
    'VARCHAR(5) CHARACTER SET latin1': ["'é€'"],
    'TEXT CHARACTER SET utf16': ["'é'"],
    POINT: ['POINT(1.5, -2)'],
  },
  postgres: {
    bigint: ['-9223372036854775807', '9007199254740993'],
    numeric: ['-12345678901234567890.000000000000000000010', "'NaN'", '1.234'],
    real: ['0.1', "'-Infinity'"],
    float8: ['0.1::float8 + 0.2', "'-0'", "'NaN'", '5e-324'],
    'bit(5)': ["b'00101'"],
    boolean: ['true', 'false'],
    date: ["'0044-03-15 BC'", "'infinity'", "'12345-01-01'"],
    timestamp: ["'2024-10-27 02:30:00.000001'"],
    timestamptz: ["'2024-10-27 02:30:00.12+02'", "'0001-01-01 00:00:00+00 BC'"],
    time: ["'24:00:00'"],
    interval: ["'-1 year 2 days -00:00:00.5'"],
    uuid: ["'0191e4a0-7b3c-7def-8a12-3456789abcde'"],
    json: [`'{"a":  1.10}'`, "'null'"],
    jsonb: [`'"text"'`],
    'text[]': [`'{"a,b",NULL,""}'`],
    inet: ["'10.0.0.0/8'"],
    'char(4)': ["'a'"],
  },
};

/** Makes `t`, with awkward values of many types, and an empty `u` like it. */
async function wideTables(db) {
  const types = Object.entries(TYPES[db.server.family]);
  const columns = `id INT PRIMARY KEY, v ${db.text}, raw ${db.blob}, ${types.map(([type], i) => `c${i} ${type}`).join()}`;
  await db.sql(`CREATE TABLE t (${columns})`, `CREATE TABLE u (${columns})`);
  await db.insert(
    't',
    TEXTS.map((v, i) => ({ id: i + 1, v, raw: BLOBS[i % BLOBS.length] })),
  );
  for (let row = 0; row < 4; row++)
    await db.sql(
      `UPDATE t SET ${types.map(([, values], i) => `c${i} = ${values[row] ?? 'NULL'}`).join()} WHERE id = ${row + 1}`,
    );
  const exact = (type, i) => (/^(FLOAT|DOUBLE)/.test(type) ? `c${i} + 0e0` : `c${i}`);
  const list = db.server.mariadb
    ? ['v', 'raw', ...types.map(([type], i) => exact(type, i))]
        .map((value, i) => `HEX(CAST(${value} AS BINARY)) AS h${i}`)
        .join()
    : 'x::text AS whole';
  return (table) => db.sql(`SELECT ${list} FROM ${table} x ORDER BY id`);
}

const listing = (folder) => readdirSync(folder, { recursive: true }).sort();

eachServer((server) => {
  const run = (db, options) => db.run(exportTable, { table: 't', ...options });

  test('an export and an import give back the same table, in each format', async () => {
    const db = await freshDatabase(server);
    const [contents, folder] = [await wideTables(db), temporaryFolder()];
    for (const [name, options] of [
      ['a.csv'],
      ['a.TSV.GZ', { codec: 'hex' }],
      ['a.jsonl'],
      ['b.csv', { escapeFormulas: false }],
    ]) {
      const path = join(folder, name);
      expect(await run(db, { to: path, batchRows: 5, ...options })).toMatchObject({
        exported: TEXTS.length,
        warnings: [],
      });
      const load = () => db.run(importTable, { table: 'u', from: path, ...options });
      expect(await load()).toMatchObject({ imported: TEXTS.length, warnings: [] });
      expect(await contents('u')).toEqual(await contents('t'));
      expect(await load()).toMatchObject({ imported: 0, unchanged: TEXTS.length });
      await db.sql('DELETE FROM u');
    }
    expect(gunzipSync(readFileSync(join(folder, 'a.TSV.GZ'))).toString()).toContain('\n3\t" "\tFBFF00\t');
    const objects = readFileSync(join(folder, 'a.jsonl'), 'utf8')
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    expect(objects.map(({ v }) => v)).toEqual(TEXTS);
    expect(objects[0]).toMatchObject({
      id: 1,
      c0: server.mariadb ? '18446744073709551615' : '-9223372036854775807',
    });
    const records = parse(readFileSync(join(folder, 'a.csv')), { columns: true });
    expect(records.slice(9, 13).map(({ v }) => v)).toEqual(["'=1+1", "''=1", "'-5", "'@a"]);
    expect(records[0][server.mariadb ? 'c2' : 'c1']).toMatch(/^-1234/);
  });

  test.skipIf(server.mariadb || server.embedded)(
    "PostgreSQL's COPY reads an export, and writes what import reads",
    async () => {
      const db = await freshDatabase(server);
      const contents = await wideTables(db);
      const folder = temporaryFolder();
      for (const [name, delimiter] of [
        ['a.csv', ','],
        ['a.tsv', '\t'],
      ]) {
        const [path, format] = [join(folder, name), `(FORMAT csv, HEADER, DELIMITER '${delimiter}')`];
        await run(db, { to: path, escapeFormulas: false });
        await db.sql('TRUNCATE u');
        await copy(db, `COPY u FROM STDIN ${format}`, readFileSync(path));
        await db.sql("UPDATE u SET raw = decode(encode(raw, 'escape'), 'base64')");
        expect(await contents('u')).toEqual(await contents('t'));

        writeFileSync(path, await copy(db, `COPY t TO STDOUT ${format}`));
        await db.sql('TRUNCATE u');
        const options = { table: 'u', from: path, codec: 'hex', repair: 'prefix', escapeFormulas: false };
        expect(await db.run(importTable, options)).toMatchObject({ warnings: [] });
        expect(await contents('u')).toEqual(await contents('t'));
      }
    },
  );

  test('a file of rows appears whole or not at all, and replaces another only when told to', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['a', 'b', 'c']);
    const folder = temporaryFolder();
    const to = join(folder, 'new', 't.csv');
    expect(await run(db, { to, batchRows: 1, ...interruptAfter(1) })).toMatchObject({
      status: 'interrupted',
    });
    expect(listing(folder)).toEqual(['new']);

    // No process has this id.
    writeFileSync(join(folder, 'new', '.colcodec-99999999-00000000-0.tmp'), 'left by a kill');
    await run(db, { to, column: 'v', where: 'id > 1' });
    expect([listing(folder), readFileSync(to, 'utf8')]).toEqual([['new', 'new/t.csv'], 'v\nb\nc\n']);
    expect(await run(db, { to, column: 'v', where: 'id > 1' })).toMatchObject({ exported: 0, unchanged: 2 });
    for (const where of ['id > 0', 'id = 2'])
      await expect(run(db, { to, column: 'v', where })).rejects.toMatchObject({
        code: 'TARGET_NOT_EMPTY',
        refused: true,
      });
    expect(readFileSync(to, 'utf8')).toBe('v\nb\nc\n');

    const secret = join(folder, 'secret.csv');
    writeFileSync(secret, 'old', { mode: 0o600 });
    await run(db, { to: secret, where: 'id > 3', overwrite: true });
    expect([readFileSync(secret, 'utf8'), statSync(secret).mode & 0o777]).toEqual(['id,v\n', 0o600]);
    await expect(run(db, { to: join(secret, 'x.csv') })).rejects.toMatchObject({ code: 'BAD_FILE' });
    await expect(run(db, { to: join(folder, 'x.xlsx') })).rejects.toThrow('does not end in .csv');
  });

  test.skipIf(server.embedded)('a batch that is run again is written once', async () => {
    const db = await freshDatabase(server);
    await db.table(
      'TEXT',
      Array.from({ length: 600 }, (_, i) => `v${i + 1}`),
    );
    let cuts = 0;
    const proxy = await startProxy(db.url, (packet, earlier) =>
      isCommit(packet) && /octet_length|LENGTH\(/.test(earlier) && cuts++ === 0 ? 'after' : 'pass',
    );
    onTestFinished(() => proxy.close());
    const to = join(temporaryFolder(), 't.csv');
    const result = await exportTable(await db.connect({}, proxy.url), { table: 't', to, batchRows: 200 });
    expect([cuts > 0, result.exported]).toEqual([true, 600]);
    expect(parse(readFileSync(to), { columns: true }).map(({ v }) => v)).toEqual(await db.values());
  });

  test('a file for each cell has its extension from the media type or the content, and a rerun skips it', async () => {
    const db = await freshDatabase(server);
    const uri = (type, data) => `data:${type};base64,${base64(data)}`;
    await db.table('TEXT', [
      base64(PNG),
      uri('image/svg+xml', '<svg/>'),
      uri('a/../../b', PNG),
      uri('image/webp', 'x'),
      base64('hi'),
      '',
      null,
      '!',
    ]);
    const folder = temporaryFolder();
    const options = { column: 'v', decode: true, to: join(folder, '{id}.{ext}') };
    expect(await run(db, options)).toMatchObject({
      exported: 6,
      nulls: 1,
      rejected: 1,
      warnings: [{ code: 'MALFORMED', key: { id: '8' } }],
    });
    expect(listing(folder)).toEqual(['1.png', '2.svg', '3.png', '4.webp', '5.txt', '6.bin']);
    expect(readFileSync(join(folder, '3.png'))).toEqual(PNG);

    writeFileSync(join(folder, '5.txt'), 'ho');
    const { ino } = statSync(join(folder, '1.png'));
    expect(await run(db, options)).toMatchObject({ exported: 0, unchanged: 5, rejected: 2 });
    expect(readFileSync(join(folder, '5.txt'), 'utf8')).toBe('ho');
    expect(await run(db, { ...options, overwrite: true })).toMatchObject({ exported: 1, unchanged: 5 });
    expect([readFileSync(join(folder, '5.txt'), 'utf8'), statSync(join(folder, '1.png')).ino]).toEqual([
      'hi',
      ino,
    ]);
  });

  test('files that come back leave encoded cells and their media types as they were', async () => {
    const db = await freshDatabase(server);
    const card = (text) => `data:text/x-vcard;charset=latin1;base64,${base64(text)}`;
    const values = [card('a'), base64('b'.repeat(99)), card('c'), card('d')];
    await db.table('TEXT', values);
    const folder = temporaryFolder();
    const path = join(folder, '{id}.{ext}');
    const load = (options) => db.run(importTable, { table: 't', column: 'v', from: path, ...options });
    await run(db, { column: 'v', decode: true, to: path });
    expect(await load({ encode: true })).toMatchObject({ imported: 0, unchanged: 4 });
    expect((await load()).warnings.map(({ message }) => message)).toEqual(
      values.map(() => expect.stringContaining('add --encode')),
    );

    writeFileSync(join(folder, '3.txt'), 'new');
    writeFileSync(join(folder, '4.txt'), PNG);
    expect(await load({ encode: true })).toMatchObject({
      imported: 2,
      rejected: 0,
      warnings: [{ key: { id: '4' } }],
    });
    expect(await db.values()).toEqual([...values.slice(0, 2), card('new'), base64(PNG)]);
    expect((await run(db, { column: 'v', decode: true, to: path })).notices).toMatchObject([
      { message: expect.stringContaining('belong to no exported cell: 1.') },
    ]);
  });

  test('rows of blanks, and backslashes in TSV, come back', async () => {
    const db = await freshDatabase(server);
    await db.sql(...['t', 'u'].map((name) => `CREATE TABLE ${name} (id VARCHAR(9) PRIMARY KEY, v TEXT)`));
    await db.insert('t', [
      { id: '', v: '' },
      { id: '\n', v: null },
      { id: 'a', v: 'C:\\new' },
    ]);
    const path = join(temporaryFolder(), 't.tsv');
    await run(db, { to: path });
    await db.run(importTable, { table: 'u', from: path });
    expect(await db.knex('u').orderBy('id')).toEqual(await db.knex('t').orderBy('id'));
  });

  test('no value leads outside the folder, and two rows never share a file', async () => {
    const db = await freshDatabase(server);
    const folder = temporaryFolder();
    const names = ['..', `${folder}/x`, 'É', 'é', 'É', 'link', null, 'CANARY'.repeat(50)];
    await db.sql(`CREATE TABLE t (id INT PRIMARY KEY, v ${db.text}, raw ${db.blob})`);
    await db.insert(
      't',
      names.map((v, i) => ({ id: i + 1, v, raw: Buffer.from([i + 1]) })),
    );
    mkdirSync(join(folder, 'out'));
    symlinkSync(folder, join(folder, 'out', 'link'));
    const { exported, warnings } = await run(db, {
      to: join(folder, 'out', '{v}', 'f'),
      overwrite: true,
      batchRows: 4,
    });
    expect([exported, readdirSync(folder), existsSync(join(folder, 'out', '%2E%2E', 'f'))]).toEqual([
      3,
      ['out'],
      true,
    ]);
    expect(readFileSync(join(folder, 'out', 'É', 'f'))).toEqual(bytes('03'));
    expect(warnings.map(({ key, message }) => `${key.id} ${message}`).sort()).toEqual([
      expect.stringContaining('4 the row id=3 has the same file name'),
      expect.stringContaining('5 the row id=3 has the same file name'),
      '6 a link or a file has the name of its folder',
      '7 v is NULL or empty, so the file has no name',
      '8 the file system refuses its file name: name too long',
    ]);
  });

  test.skipIf(server.embedded)('export needs only SELECT, and keeps stdout for its rows', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, [bytes('fbff')]);
    const url = await db.account('SELECT');
    const { code, stdout, stderr } = await cli([
      'export',
      '--table',
      't',
      '--to',
      '-',
      '--format',
      'jsonl',
      '--url',
      url,
    ]);
    expect([code, stdout, await db.tables()]).toEqual([0, '{"id":1,"v":"+/8="}\n', ['t']]);
    expect(stderr).toContain('1 row exported');

    const { child, ended } = startCli([
      'export',
      '--table',
      't',
      '--to',
      '-',
      '--format',
      'csv',
      '--url',
      url,
    ]);
    child.stdout.destroy();
    expect(await ended, 'a reader that leaves ends it quietly').toMatchObject({
      code: 0,
      stderr: '',
    });
  });
});

/** Runs a COPY statement, in a session whose zone is not UTC. */
async function copy(db, statement, input) {
  const client = await db.knex.client.acquireConnection();
  const chunks = [];
  try {
    await client.query("SET timezone = 'Asia/Kathmandu'");
    await new Promise((resolve, reject) =>
      client.query({
        submit: (connection) => connection.query(statement),
        handleCopyInResponse(connection) {
          connection.sendCopyFromChunk(input);
          connection.endCopyFrom();
        },
        handleCopyData: ({ chunk }) => chunks.push(Buffer.from(chunk)),
        handleCommandComplete() {},
        handleError: reject,
        handleReadyForQuery: resolve,
      }),
    );
    await client.query('RESET timezone');
    return Buffer.concat(chunks);
  } finally {
    await db.knex.client.releaseConnection(client);
  }
}
