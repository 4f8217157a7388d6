/** Compression, chains, recodes, UUID types and JSON paths. Node's zlib and the servers' own functions are the judges. */
import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { deflateRawSync, deflateSync, gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import {
  completeSwap,
  copyTables,
  exportTable,
  forgetJob,
  importTable,
  listJobs,
  recodeColumn,
  startSwap,
  undoJob,
  verifyColumn,
  verifyCopy,
  verifyJob,
} from '../../../src/index.js';
import {
  base64,
  bytes,
  eachServer,
  freshDatabase,
  interruptAfter,
  noise,
  ordinary,
} from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

const TEXTS = Array.from({ length: 30 }, (_, i) => `Zoë's letter ${i}. `.repeat(i + 1));
const hexOf = (values) => values.map((value) => value && Buffer.from(value).toString('hex'));
const recode = (db, options) => db.run(recodeColumn, { table: 't', column: 'v', ...options });

async function swap(db, options) {
  const { job } = await startSwap(db.knex, { table: 't', column: 'v', ...options });
  await completeSwap(db.knex, { job });
  return job;
}

eachServer((server) => {
  const canSwap = !server.peerUrl;

  test.each([
    ['gzip', gzipSync],
    ['zlib', deflateSync],
    ['deflate', deflateRawSync],
    ['base64+gzip', (text, options) => Buffer.from(base64(gzipSync(text, options)))],
  ])('%s is inflated in place, and undo gives back the very bytes of any level', async (codec, pack) => {
    const db = await freshDatabase(server);
    const stored = [
      ...TEXTS.map((text, i) => pack(text, { level: i % 10 })),
      pack('cut').subarray(0, 4),
      null,
    ];
    await db.table(db.blob, stored);
    const { dryRun } = await db.decode({ codec, dryRun: true });
    expect(dryRun).toMatchObject({ keptValues: 30, keptBytes: Buffer.concat(stored.slice(0, 30)).length });

    const { job, warnings } = await db.decode({ codec });
    expect(warnings).toMatchObject([{ code: 'MALFORMED', key: { id: '31' } }]);
    expect((await db.values()).slice(0, 30)).toEqual(TEXTS);
    expect(await db.decode({ codec, where: 'id > 0' })).toMatchObject({ converted: 0, skipped: 30 });
    expect(await verifyJob(db.knex, { job })).toMatchObject({ checked: 32, mismatches: 0, rejected: 1 });
    await undoJob(db.knex, { job });
    expect(await db.values('v', 'hex')).toEqual(hexOf(stored));
  });

  test('a chain encodes from the inside out, and the ledger needs no copy to undo it', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, TEXTS);
    await expect(db.encode({ codec: 'gzip' })).rejects.toThrow('cannot hold the bytes of gzip');
    expect((await db.encode({ codec: 'base64+gzip', dryRun: true })).dryRun.keptValues).toBe(0);
    const { job } = await db.encode({ codec: 'base64+gzip', wrap: 0 });
    expect((await db.values()).map((text) => gunzipSync(Buffer.from(text, 'base64')).toString())).toEqual(
      TEXTS,
    );
    await undoJob(db.knex, { job });
    expect(await db.values()).toEqual(TEXTS);
  });

  test.runIf(server.mariadb)(
    "mysql-compress is the server's COMPRESS(), with its dot after a space",
    async () => {
      const db = await freshDatabase(server);
      await db.table(
        db.blob,
        ['', ...Array.from({ length: 600 }, (_, i) => noise(i, 10 + (i % 7)))],
        'c LONGBLOB',
      );
      await db.sql('UPDATE t SET c = COMPRESS(v)');
      expect(await db.sql("SELECT 1 FROM t WHERE RIGHT(c, 2) = ' .'")).not.toEqual([]);
      await db.encode({ codec: 'mysql-compress', into: 'w' });
      expect(await db.decode({ codec: 'mysql-compress', column: 'c' })).toMatchObject({
        converted: 601,
        rejected: 0,
      });
      expect(await db.sql('SELECT id FROM t WHERE NOT (c <=> v AND UNCOMPRESS(w) <=> v)')).toEqual([]);
    },
  );

  test('layers can come off one by one, and then neither comes off twice', async () => {
    const db = await freshDatabase(server);
    const inner = TEXTS.map(base64);
    await db.table(
      db.blob,
      inner.map((text) => Buffer.from(base64(gzipSync(text)))),
    );
    await db.decode({ where: 'id > 0' });
    await expect(db.decode({ codec: 'base64+gzip' })).rejects.toThrow('with other layers');
    expect(await db.decode({ codec: 'gzip' })).toMatchObject({ converted: 30, skipped: 0 });
    await expect(db.decode()).rejects.toThrow('job 2 has converted those values further');
    await expect(db.decode({ codec: 'base64+gzip' })).rejects.toThrow('has already decoded');
    await forgetJob(db.knex, { job: 2 });
    await expect(undoJob(db.knex, { job: 1 })).rejects.toThrow('convert them back first');
    expect(await db.values()).toEqual(inner);
  });

  test('a recode runs once, resumes by the command that status prints, and is undone exactly', async () => {
    const db = await freshDatabase(server);
    const values = Array.from({ length: 300 }, (_, i) => noise(i, 20 + (i % 70)));
    const stored = values.map((value, i) =>
      i % 9 ? base64(value) : base64(value).replace(/^..../, '$&\r\n'),
    );
    await db.table(db.text, stored);
    const toHex = { from: 'base64', to: 'hex', lower: true };
    await recode(db, { ...toHex, batchRows: 50, ...interruptAfter(50) });
    expect((await listJobs(db.knex))[0]).toMatchObject({
      kind: 'recode',
      next: expect.stringContaining('recode --table t --column v --key id --from base64 --to hex --lower'),
    });
    await recode(db, toHex);
    // Hex is valid base64 too.
    expect(await recode(db, { ...toHex, where: 'id > 0' })).toMatchObject({ converted: 0, skipped: 300 });
    await expect(db.decode({ into: 'w' })).rejects.toThrow('has already recoded');
    expect(await db.values()).toEqual(hexOf(values));
    await undoJob(db.knex, { job: 1 });
    expect(await db.values()).toEqual(stored);
  });

  test('a value that a recode leaves the same shows nothing of whether it was recoded', async () => {
    const db = await freshDatabase(server);
    const values = Array.from({ length: 100 }, (_, i) =>
      Buffer.from(i === 50 ? '???>>>' : `letter ${1000 + i}.`),
    );
    await db.table(
      db.blob,
      values.map((value) => Buffer.from(base64(value))),
    );
    const toUrl = { from: 'base64', to: 'base64url' };
    for (let run = 0; run < 2; run++)
      expect(await recode(db, { ...toUrl, into: 'w' })).toMatchObject({ rejected: 0 });
    const { job } = await recode(db, toUrl);
    await db
      .knex('t')
      .where({ id: 51 })
      .update({ v: Buffer.from(base64(values[50])) });
    await expect(recode(db, toUrl)).rejects.toThrow('no longer holds what job');
    await undoJob(db.knex, { job });
    expect(await db.decode()).toMatchObject({ converted: 100, skipped: 0 });
  });

  test('Latin-1 in a BLOB becomes UTF-8, and what is UTF-8 already is not garbled', async () => {
    const db = await freshDatabase(server);
    const stored = [bytes('636166e92080'), Buffer.from('plain'), Buffer.from('Zoë'), null];
    await db.table(db.blob, stored);
    const toUtf8 = { from: 'latin1', to: 'utf8' };
    const { job, warnings } = await recode(db, toUtf8);
    expect(warnings).toMatchObject([{ code: 'AMBIGUOUS', key: { id: '3' } }]);
    expect(await db.values()).toEqual(['café €', 'plain', 'Zoë', null]);
    await undoJob(db.knex, { job });
    expect(await db.values('v', 'hex')).toEqual(hexOf(stored));

    await recode(db, { ...toUtf8, into: 'w', onUtf8: 'convert' });
    expect(await db.values('w')).toEqual(['café €', 'plain', 'ZoÃ«', null]);
    await expect(recode(db, { ...toUtf8, column: 'w', again: true })).rejects.toThrow(
      'its bytes are not latin1',
    );
    if (!canSwap) return;
    await swap(db, { ...toUtf8, onUtf8: 'keep', type: 'varchar(20)' });
    expect(await db.knex('t').orderBy('id').pluck('v')).toEqual(['café €', 'plain', 'Zoë', null]);
    await swap(db, { direction: 'encode', codec: 'hex' });
    await expect(swap(db, { direction: 'encode', codec: 'hex', type: 'varchar(99)' })).rejects.toThrow(
      'cannot give it another type',
    );
  });

  test('uuid-swapped has the order of UUID_TO_BIN(x, 1)', async () => {
    const db = await freshDatabase(server);
    await db.table('char(36)', ['6ccd780c-baba-1026-9564-5b8c656024db']);
    await db.decode({ codec: 'uuid-swapped', into: 'w' });
    expect(await db.values('w', 'hex')).toEqual(['1026baba6ccd780c95645b8c656024db']);
    if (server.since(undefined, '8'))
      expect(await db.sql('SELECT id FROM t WHERE w = UUID_TO_BIN(v, 1)')).toEqual([{ id: 1 }]);
  });

  test('--type uuid takes text and bytes, where the server has it', async () => {
    const db = await freshDatabase(server);
    const uuids = Array.from({ length: 20 }, () => randomUUID());
    await db.table(
      'char(36) NOT NULL',
      uuids.map((uuid) => uuid.toUpperCase()),
    );
    await db.sql('CREATE UNIQUE INDEX by_v ON t (v)');
    const asUuid = { codec: 'uuid', type: 'uuid' };
    if (!server.postgres && !server.since('10.7'))
      return expect(db.decode({ ...asUuid, into: 'w' })).rejects.toThrow('use BINARY(16)');
    await expect(db.decode({ ...asUuid, codec: 'uuid-swapped', into: 'w' })).rejects.toThrow(
      'Use the codec uuid',
    );
    await db.decode({ codec: 'uuid-swapped', into: 'b' });
    await db.encode({ ...asUuid, codec: 'uuid-swapped', column: 'b', into: 'w', onServer: true });
    expect(await db.values('w')).toEqual(uuids);
    if (!canSwap) return;
    const job = await swap(db, { ...asUuid, direction: 'decode' });
    expect(await db.values()).toEqual(uuids);
    expect(await verifyJob(db.knex, { job })).toMatchObject({ checked: 20, mismatches: 0 });
    await expect(db.sql('INSERT INTO t (id) VALUES (99)')).rejects.toThrow();
    expect(await recode(db, { from: 'uuid', to: 'hex', into: 'h' })).toMatchObject({ converted: 20 });
    await swap(db, { direction: 'encode', codec: 'uuid', type: 'char(36)' });
    expect(await db.values()).toEqual(uuids);
  });

  test.runIf(server.since('10.11.5'))(
    "a dry run rejects just the UUIDs that MariaDB's type refuses",
    async () => {
      const db = await freshDatabase(server);
      const edges = ['00', '01', '7f', '80', '81', 'ff'];
      await db.table(
        'char(36)',
        edges.flatMap((a) => edges.map((b) => `ebaf5ccd-6f37-${a}1d-${b}ba-de1bbff539e7`)),
      );
      const { warnings } = await db.decode({ codec: 'uuid', type: 'uuid', into: 'w', dryRun: true });
      const refused = await db.sql('SELECT id FROM t WHERE CAST(v AS UUID) IS NULL ORDER BY id');
      expect([refused.length, warnings.map(({ key }) => Number(key.id))]).toEqual([
        9,
        refused.map(({ id }) => id),
      ]);
    },
  );

  test('--json-path takes one field into a column or into files', async () => {
    const db = await freshDatabase(server);
    const documents = [{ file: { body: base64(gzipSync('cat')) } }, { file: {} }, { file: { body: 7 } }];
    await db.table(server.postgres ? 'jsonb' : server.since('10.2.7', '5.7') ? 'JSON' : db.text, [
      ...documents.map((each) => JSON.stringify(each)),
      null,
    ]);
    const field = { table: 't', column: 'v', codec: 'base64+gzip', jsonPath: '$.file.body' };
    await expect(db.decode(field)).rejects.toThrow('needs --into');
    await expect(db.decode({ ...field, into: 'w', jsonPath: '$.file[*]' })).rejects.toThrow(
      'must lead to one value',
    );
    const { job, ...result } = await db.decode({ ...field, into: 'w' });
    expect(result).toMatchObject({
      converted: 1,
      nulls: 2,
      warnings: [{ code: 'BAD_VALUE', key: { id: '3' } }],
    });
    expect(await db.values('w')).toEqual(['cat', null, null, null]);
    expect(await verifyJob(db.knex, { job })).toMatchObject({ mismatches: 0, rejected: 1 });
    await db.sql("UPDATE t SET w = 'x' WHERE id = 2");
    expect(await verifyColumn(db.knex, { ...field, into: 'w', direction: 'decode' })).toMatchObject({
      mismatches: 1,
    });

    const folder = temporaryFolder();
    await exportTable(db.knex, { ...field, decode: true, to: join(folder, '{id}.txt') });
    expect(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')])).toEqual([
      ['1.txt', 'cat'],
    ]);
  });

  test('job files and files take chains and recodes', async () => {
    const db = await freshDatabase(server);
    await db.table(
      db.blob,
      TEXTS.map((text) => Buffer.from(text, 'latin1')),
      `p ${db.text}`,
    );
    await db.encode({ codec: 'base64+zlib', into: 'p' });
    const columns = {
      v: { recode: { from: 'latin1', to: 'utf8' } },
      p: { decode: 'base64+zlib', charset: 'latin1' },
    };
    const job = { name: 'job', tables: [{ from: 't', to: 'c', columns }] };
    await copyTables(db.knex, db.knex, job);
    expect([await db.values('v', 'utf8', 'c'), await db.values('p', 'utf8', 'c')]).toEqual([TEXTS, TEXTS]);
    expect(await verifyCopy(db.knex, db.knex, job)).toMatchObject({ mismatches: 0 });
    await expect(db.decode({ table: 'c', column: 'p', codec: 'zlib' })).rejects.toThrow(
      'has already decoded',
    );

    const path = join(temporaryFolder(), 't.jsonl');
    const file = { table: 't', column: ['id', 'v'], codec: 'base64+gzip' };
    await expect(exportTable(db.knex, { ...file, codec: 'gzip', to: path })).rejects.toThrow(
      '--codec base64+gzip',
    );
    await exportTable(db.knex, { ...file, to: path });
    expect(
      gunzipSync(Buffer.from(JSON.parse(readFileSync(path, 'utf8').split('\n')[0]).v, 'base64')).toString(
        'latin1',
      ),
    ).toBe(TEXTS[0]);
    await db.sql('UPDATE t SET v = NULL');
    await importTable(db.knex, { ...file, from: path });
    expect(await db.values('v', 'latin1')).toEqual(TEXTS);
  });

  test('a page holds only as many values as fit once they are inflated, and one past the limit is rejected', async () => {
    const db = await freshDatabase(server);
    const member = gzipSync(Buffer.alloc(2 ** 19));
    await db.table(db.blob, [...Array(24).fill(member), Buffer.concat(Array(300).fill(member))]);
    const steps = [];
    const options = {
      codec: 'gzip',
      into: 'w',
      batchBytes: 2 ** 21,
      onProgress: ({ rows }) => steps.push(rows),
    };
    expect(await db.decode(options)).toMatchObject({
      converted: 24,
      warnings: [{ code: 'TOO_LARGE', key: { id: '25' } }],
    });
    expect(Math.max(...steps.map((rows, i) => rows - (steps[i - 1] ?? 0)))).toBeLessThanOrEqual(4);
  });
}, ordinary);
