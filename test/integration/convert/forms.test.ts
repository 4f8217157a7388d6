import { deflateSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { describeScan } from '../../../src/cli/commands/scan.js';
import { completeSwap, copyTables, scanColumns, startSwap, undoJob } from '../../../src/index.js';
import {
  base64,
  bytes,
  collect,
  eachServer,
  freshDatabase,
  networked,
  noise,
} from '../../support/databases.js';

const UUID = '0191e4a0-7b3c-7def-8a12-3456789abcde';
const PLAIN = UUID.replaceAll('-', '');
const faults = ({ warnings }) => warnings.map(({ key, code, position }) => [key.id, code, position]);

eachServer((server) => {
  test('UUIDs in any spelling become 16 bytes, and undo gives each spelling back', async () => {
    const db = await freshDatabase(server);
    const good = [UUID, UUID.toUpperCase(), PLAIN, PLAIN.toUpperCase(), UUID.replace('e', 'E')];
    const bad = [UUID.slice(1), `${UUID} `, UUID.replace('-7def', '7def-'), PLAIN.slice(2), ''];
    await db.table(
      db.blob,
      [...good, ...bad].map((text) => Buffer.from(text)),
    );
    const decoded = await db.decode({ codec: 'uuid' });
    expect(faults(decoded).map(([, , position]) => position)).toEqual([7, 36, 13, 30, 0]);
    expect((await db.values('v', 'hex')).slice(0, 5)).toEqual(good.map(() => PLAIN));

    const encoded = await db.encode({ codec: 'uuid', into: 'text' });
    expect(await db.values('text')).toEqual([...good.map(() => UUID), ...bad.map(() => null)]);
    expect(encoded.warnings[0].message).toBe('a UUID has 16 bytes, and this value has 35');
    await db.run(undoJob, { job: decoded.job });
    expect(await db.values()).toEqual([...good, ...bad]);
  });

  test.skipIf(server.peerUrl)('a swap and a copy take the uuid codec', async () => {
    const db = await freshDatabase(server);
    await db.table('VARCHAR(36)', [UUID, null]);
    const { job } = await db.run(startSwap, { table: 't', column: 'v', direction: 'decode', codec: 'uuid' });
    await db.run(completeSwap, { job });
    expect(await db.values('v', 'hex')).toEqual([PLAIN, null]);
    const tables = [
      { from: 't', to: 'dashed', columns: { v: { encode: 'uuid' } } },
      { from: 't', to: 'plain', columns: { v: { encode: 'hex', lower: true } } },
    ];
    await collect((options) => copyTables(db.knex, db.knex, { name: 'n', tables, ...options }));
    expect([await db.values('v', 'utf8', 'dashed'), await db.values('v', 'utf8', 'plain')]).toEqual([
      [UUID, null],
      [PLAIN, null],
    ]);
  });

  test.each([
    ['hex', 'fbff0a'],
    ['base32', '7p7qu==='],
  ])('%s in lower case is written, read and undone', async (codec, text) => {
    const db = await freshDatabase(server);
    await db.table(db.blob, [bytes('fbff0a')]);
    const { job } = await db.encode({ codec, lower: true });
    await db.decode({ codec, lower: true, into: 'd' });
    expect([await db.values(), await db.values('d', 'hex')]).toEqual([[text], ['fbff0a']]);
    await db.run(undoJob, { job });
    expect(await db.values('v', 'hex')).toEqual(['fbff0a']);
  });

  test('the position after a repair, hex of odd length, and NULs in decoded text', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['0x00zz', 'abc', '0xabcd']);
    const hex = await db.decode({ codec: 'hex', repair: 'prefix', into: 'd' });
    expect([hex.rejected, faults(hex)]).toEqual([
      1,
      [
        ['1', 'MALFORMED', 4],
        ['2', 'SUSPECT_LENGTH', 3],
      ],
    ]);
    expect(await db.values('d', 'hex')).toEqual([null, '0abc', 'abcd']);

    await db.sql("UPDATE t SET v = 'SABpAA=='");
    expect((await db.decode({ into: 'raw' })).warnings).toEqual([]);
    expect((await db.decode({ charset: 'utf16le', dryRun: true })).warnings).toEqual([]);
    const { rejected, warnings } = await db.decode({ where: 'id = 1' });
    expect([rejected, warnings.length]).toEqual([server.mariadb ? 0 : 1, 1]);
    if (server.mariadb) expect(warnings[0].message).toContain('--charset utf16le');
  });

  test('scan shows words that happen to decode apart from the base64', async () => {
    const db = await freshDatabase(server);
    const words = ['note', 'test', 'approved', 'no'];
    await db.table(
      'TEXT',
      Array.from({ length: 160 }, (_, i) => (i % 4 ? base64(noise(i, 90)) : words[(i / 4) % 4])),
    );
    const result = await scanColumns(db.knex, { full: true });
    expect(result.columns[0]).toMatchObject({
      holds: 'mixed',
      shares: { base64: 0.75, unsure: 0.1875, text: 0.0625 },
    });
    expect(describeScan(result)[1]).toContain('75% base64, 18.7% doubtful');
  });

  test('scan suggests a type for values of one length, and names what it cannot convert', async () => {
    const db = await freshDatabase(server);
    const uri = (i) => `data:image/png;base64,${base64(noise(i, 21))}`;
    const makers = {
      sha1: (i) => noise(i, 20).toString('hex'),
      ids: (i) => UUID.replace(/^.{8}/, noise(i, 4).toString('hex')),
      tokens: (i) => base64(noise(i, 32)),
      uneven: (i) => base64(noise(i, i === 7 ? 31 : 32)),
      packed: (i) => base64((i % 4 ? gzipSync : deflateSync)(noise(i, 300 + i))),
      html: (i) => `<img src="${uri(i)}">`.padEnd(100, '.'),
    };
    const others = server.postgres ? ', doc jsonb, picture oid' : '';
    const columns = Object.keys(makers).map((name) => `${name} TEXT`);
    await db.sql(`CREATE TABLE t (id INT PRIMARY KEY, raw ${db.blob}, ${columns.join()}${others})`);
    const row = (_, i) => ({
      id: i,
      raw: deflateSync(noise(i, 40)),
      ...Object.fromEntries(Object.entries(makers).map(([name, make]) => [name, make(i)])),
      ...(server.postgres && {
        doc: JSON.stringify([uri(i).replace('png', 'x-ab'.padEnd(49, 'c'))]),
        picture: i,
      }),
    });
    await db.insert('t', Array.from({ length: 40 }, row));
    const found = Object.fromEntries(
      (await scanColumns(db.knex)).columns.map((column) => [column.column, column]),
    );
    const type = (length) => (server.mariadb ? ` --type 'binary(${length})'` : '');
    expect(found).toMatchObject({
      sha1: {
        ifDigests: `colcodec decode --table t --column sha1 --into sha1_decoded --codec hex${type(20)} --dry-run`,
      },
      ids: { holds: 'unsure', ifDigests: expect.stringContaining(`--codec uuid${type(16)} --dry-run`) },
      tokens: { next: expect.stringContaining(`tokens_decoded${type(32)} --dry-run`) },
      uneven: { oneLength: undefined, next: expect.not.stringContaining('--type') },
      raw: { holds: 'binary', compressed: { zlib: 1 } },
      packed: { holds: 'base64', compressed: { gzip: 0.75, zlib: 0.25 } },
      html: { holds: 'text', embeddedDataUris: 0.5, next: undefined },
      ...(server.postgres && {
        doc: { holds: 'json', embeddedDataUris: 0.96, jsonFields: [{ path: '$[0]', form: 'base64' }] },
        picture: { holds: 'large-object', next: undefined },
      }),
    });
  });
}, networked);
