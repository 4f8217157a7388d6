import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { queryOnce } from '../../../scripts/servers/server.js';
import {
  abortSwap,
  completeSwap,
  forgetJob,
  importTable,
  scanColumns,
  startSwap,
  undoJob,
} from '../../../src/index.js';
import { base64, eachServer, freshDatabase, ordinary } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { eachPair, said, setUp, WITHIN } from '../../support/copies.js';

const cells = { table: 't', column: 'v' };

function importFile(db, name, contents, options) {
  const folder = temporaryFolder();
  writeFileSync(join(folder, name), contents);
  return db.run(importTable, { table: 't', from: join(folder, name.replace(/^\d+/, '{id}')), ...options });
}

eachServer((server) => {
  const importEncoded = (db) => importFile(db, '2.txt', 'dog', { column: 'v', encode: true });

  test('what an import has encoded is not encoded again, until the column has been decoded', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0']);
    const { job } = await importEncoded(db);
    await expect(db.encode()).rejects.toThrow('Job 1 has already encoded the values that it imported');
    await forgetJob(db.knex, { job });
    await expect(db.encode({ where: 'id > 1' })).rejects.toThrow('a second time');
    await db.decode();
    await db.encode();
    expect(await db.values()).toEqual(['Y2F0', 'ZG9n']);
  });

  test.skipIf(server.peerUrl)('nor by a swap, whichever comes first', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    const start = () => startSwap(db.knex, { ...cells, direction: 'encode' });
    const { job } = await start();
    await expect(importEncoded(db)).rejects.toThrow('Job 1 is unfinished');
    await abortSwap(db.knex, { job });
    await importEncoded(db);
    await expect(start()).rejects.toThrow('a second time');
    expect(await db.values()).toEqual(['cat', 'ZG9n']);
  });

  test('a finished job tells of a later import, and its advice converts just those values', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', Array(300).fill('cat'));
    await db.encode();
    await importFile(db, 'same.csv', 'id,v\n110,Y2F0\n');
    expect(said(await db.encode(), 'HISTORY')).toBe('');
    await importFile(db, 'other.csv', 'id,v\n110,dog\n');
    const advice = said(await db.encode(), 'HISTORY');
    expect(advice).toMatch(/import of job 3 has written 1 row of t.* --where '?1=1/);
    expect(await db.encode({ where: '1=1' })).toMatchObject({ converted: 1, skipped: 299 });
    expect(new Set(await db.values())).toEqual(new Set(['Y2F0', 'ZG9n']));
  });

  test('the rejects of --into are not retried from a source that has been converted since', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['Y2F0', 'ZG8']);
    await db.decode({ into: 'raw' });
    await db.encode({ where: 'id = 2' });
    const retry = () => db.decode({ into: 'raw', retryRejects: true, repair: 'padding' });
    await expect(retry()).rejects.toThrow(/Job 2 has written to t.v since job 1 filled raw.*Undo that job/);
    expect(await db.values('raw')).toEqual(['cat', null]);
    await db.run(undoJob, { job: 2 });
    await retry();
    expect(await db.values('raw')).toEqual(['cat', 'do']);
  });

  test('undo of a table that was renamed says to rename it back', async () => {
    const db = await freshDatabase(server);
    await db.table('TEXT', ['cat']);
    await db.encode();
    await db.sql('ALTER TABLE t RENAME TO u');
    await expect(db.run(undoJob, { job: 1 })).rejects.toThrow('rename it back');
    await db.sql('ALTER TABLE u RENAME TO t');
    await db.run(undoJob, { job: 1 });
    expect(await db.values()).toEqual(['cat']);
  });

  test('UUIDs are not imported as base64', async () => {
    const db = await freshDatabase(server);
    await db.table(db.blob, []);
    const file = 'id,v\n1,0f8fad5b-d9cb-469f-a165-70867728950e\n';
    await expect(importFile(db, 'u.csv', file, { repair: ['url-safe'] })).rejects.toThrow('Add --codec uuid');
    await importFile(db, 'u.csv', file, { codec: 'uuid' });
    expect(await db.values('v', 'hex')).toEqual(['0f8fad5bd9cb469fa16570867728950e']);
  });
}, ordinary);

eachPair(WITHIN, (from, to) => {
  const NOTES = ['note0001', 'note0002'];
  const DECODING = { tables: [{ from: 't', columns: { v: { decode: 'base64' } } }] };
  async function start(values) {
    const ends = await setUp(from, to, {});
    await ends.source.table(
      ends.source.blob,
      values.map((text) => Buffer.from(text)),
    );
    return ends;
  }

  test('a conversion of the source, and its undo, each bring one full pass', async () => {
    const { source, target, run } = await start(NOTES);
    const night = () => run({ defaults: { cursor: 'id' } });
    await night();
    const { job } = await source.encode();
    expect(said(await night(), 'FULL_PASS')).toContain('colcodec has converted');
    expect(await target.values()).toEqual(NOTES.map(base64));
    expect(said(await night(), 'FULL_PASS')).toBe('');
    await undoJob(source.knex, { job });
    await night();
    expect(await target.values()).toEqual(NOTES);
    await forgetJob(source.knex, { job });
    expect(said(await night(), 'FULL_PASS')).toBe('');
  });

  test('a copy does not decode what the source has decoded, unless it is asked to', async () => {
    const { source, target, run } = await start(NOTES.map(base64));
    await run(DECODING);
    await source.decode();
    await expect(run(DECODING)).rejects.toMatchObject({
      refused: true,
      message: expect.stringContaining('Take decode out'),
    });
    expect(await target.values()).toEqual(NOTES);
    await run({ ...DECODING, full: true });
    await run(DECODING);
    expect(await target.values('v', 'base64')).toEqual(NOTES);
  });

  test('what a copy has decoded is not decoded again in the target', async () => {
    const { target, run } = await start(NOTES.map(base64));
    await run(DECODING);
    await expect(target.decode()).rejects.toThrow('already decoded the values that it copied');
    expect(await target.values()).toEqual(NOTES);
  });

  test("a copy needs no right to the source's ledger", async () => {
    const { source, target, run } = await start(NOTES);
    const url = await source.account(from.mariadb ? 'USAGE' : 'SELECT');
    if (from.mariadb)
      for (const name of source.accounts)
        await queryOnce(from.url, `GRANT SELECT ON ${source.name}.t TO ${name}`);
    await source.encode();
    source.knex = await source.connect({}, url);
    await run();
    expect(await target.values()).toEqual(NOTES.map(base64));
  });

  test.skipIf(from.peerUrl)("a copy and a scan pass over a swap's own columns", async () => {
    const { source, target, run } = await start(NOTES);
    await run();
    const { job } = await startSwap(source.knex, { ...cells, direction: 'encode', type: source.blob });
    await run();
    await completeSwap(source.knex, { job });
    await run({ defaults: { cursor: 'id', schemaChanges: 'follow' } });
    expect(Object.keys(await target.knex('t').first())).toEqual(['id', 'v']);
    expect(await target.values()).toEqual(NOTES.map(base64));
    expect((await scanColumns(source.knex)).columns.map(({ column }) => column)).toEqual(['v']);
  });
});
