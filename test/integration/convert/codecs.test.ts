/** A codec that is added to the list is tried here in every command, with no further test to write. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CODEC_NAMES, CODECS } from '../../../src/codec/codecs.js';
import {
  completeSwap,
  copyTables,
  exportTable,
  importTable,
  scanColumns,
  startSwap,
  undoJob,
  verifyColumn,
} from '../../../src/index.js';
import { eachServer, freshDatabase, ordinary, noise } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';

eachServer((server) => {
  test.each(CODEC_NAMES)('%s works in every command', async (codec) => {
    const hasOneLength = CODECS[codec].refusal !== undefined;
    const values = Array.from({ length: 20 }, (_, i) => noise(i, hasOneLength ? 16 : 90 + i));
    const hexes = values.map((value) => value.toString('hex'));
    const db = await freshDatabase(server);
    await db.table(db.blob, values);
    const cells = { table: 't', column: 'v', codec };

    await db.encode({ codec, into: 'w' });
    const texts = await db.values('w');
    expect(await verifyColumn(db.knex, { ...cells, into: 'w', direction: 'encode' })).toMatchObject({
      checked: 20,
      mismatches: 0,
    });
    const scanned = (await scanColumns(db.knex)).columns.find(({ column }) => column === 'w');
    expect(scanned.codec ?? scanned.oneLength.codec).toBe(CODECS[codec].appearance.sameAs ?? codec);

    const { job } = await db.encode({ codec });
    expect(await db.values()).toEqual(texts);
    await undoJob(db.knex, { job });
    expect(await db.values('v', 'hex')).toEqual(hexes);

    const tables = [{ from: 't', to: 'copied', columns: { w: { decode: codec } } }];
    await copyTables(db.knex, db.knex, { name: 'job', tables });
    expect(await db.values('w', 'hex', 'copied')).toEqual(hexes);

    const path = join(temporaryFolder(), 't.csv');
    await exportTable(db.knex, { ...cells, column: ['id', 'v'], to: path });
    expect(readFileSync(path, 'utf8')).toContain(texts[0].replaceAll('\n', ''));
    await db.sql('UPDATE copied SET v = NULL');
    await importTable(db.knex, { table: 'copied', from: path, codec });
    expect(await db.values('v', 'hex', 'copied')).toEqual(hexes);

    // A swap is refused on a cluster.
    if (server.peerUrl) return;
    const swap = await startSwap(db.knex, { ...cells, column: 'w', direction: 'decode' });
    await completeSwap(db.knex, { job: swap.job });
    expect(await db.values('w', 'hex')).toEqual(hexes);
  });
}, ordinary);
