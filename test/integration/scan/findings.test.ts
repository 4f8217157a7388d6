import { deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { scanColumns } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, noise, ordinary } from '../../support/databases.js';
import { planFile } from '../../support/plans.js';

const sentence = (i) => `Dear customer number ${i}, your parcel has been sent to Orléans.`;
const withLength = (text) =>
  Buffer.concat([Buffer.from([Buffer.byteLength(text), 0, 0, 0]), deflateSync(text)]);
const swappedUuid = (i) =>
  Buffer.concat([Buffer.from([0x11, 0xee]), noise(i, 6), Buffer.from([0x80]), noise(-i, 7)]);

/** By column: how to make a value, and the entry that scan proposes for it. */
const CONTENTS = {
  packed: [(i) => base64(gzipSync(sentence(i))), { entry: { decode: 'base64+gzip' }, doubt: undefined }],
  twice: [(i) => base64(base64(sentence(i))), { entry: { decode: 'base64+base64' }, doubt: undefined }],
  credential: [
    (i) => noise(i, 16).toString('base64url'),
    { entry: { decode: 'base64url', repair: ['padding'] }, doubt: undefined },
  ],
  token: [(i) => noise(i, 32).toString('base64url'), { entry: { decode: 'base64url' }, doubt: undefined }],
  event: [
    (i) => JSON.stringify({ id: i, file: { body: base64(noise(i, 90)) }, [`u${i}@x`]: base64(noise(i, 90)) }),
    { entry: { jsonPath: '$.file.body', into: 'event_body' } },
  ],
  zipped: [(i) => gzipSync(sentence(i)), { entry: { decode: 'gzip' }, doubt: expect.any(String) }],
  deflated: [(i) => deflateRawSync(sentence(i)), { entry: { decode: 'deflate' } }],
  compressed: [(i) => withLength(sentence(i)), { entry: { decode: 'mysql-compress' } }],
  legacy: [
    (i) => Buffer.from(sentence(i), i % 2 ? 'latin1' : 'utf8'),
    { entry: { from: 'latin1', onUtf8: 'keep' }, doubt: expect.any(String) },
  ],
  partly: [
    (i) => (i > 30 ? deflateRawSync(sentence(i)) : Buffer.from(sentence(i))),
    { entry: { decode: 'deflate', where: 'id >= 31' }, doubt: expect.any(String) },
  ],
  api_key: [(i) => `ghr_${base64(noise(i, 90)).replace(/\W/g, '').slice(0, 76)}`],
  slug: [(i) => `my-first-Post-about_topic-${i}`],
  camel: [(i) => `order_createdAt-byUserName${i}`],
  photo: [(i) => noise(i, 200)],
  ref: [swappedUuid],
  password_hash: [(i) => noise(i, 32)],
  user_pass: [(i) => base64(noise(i, 32))],
};

eachServer((server) => {
  async function withContents() {
    const db = await freshDatabase(server);
    const columns = Object.entries(CONTENTS).map(
      ([name, [make]]) => `${name} ${Buffer.isBuffer(make(1)) ? db.blob : 'TEXT'}`,
    );
    await db.sql(
      `CREATE TABLE t (id INT PRIMARY KEY, ${columns.join()}) ${server.since('10.2') ? 'ROW_FORMAT = DYNAMIC' : ''}`,
    );
    const row = (id) =>
      Object.fromEntries([['id', id], ...Object.entries(CONTENTS).map(([name, [make]]) => [name, make(id)])]);
    await db.insert(
      't',
      Array.from({ length: 100 }, (_, i) => row(i + 1)),
    );
    return db;
  }

  test('scan knows layers, fields and character sets, and leaves passwords alone', async () => {
    const found = Object.fromEntries(
      (await scanColumns((await withContents()).knex)).columns.map((each) => [each.column, each]),
    );
    for (const [name, [, proposal]] of Object.entries(CONTENTS))
      expect([name, found[name].proposals]).toMatchObject([name, proposal && [proposal]]);
    expect([found.ref.uuidOrder, found.password_hash.next, found.user_pass.next]).toEqual([
      'uuid-swapped',
      undefined,
      undefined,
    ]);
  });

  test('it prints only the findings, and a plan that applies as it stands or with its comments taken in', async () => {
    const db = await withContents();
    const [brief, all] = [(await db.cli(['scan'])).stdout, (await db.cli(['scan', '--all'])).stdout];
    expect([
      brief.includes('t.slug'),
      brief.includes('10 findings in 17 columns'),
      all.includes('t.slug'),
    ]).toEqual([false, true, true]);

    const { stdout } = await db.cli(['scan', '--plan']);
    expect((await db.cli(['apply', planFile(stdout), '--json'])).json).toMatchObject({
      converted: 400,
      rejected: 0,
    });
    const whole = planFile(stdout.replaceAll('# - {', '- {'));
    expect((await db.cli(['apply', whole, '--json'])).json).toMatchObject({ converted: 970, rejected: 0 });
    for (const column of ['packed_decoded', 'twice_decoded', 'compressed_decoded', 'legacy_utf8'])
      expect((await db.values(column))[6]).toBe(sentence(7));
  });

  test("users' names stay text in the plan", async () => {
    const db = await freshDatabase(server);
    const [table, column] = ['a*: #${X}', "null, 'b'}\n- c"];
    await db.knex.raw('CREATE TABLE ?? (id INT PRIMARY KEY, ?? TEXT)', [table, column]);
    await db.insert(table, [{ id: 1, [column]: base64(sentence(1)) }]);
    const { stdout } = await db.cli(['scan', '--plan']);
    expect((await db.cli(['apply', planFile(stdout), '--json'])).json).toMatchObject({
      entries: [{ table, column, converted: 1 }],
    });
  });

  test('it finds the very key at which a column changes form, and --where and --column narrow it', async () => {
    const db = await freshDatabase(server);
    await db.table(
      'TEXT',
      Array.from({ length: 9000 }, (_, i) =>
        i < 6543 || i === 8000 ? `Note ${i}, in words.` : base64(noise(i, 60)),
      ),
      'u TEXT',
    );
    expect((await scanColumns(db.knex, { column: 'v' })).columns).toMatchObject([
      {
        changes: { isEncodedAfter: true, lastKey: { id: '6543' }, firstKey: { id: '6544' } },
        proposals: [{ entry: { where: 'id >= 6544' }, doubt: expect.any(String) }],
      },
    ]);
    expect(
      (await scanColumns(db.knex, { table: 't', column: 'v', where: 'id > 8500' })).columns,
    ).toMatchObject([{ holds: 'base64', rows: 500 }]);
    await expect(scanColumns(db.knex, { column: 'w' })).rejects.toMatchObject({ code: 'NO_COLUMN' });
    await db.sql("UPDATE t SET v = 'Plain words, all over.' WHERE id % 3 = 0");
    expect((await scanColumns(db.knex)).columns[0].changes).toBeUndefined();
  });
}, ordinary);
