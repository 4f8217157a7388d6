import { appendFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { startCli } from '../../../scripts/cli.js';
import { LATIN1 } from '../../../src/codec/charsets.js';
import { forgetJob, importTable, listJobs, listRejects, undoJob } from '../../../src/index.js';
import { bytes, eachServer, freshDatabase, interruptAfter, networked } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

function fileOf(name, contents) {
  const path = join(temporaryFolder(), name);
  writeFileSync(path, contents);
  return path;
}

const numbered = (count, word = 'v') =>
  `id,v\n${Array.from({ length: count }, (_, i) => `${i + 1},${word}${i + 1}\n`).join('')}`;
const said = ({ notices }) =>
  notices
    .filter(({ code }) => code === 'FILE')
    .map(({ message }) => message)
    .join('\n');

const CLEAN = 'id,v,unit_price\n1,"Zoë, €",1.50\n2,,\n3,"",-0.25\n';
const LINES =
  '{"id":1,"v":"Zoë, €","unit_price":1.50}\n{"id":2,"v":null}\n{"id":3,"v":"","unit_price":"-0.25"}\n';
const savedAs = (text) => ({
  'a byte-order mark': `\ufeff${text}`,
  'UTF-16': Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16 with no mark': Buffer.from(text, 'utf16le').swap16(),
  'Windows-1252': LATIN1.encode(text),
  CRLF: text.replaceAll('\n', '\r\n'),
  CR: text.replaceAll('\n', '\r'),
  'empty lines': `\n${text.replaceAll('\n', '\n \n')}\x1a`,
  'no last line break': text.trimEnd(),
  'other names': text.replaceAll('id', 'ID').replaceAll('unit_price', 'Unit Price '),
  gzip: gzipSync(text),
});
const VARIANTS = {
  'a.csv': {
    ...savedAs(CLEAN),
    'semicolons and decimal commas': 'sep=;\nid;v;unit_price\n1;Zoë, €;1,50\n;;\n2;;\n3;"";-0,25\n',
    tabs: 'id\tv\tunit_price\n1\tZoë, €\t1.50\n2\t\t\n3\t""\t-.25\n',
    'a space after each comma': 'id, v, unit_price\n1, "Zoë, €", 1.50\n2, , \n3, "", \u22120.25\n',
    'a title': `"Prices, by id\nid\n\n${CLEAN}`,
    'a trailing delimiter': CLEAN.replaceAll('\n', ',\n'),
    'another order, and quotes': '"unit_price","id","v"\n"1.5"," 001","Zoë, €"\n"","2.0",\n"-25e-2","3",""\n',
  },
  'a.jsonl': savedAs(LINES),
};

eachServer((server) => {
  const load = (db, from, options) => db.run(importTable, { table: 't', from, ...options });

  test.skipIf(server.embedded)('files as people save them give the same rows as clean ones', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, [], 'unit_price DECIMAL(6, 2)');
    await load(db, fileOf('a.csv', CLEAN));
    expect([await db.values(), await db.values('unit_price')]).toEqual([
      ['Zoë, €', null, ''],
      ['1.50', null, '-0.25'],
    ]);
    for (const [name, variants] of Object.entries(VARIANTS)) {
      for (const [way, contents] of Object.entries(variants)) {
        const result = await load(db, fileOf(name, contents), { dryRun: true });
        expect(result, `${name} with ${way}`).toMatchObject({ imported: 0, unchanged: 3, warnings: [] });
        if (way === 'Windows-1252') expect(said(result)).toContain('read as Windows-1252');
      }
    }
    await load(db, fileOf('a.csv', Buffer.from('id,v\n1,\xe4\xe0\n2,\\N\n3,\n', 'latin1')), {
      charset: 'cp1251',
      null: '\\N',
    });
    expect(await db.values()).toEqual(['да', null, '']);
    expect(said(await load(db, fileOf('a.csv', 'id,v\n1,NULL\n')))).toContain("--null 'NULL'");
    const allQuoted = fileOf('a.csv', '"id","v"\n"2",""\n');
    expect([said(await load(db, allQuoted)), (await db.values())[1]]).toEqual([
      expect.stringContaining(`--null '""'`),
      '',
    ]);
    await load(db, allQuoted, { null: '""' });
    expect((await db.values())[1]).toBeNull();
  });

  test('a bad record gets one warning with its file, line and position, and the rest go in', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      `CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(5) NOT NULL UNIQUE, raw ${db.blob}, n DECIMAL(6, 2), d DATE)`,
    );
    const records = [
      ['1,"a\nb",YQ==,1,2024-01-02'],
      ['2,b,YW!j,x,', 'MALFORMED', 'raw', 2],
      ['3,c', 'BAD_RECORD', undefined, 3],
      ['4,"d"x,,,', 'BAD_RECORD', undefined, 5],
      ['5x,e,,,', 'BAD_VALUE', 'id', 1],
      ['2147483648,f,,,', 'BAD_VALUE', 'id', 0],
      ['7,,,,', 'CONSTRAINT', 'v', 0],
      ['8,CANARY,,,', 'TOO_LONG', 'v', 0],
      ['9,i,,"1,234",', 'AMBIGUOUS', 'n', 1],
      ['10,j,,0.125,', 'BAD_VALUE', 'n', 0],
      ['11,k,,,01/02/2024', 'AMBIGUOUS', 'd', 0],
      ['12,l,,,2023-02-29', 'BAD_VALUE', 'd', 0],
      ['13,\xff,,,', 'NOT_TEXT', undefined, 3],
      ['id,v,raw,n,d', 'BAD_RECORD', undefined, 0],
      ['15,\xc3\xa9,,,'],
      ['16,\xc3\xa9,,,', 'CONSTRAINT', undefined, 0],
    ];
    const file = fileOf(
      'a.csv',
      Buffer.from(`id,v,raw,n,d\n${records.map(([text]) => text).join('\n')}`, 'latin1'),
    );
    const expected = records.flatMap(([, code, column, position], i) =>
      code ? [[file, i + 3, code, column, position]] : [],
    );
    const brief = (warnings) =>
      warnings.map(({ file, line, code, column, position }) => [file, line, code, column, position]);

    // Only a write meets the unique index.
    expect(brief((await load(db, file, { dryRun: true })).warnings)).toEqual(expected.slice(0, -1));
    expect([await db.tables(), await db.values()]).toEqual([['t'], []]);
    const { job, warnings, ...counts } = await load(db, file);
    expect([brief(warnings), counts, await db.values()]).toMatchObject([
      expected,
      { imported: 2, rejected: 14 },
      ['a\nb', 'é'],
    ]);
    expect([warnings[0].key, JSON.stringify(warnings).includes('CANARY')]).toEqual([{ id: '2' }, false]);
    const listed = [];
    for await (const warning of listRejects(db.knex, { job })) listed.push(warning);
    expect(listed).toEqual(warnings);
    expect(await listJobs(db.knex)).toMatchObject([
      { kind: 'import', status: 'done', copied: 2, rejected: 14 },
    ]);
    await expect(undoJob(db.knex, { job })).rejects.toThrow('An import keeps no copy');
    expect(await forgetJob(db.knex, { job })).toMatchObject({ status: 'forgotten' });
  });

  test('records upsert in their order, and leave alone the columns that they do not name', async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(20) NOT NULL', ['a', 'b'], `n BIGINT DEFAULT 5, raw ${db.blob}`);
    const lines = [
      '{"id":1,"n":9007199254740993}',
      '{"id":3,"v":"first"}',
      '{"id":3,"v":{"a": [1]},"n":null}',
      '{"id":4,"n":1}',
      '{"id":2,"v":"b"}',
      '{"v":"c"}',
      '{"id":5,"v":"e","raw":1234}',
      '{"id":6,"v":"f","other":1}',
      '{"id":7,"v":"g",}',
    ];
    const { warnings, ...counts } = await load(db, fileOf('a.jsonl', lines.join('\n')));
    expect([counts, await db.values()]).toMatchObject([
      { imported: 3, unchanged: 1 },
      ['a', 'b', '{"a": [1]}'],
    ]);
    expect(
      (await db.sql("SELECT CONCAT(n, '') AS n FROM t WHERE n IS NOT NULL ORDER BY id")).map(({ n }) => n),
    ).toEqual(['9007199254740993', '5']);
    expect(warnings.map(({ line, message }) => `${line} ${message}`)).toEqual([
      '4 no row has this key, and a new one needs v',
      '6 the record lacks the key',
      '7 the member at position 16 must be a string',
      expect.stringContaining('8 the member at position 16 is no column of t'),
      '9 bad JSON at position 16',
    ]);
    expect(await load(db, fileOf('a.csv', 'other,id,n,v\nx,2,9,z\n'), { column: 'v' })).toMatchObject({
      imported: 1,
    });
    expect(await db.knex('t').where({ id: 2, v: 'z', n: 5 })).toHaveLength(1);
  });

  test('a row that the application inserts after an import gets a key of its own', async () => {
    const db = await freshDatabase(server);
    await db.sql('CREATE TABLE t (id SERIAL PRIMARY KEY, v TEXT)');
    await load(db, fileOf('a.csv', numbered(2)));
    await db.sql("INSERT INTO t (v) VALUES ('next')");
    expect(await db.values()).toEqual(['v1', 'v2', 'next']);
  });

  test('what could be meant in another way is said, or refused', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', [], `raw ${db.blob}, n DECIMAL(9, 3)`);
    const tried = (name, text, options) => load(db, fileOf(name, text), { dryRun: true, ...options });
    expect(said(await tried('a.tsv', 'id\tv\n1\t"big\n2\tb\n3\t15"\n'))).toContain(
      'Lines 2 to 4 are read as one record',
    );
    expect(said(await tried('a.tsv', 'id\tn\n1\t1.234\n2\t5,5\n'))).toContain('read as a decimal point');
    expect(said(await tried('a.csv', 'id,v\n1,a\n01,b\n'))).toContain('Line 3 repeats the key');
    expect(await tried('a.tsv', 'id\tv\n1\tC:\\new\n', { format: 'csv' })).toMatchObject({ imported: 1 });
    for (const [field, codec] of [
      ['DEADBEEF', 'hex'],
      ['\\x6162', 'hex'],
      ['GEZDGNBVGY3TQOJQ', 'base32'],
    ])
      await expect(tried('a.csv', `id,raw\n1,${field}\n2,\n`)).rejects.toThrow(`Add --codec ${codec}`);
    expect(await tried('a.csv', 'id,raw\n1,DEADBEEF\n', { codec: 'base64' })).toMatchObject({ imported: 1 });
    expect(await tried('a.csv', 'id,raw\n1,AAAAAAAA\n2,AAEC\n')).toMatchObject({ imported: 2 });
  });

  test('an instant is read in its own zone, and a local time takes none', async () => {
    const db = await freshDatabase(server);
    await db.table(
      server.mariadb ? 'TIMESTAMP(3) NULL' : 'timestamptz',
      [],
      server.mariadb ? 'w DATETIME' : 'w timestamp(0)',
    );
    const text =
      'id,v,w\n1,2024-01-01T00:15:00.5+05:45,2024-01-01\n2,,2024-01-01 00:00+01\n3,,2024-01-01 00:00:00.5\n';
    expect(await load(db, fileOf('a.csv', text))).toMatchObject({ imported: 1, rejected: 2 });
    const again = await load(db, fileOf('a.csv', 'id,v,w\n1,2023-12-31 18:30:00.500,2024/1/1 0:00\n'));
    expect([again.unchanged, said(again)]).toEqual([1, 'In v, times that name no zone are read as UTC.']);
  });

  test('a file that cannot be read as a whole is refused before any write', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', []);
    for (const [name, contents, message, options] of [
      ['a.csv', `${numbered(2)}3,"open\n4,d\n`, /line 4 .* quote that never closes/],
      ['a.csv', 'id,v\n1,"open\n2,"b"\n', /line 2 .* quote that does not close/],
      [
        'a.csv',
        `id,v\n1,"${'a\n'.repeat(400_000)}`,
        /line 2 .* over the limit of 300000 bytes/,
        { maxRecordBytes: 300_000 },
      ],
      [
        'a.jsonl',
        `{"id":1}\n{"id":2,"v":"${'a'.repeat(99)}"}`,
        /line 2 .* over the limit/,
        { maxRecordBytes: 100 },
      ],
      ['a.csv', '1,CANARY\n', /has no header .* id, v\.$/],
      ['a.csv', '', /has no header/],
      ['a.csv', 'v\na\n', /lacks the key/],
      ['a.csv', 'id,v,V,w\n', /v comes twice; "w" is no column of t/],
      ['a.csv', 'id\n1\n', /v is missing/, { column: 'v' }],
      ['a.csv', 'PK\x03\x04', /workbook/],
      ['a.csv', Buffer.from('\ufeffid,v\n1,\ud800\n', 'utf16le'), /not valid utf-16le/],
      ['a.csv.gz', gzipSync(numbered(99)).subarray(0, -20), /unexpected end of file/],
      [
        'a.csv',
        Buffer.from('id,v\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n', 'latin1'),
        /does not look like Windows-1252/,
      ],
      ['a.tsv', 'id\tv\n1\t\\N\n2\ta\\nb\n3\t"hi"\n', /backslash escapes, first on line 3/],
      ['a.csv', '1,a\nid,v\n3,c\n', /Line 1 .* looks like a record/],
      ['a.jsonl', '[{"id":1}]', /is a JSON list/],
    ]) {
      const refusal = { code: 'BAD_FILE', refused: true, message: expect.stringMatching(message) };
      await expect(load(db, fileOf(name, contents), options)).rejects.toMatchObject(refusal);
    }
    await expect(load(db, join(temporaryFolder(), 'a.csv'))).rejects.toThrow('no such file');
    expect([await db.tables(), await db.values()]).toEqual([['t'], []]);
  });

  test('an import resumes, but starts over if the file or the table has changed since', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', []);
    const file = fileOf('a.csv', numbered(30));
    const stop = () => load(db, file, { batchRows: 10, ...interruptAfter(10) });
    expect(await stop()).toMatchObject({ job: '1', status: 'interrupted', imported: 10 });
    expect((await listJobs(db.knex))[0].next).toBe(
      `colcodec import --table t --from ${file} --batch-rows 10`,
    );
    await db.sql("UPDATE t SET v = 'the application' WHERE id = 1");
    expect(await load(db, file)).toMatchObject({ job: '1', status: 'done', imported: 30, unchanged: 0 });
    expect((await db.values())[0]).toBe('the application');

    await db.sql('DELETE FROM t');
    await stop();
    await db.sql('DELETE FROM t');
    const restored = await load(db, file);
    expect([restored.job, restored.imported, said(restored)]).toEqual([
      '3',
      30,
      expect.stringContaining('is changed or gone'),
    ]);

    await stop();
    writeFileSync(file, numbered(30, 'w'));
    const changed = await load(db, file);
    expect([changed.job, changed.imported, said(changed)]).toEqual([
      '5',
      30,
      expect.stringContaining('a.csv has changed'),
    ]);

    const onProgress = ({ rows }) => rows === 1 && appendFileSync(file, '31,x\n');
    await expect(load(db, file, { batchRows: 1, onProgress })).rejects.toThrow(
      'changed while it was being read',
    );
  });

  test("from a folder, the name gives the key, and with encode the server's function reads the cell", async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['old'], `raw ${db.blob}`);
    const folder = temporaryFolder();
    const picture = Buffer.alloc(300, 'fbff00', 'hex');
    for (const name of ['1.png', '2.JPG', '3.png', '03.gif', 'readme.txt', '.DS_Store'])
      writeFileSync(join(folder, name), picture);
    writeFileSync(join(folder, '4.bin'), '');
    symlinkSync(join(folder, '1.png'), join(folder, '5.png'));
    mkdirSync(join(folder, 'more'));
    const from = join(folder, '{id}.{ext}');

    const result = await load(db, from, { column: 'v', encode: true, batchRows: 2 });
    expect([result.imported, said(result)]).toEqual([
      3,
      expect.stringContaining("2 of the folder's entries"),
    ]);
    expect(result.warnings.map(({ file, code }) => `${file.slice(folder.length)} ${code}`).sort()).toEqual([
      '/03.gif AMBIGUOUS',
      '/3.png AMBIGUOUS',
      '/5.png BAD_FILE',
      '/readme.txt BAD_VALUE',
    ]);
    await db.sql(`UPDATE t SET raw = ${server.mariadb ? 'FROM_BASE64(v)' : "decode(v, 'base64')"}`);
    expect((await db.values('raw', 'hex')).map(bytes)).toEqual([picture, picture, bytes('')]);
    expect(await load(db, from)).toMatchObject({ imported: 0, unchanged: 3 });
    expect(await load(db, from, { column: 'v', dryRun: true })).toMatchObject({ rejected: 6 });
    await expect(load(db, join(folder, '{v}.png'))).rejects.toThrow(
      "The path must give each file's key: {id}",
    );
    await expect(load(db, join(folder, '{id}.pdf'))).rejects.toThrow('No file fits');
  });
});

eachServer((server) => {
  test('an import that is killed resumes, and counts each record once', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', []);
    const args = ['import', '--table', 't', '--from', fileOf('a.csv.gz', gzipSync(`${numbered(50)}x,bad\n`))];
    const { child, ended } = startCli([...args, '--batch-rows', '20', '--sleep', '1h', '--url', db.url]);
    await expect.poll(async () => (await db.values()).length, { timeout: 60_000 }).toBe(20);
    child.kill('SIGKILL');
    await ended;
    expect(await db.cli([...args, '--json'])).toMatchObject({
      code: 3,
      json: { job: '1', imported: 50, unchanged: 0, rejected: 1 },
      warnings: [{ line: 52, column: 'id', position: 0 }],
    });
  });
}, networked);
