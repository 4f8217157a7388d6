import { createHash, randomUUID } from 'node:crypto';
import { expect, test } from 'vitest';
import * as codec from '../../../src/codec/index.js';
import { scanColumns } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, noise } from '../../support/databases.js';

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
});
