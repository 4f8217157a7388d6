import { createHash, randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import * as codec from '../../src/codec/index.js';
import { checkParity, decodeColumn, listJobs, scanColumns, verifyColumn } from '../../src/index.js';
import { checkParityOf } from '../../src/operations/parity/check-parity.js';
import { base64, collect, eachServer, freshDatabase, interruptAfter } from '../support/databases.js';

const noise = (seed, length) =>
  createHash('shake128', { outputLength: length }).update(String(seed)).digest();
const digest = (name, i) => createHash(name).update(String(i)).digest('hex');
const WORDS = 'note test data user name none open done paid sent approved rejected archived Complete'.split(
  ' ',
);
const sentence = (i) => `Dear customer number ${i}, your parcel has been sent.`;

/** By column: how to make a value, and what a scan should say. */
const CONTENTS = {
  wrapped: [
    (i) => codec.toBase64(noise(i, 100 + i)),
    { holds: 'base64', wrap: 76, crlf: false, decodesTo: 'binary', repairs: [] },
  ],
  one_line: [(i) => base64(sentence(i)), { holds: 'base64', wrap: 0, decodesTo: 'text' }],
  pem: [(i) => base64(noise(i, 300)).replace(/.{64}/g, '$&\r\n'), { holds: 'base64', wrap: 64, crlf: true }],
  short_values: [(i) => base64(WORDS[i % WORDS.length]), { holds: 'base64', decodesTo: 'text' }],
  url_safe: [
    (i) => noise(i, 60 + (i % 50)).toString('base64url'),
    { holds: 'base64url', repairs: ['padding'] },
  ],
  b32: [(i) => codec.toBase32(noise(i, 50 + i)), { holds: 'base32' }],
  hexed: [(i) => noise(i, 80 + i).toString('hex'), { holds: 'hex' }],
  uris: [
    (i) => `data:image/png;base64,${base64(noise(i, 90))}`,
    { holds: 'data-uri', repairs: ['data-uri'] },
  ],
  twice: [(i) => base64(base64(sentence(i))), { holds: 'twice-encoded' }],
  half: [
    (i) => (i % 2 ? sentence(i) : base64(noise(i, 90))),
    { holds: 'mixed', shares: { text: 0.5, base64: 0.5 } },
  ],
  prose: [sentence, { holds: 'text', next: undefined }],
  names: [(i) => ['Ann', 'Robert', 'Mary', 'Christopher', 'Zoe'][i % 5], { holds: 'text', next: undefined }],
  paths: [
    (i) => `srv/Uploads/Customers/2024/Invoices/${i}/attachments/Scanned/original_document_${i}`,
    { next: undefined },
  ],
  words: [(i) => WORDS[i % WORDS.length], { holds: 'unsure', next: undefined }],
  md5s: [(i) => digest('md5', i), { holds: 'unsure', next: undefined }],
  sha512s: [(i) => digest('sha512', i), { holds: 'unsure', next: undefined }],
  uuids: [() => randomUUID(), { holds: 'unsure', next: undefined }],
  phones: [(i) => String(442_070_000_000 + i * 7919), { holds: 'unsure', next: undefined }],
  nothing: [() => null, { holds: 'empty', bytes: 0 }],
};

eachServer((server) => {
  test('scan tells what columns hold, and is unsure of words, digests and UUIDs', async () => {
    const db = await freshDatabase(server);
    await db.sql(
      `CREATE TABLE t (id INT PRIMARY KEY, raw ${db.blob}, ${Object.keys(CONTENTS)
        .map((name) => `${name} TEXT`)
        .join()}) ${server.since('10.2') ? 'ROW_FORMAT = DYNAMIC' : ''}`,
    );
    const row = (i) => ({
      id: i,
      raw: noise(i, 50),
      ...Object.fromEntries(Object.entries(CONTENTS).map(([name, [make]]) => [name, make(i)])),
    });
    await db.insert(
      't',
      Array.from({ length: 200 }, (_, i) => row(i)),
    );
    const found = Object.fromEntries(
      (await scanColumns(db.knex)).columns.map((column) => [column.column, column]),
    );
    expect(found).toMatchObject(
      Object.fromEntries(Object.entries(CONTENTS).map(([name, [, expected]]) => [name, expected])),
    );
    expect(found.raw).toMatchObject({ holds: 'binary', rows: 200, bytes: 10_000 });
    expect(found.uris).toMatchObject({
      savedBytes: 200 * 52,
      next: 'colcodec decode --table t --column uris --into uris_decoded --repair data-uri --dry-run',
    });
  });

  test('scan samples across the whole key range, and --full reads everything', async () => {
    const db = await freshDatabase(server);
    await db.table(
      'TEXT',
      Array.from({ length: 12_000 }, (_, i) => (i < 9000 ? sentence(i) : base64(noise(i, 90)))),
    );
    await db.sql('CREATE TABLE keyless (v TEXT)', "INSERT INTO keyless VALUES ('some text')");
    const { columns } = await scanColumns(db.knex);
    expect(columns).toMatchObject([
      { table: 'keyless', holds: 'text', note: expect.stringContaining('no key') },
      { holds: 'mixed', rows: 12_000 },
    ]);
    expect(columns[1].sampled).toBeLessThan(7000);
    expect(columns[1].shares.base64).toBeCloseTo(0.25, 1);
    expect((await scanColumns(db.knex, { table: 't', full: true })).columns).toMatchObject([
      { sampled: 12_000, shares: { text: 0.75, base64: 0.25 } },
    ]);
  });

  test('scan samples sparse keys that follow dense ones', async () => {
    const db = await freshDatabase(server);
    await db.table(
      'TEXT',
      Array.from({ length: 1000 }, (_, i) => (i < 600 ? base64(noise(i, 90)) : sentence(i))),
    );
    await db.sql('UPDATE t SET id = id * 10000 WHERE id > 600');
    expect((await scanColumns(db.knex, { workers: 1 })).columns).toMatchObject([
      { holds: 'mixed', rows: 1000, shares: { base64: 0.6 } },
    ]);
  });

  test('a dry run gives what the run gives, and writes nothing', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, ['Y2F0', '!', null, ' Y2F0', '/w==', base64('x'.repeat(70_000))]);
    const figures = ({ status, converted, rejected, nulls, bytesBefore, bytesAfter, warnings }) => ({
      status,
      converted,
      rejected,
      nulls,
      bytesBefore,
      bytesAfter,
      warnings,
    });
    const [inPlace, into] = [await db.decode({ dryRun: true }), await db.decode({ dryRun: true, into: 'd' })];
    expect([await db.tables(), Object.keys(await db.knex('t').first())]).toEqual([['t'], ['id', 'v']]);
    expect(into).toMatchObject({
      job: null,
      dryRun: { longestResult: 70_000, fittingType: server.mariadb ? 'MEDIUMBLOB' : 'bytea' },
    });
    expect(figures(into)).toEqual(figures(await db.decode({ into: 'd' })));

    await db.decode({ batchRows: 1, ...interruptAfter(1) });
    expect(figures(await db.decode({ dryRun: true }))).toEqual(figures(inPlace));
    expect(figures(await db.decode())).toEqual(figures(inPlace));
  });

  test.each(server.mariadb ? ['codec', 'server'] : ['codec'])(
    'verify by the %s names a changed bit, and tells a reject from a mismatch',
    async (oracle) => {
      const db = await freshDatabase(server);
      await db.table(db.text, [
        ...Array.from({ length: 300 }, (_, i) => codec.toBase64(noise(i, 100))),
        null,
        '!',
      ]);
      await db.decode({ into: 'd' });
      await db.encode({ column: 'd', into: 'e' });
      const verify = (options) =>
        db.run(verifyColumn, { table: 't', column: 'v', into: 'd', direction: 'decode', oracle, ...options });
      expect(await verify()).toMatchObject({ checked: 302, mismatches: 0, rejected: 1 });
      expect(await verify({ column: 'd', into: 'e', direction: 'encode' })).toMatchObject({
        mismatches: 0,
        rejected: 0,
      });

      const flipped = noise(6, 100);
      flipped[99] ^= 1;
      for (const [id, d] of [
        [7, flipped],
        [8, null],
        [301, Buffer.alloc(0)],
        [302, flipped],
      ])
        await db.knex('t').where({ id }).update({ d });
      const { warnings, mismatches } = await verify({ workers: 1 });
      expect([mismatches, warnings.map(({ key, code }) => key.id + code)]).toEqual([
        4,
        ['7MISMATCH', '8MISMATCH', '301MISMATCH', '302MISMATCH'],
      ]);

      // A case-insensitive comparison would miss this one.
      await db.sql('UPDATE t SET e = LOWER(e) WHERE id = 1');
      expect(await verify({ column: 'd', into: 'e', direction: 'encode', where: 'id < 3' })).toMatchObject({
        checked: 2,
        mismatches: 1,
      });
      await expect(verify({ into: 'nope' })).rejects.toMatchObject({ code: 'NO_COLUMN' });
    },
  );

  test("the codec agrees with the server's own functions on over 10,000 inputs", async () => {
    const db = await freshDatabase(server);
    const result = await db.run(checkParity);
    expect(result.warnings.slice(0, 5)).toEqual([]);
    expect(result.checked).toBeGreaterThan(10_000);
    expect(Object.keys(result.knownDifferences)).toHaveLength(server.mariadb ? 0 : 6);
    expect(result.notCompared).toHaveLength(server.mariadb && !server.mysql ? 0 : 1);
    if (server.mariadb)
      expect(result.groups.map(({ name }) => name)).toEqual(
        expect.arrayContaining(['character sets', 'the packet limit']),
      );
  });

  test('parity catches a wrong codec, and gives a statement that shows it', async () => {
    const db = await freshDatabase(server);
    const lenient = {
      ...codec,
      fromBase64: (text, options) => codec.fromBase64(text, { ...options, repair: ['padding'] }),
    };
    const { mismatches, warnings } = await collect((options) => checkParityOf(lenient, db.knex, options));
    expect(mismatches).toBeGreaterThan(100);
    const shown = await db.sql(warnings[0].sql.split(';')[0]).then(
      ([row]) => Object.values(row)[0],
      () => 'refused',
    );
    expect(shown).toBe(server.mariadb ? null : 'refused');
    if (!server.mariadb || server.mysql) return;
    const offByOne = {
      ...codec,
      fromBase64: (text, options) => ({ ...codec.fromBase64(text, options), position: 0 }),
    };
    expect((await checkParityOf(offByOne, db.knex, {})).mismatches).toBeGreaterThan(100);
  });

  test('parity over rows names keys, not values', async () => {
    const db = await freshDatabase(server);
    await db.table(server.mariadb ? 'TEXT CHARACTER SET utf16' : 'text', [
      'Y2F0',
      'é!',
      null,
      'CANARY '.repeat(20),
    ]);
    expect(await db.run(checkParity, { table: 't', column: 'v' })).toMatchObject({
      checked: 12,
      mismatches: 0,
    });
    const unwrapped = { ...codec, toBase64: (bytes) => codec.toBase64(bytes, { wrap: 0 }) };
    const { warnings } = await collect((options) =>
      checkParityOf(unwrapped, db.knex, { table: 't', column: 'v', ...options }),
    );
    expect(warnings).toMatchObject([{ code: 'MISMATCH', key: { id: '4' } }]);
    expect(JSON.stringify(warnings)).not.toMatch(/CANARY|43414e|0043/i);
  });

  test.skipIf(server.embedded)('all of them need only SELECT', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0']);
    await db.decode({ into: 'd' });
    const knex = await db.connect({}, await db.account('SELECT'));
    const cells = { table: 't', column: 'v' };
    expect((await scanColumns(knex)).columns).toHaveLength(2);
    expect(await decodeColumn(knex, { ...cells, into: 'other', dryRun: true })).toMatchObject({
      converted: 1,
    });
    expect(await verifyColumn(knex, { ...cells, into: 'd', direction: 'decode' })).toMatchObject({
      checked: 1,
      mismatches: 0,
    });
    expect(await checkParity(knex, cells)).toMatchObject({ checked: 4, mismatches: 0 });
    expect(await listJobs(knex)).toHaveLength(1);
    await expect(decodeColumn(knex, cells)).rejects.toThrow(/denied/);
  });
});
