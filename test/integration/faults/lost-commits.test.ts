/** The server takes back commits that it had acknowledged. Each kind of job must see that, and do the work again. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { columnsOf, pastTheTriggers } from '../../../scripts/swap-events.js';
import {
  completeSwap,
  copyTables,
  encodeColumn,
  forgetJob,
  importTable,
  startSwap,
  undoJob,
} from '../../../src/index.js';
import { base64, eachServer, freshDatabase, ordinary } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { laggingReplica } from '../../support/lost-commits.js';
import { DECODE } from '../../support/swaps.js';

/** Enough for several ranges, each of which takes two batches. */
const PLAIN = Array.from({ length: 700 }, (_, i) => `value ${i + 1}`);
const ENCODED = PLAIN.map(base64);
const COLUMN = { table: 't', column: 'v' };

/** Runs an operation that loses all its batches but the first, just as it has committed the last. */
async function losingBatches(db, operation, options) {
  const replica = await laggingReplica(db);
  const onProgress = ({ rows, total }) => {
    if (rows > 0) replica.beginLag();
    if (rows >= (total || PLAIN.length)) replica.failOver();
  };
  const result = await operation(replica.knex, { workers: 1, batchRows: 150, onProgress, ...options });
  expect(replica.hasLostCommits).toBe(true);
  return result;
}

eachServer((server) => {
  async function withTable(values, more) {
    const db = await freshDatabase(server);
    await db.table('TEXT', values, more);
    return db;
  }

  test('a conversion in place converts the lost rows again, and no others', async () => {
    const db = await withTable(PLAIN);
    expect(await losingBatches(db, encodeColumn, COLUMN)).toMatchObject({ status: 'done', converted: 700 });
    expect(await db.values()).toEqual(ENCODED);
    await undoJob(db.knex, { job: 1 });
    expect(await db.values()).toEqual(PLAIN);
  });

  test('a conversion into another column fills the lost rows again', async () => {
    const db = await withTable(PLAIN, 'w TEXT');
    const result = await losingBatches(db, encodeColumn, { ...COLUMN, into: 'w' });
    expect(result).toMatchObject({ status: 'done', converted: 700 });
    expect(await db.values('w')).toEqual(ENCODED);
  });

  test('a shard that says it is done has left none of its share', async () => {
    const db = await withTable(PLAIN);
    const first = await losingBatches(db, encodeColumn, { ...COLUMN, shard: { index: 1, count: 2 } });
    expect(first.status).toBe('shard-done');
    expect(await db.encode({ shard: { index: 2, count: 2 } })).toMatchObject({
      status: 'done',
      converted: 700,
    });
    expect(await db.values()).toEqual(ENCODED);
  });

  test('an undo restores the lost rows again', async () => {
    const db = await withTable(PLAIN);
    await db.encode();
    expect(await losingBatches(db, undoJob, { job: 1 })).toMatchObject({ status: 'done', restored: 700 });
    expect(await db.values()).toEqual(PLAIN);
  });

  test('an import reads the lost records again', async () => {
    const db = await withTable([]);
    const from = join(temporaryFolder(), 't.csv');
    writeFileSync(from, `id,v\n${PLAIN.map((v, i) => `${i + 1},${v}\n`).join('')}`);
    const result = await losingBatches(db, importTable, { table: 't', from, workers: undefined });
    expect(result).toMatchObject({ status: 'done', imported: 700 });
    expect(await db.values()).toEqual(PLAIN);
  });

  test('a copy brings the lost rows again', async () => {
    const [source, target] = [await withTable(PLAIN), await withTable([])];
    const copy = (knex, options) => copyTables(source.knex, knex, options);
    const result = await losingBatches(target, copy, { name: 'job', include: 't' });
    expect(result).toMatchObject({ status: 'done', copied: 700 });
    expect(await target.values()).toEqual(PLAIN);
  });

  // A swap is refused on a cluster.
  const swapTest = test.skipIf(server.peerUrl);

  swapTest('a swap is ready only once the lost rows of its shadow are filled again', async () => {
    const db = await withTable(ENCODED);
    expect(await losingBatches(db, startSwap, DECODE)).toMatchObject({ phase: 'ready', converted: 700 });
    const shadows = await db.knex('t').orderBy('id').pluck('colcodec_1_new');
    expect(shadows.map(String)).toEqual(PLAIN);
  });

  swapTest("rows that a swap's proof has mended are mended again, so forget drops no only copy", async () => {
    const db = await withTable(ENCODED.slice(0, 10));
    await startSwap(db.knex, DECODE);
    const loaded = ENCODED.slice(10, 20).map((v, i) => ({ id: 11 + i, v }));
    await pastTheTriggers(db.knex, () => db.insert('t', loaded));

    const replica = await laggingReplica(db);
    const onNotice = ({ message }) => {
      if (message.startsWith('Comparing every row')) replica.beginLag();
      if (message.startsWith('The proof is done')) replica.failOver();
    };
    expect(await completeSwap(replica.knex, { job: 1, workers: 1, onNotice })).toMatchObject({
      phase: 'done',
    });
    expect(replica.hasLostCommits).toBe(true);
    await forgetJob(db.knex, { job: 1 });
    expect((await columnsOf(db.knex)).sort()).toEqual(['id', 'v']);
    expect(await db.values()).toEqual(PLAIN.slice(0, 20));
  });
}, ordinary);
