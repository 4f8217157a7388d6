import { expect, test } from 'vitest';
import { copyTables, encodeColumn } from '../../../src/index.js';
import { backUp } from '../../support/backups.js';
import { base64, eachServer, freshDatabase, ordinary } from '../../support/databases.js';
import { changing } from '../../support/stand-ins.js';

const VALUES = Array.from({ length: 600 }, (_, i) => `the value of row ${i}`);

/** Runs `operation`, which must pause between its batches, and `change` in the first pause. */
async function meanwhile(change, operation) {
  let changed;
  const onProgress = ({ rows }) => rows > 0 && (changed ??= change());
  const outcome = await operation({ workers: 1, batchRows: 100, sleepMs: 300, onProgress }).catch(
    (error) => error,
  );
  await changed;
  return outcome;
}

eachServer((server) => {
  /** A connection through a proxy that turns each `before` that is sent into `after`. */
  async function garbling(db, before, after) {
    const url = await changing(db.url, 'to', (data, send) =>
      send(Buffer.from(data.toString('latin1').replaceAll(before, after), 'latin1')),
    );
    return db.connect({}, url);
  }

  test('a proxy that changes values stops a conversion with nothing changed', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, VALUES);
    const knex = await garbling(db, base64('the va'), base64('THE VA'));
    await expect(encodeColumn(knex, { table: 't', column: 'v' })).rejects.toMatchObject({
      code: 'READ_BACK',
    });
    expect(await db.values()).toEqual(VALUES);
  });

  test.each([
    ['upsert', 'PRIMARY KEY'],
    ['replace', 'PRIMARY KEY'],
    ['replace', ''],
  ])('and a copy in mode %s, with %j', async (mode, key) => {
    const db = await freshDatabase(server);
    await db.table(db.text, VALUES);
    await db.sql(`CREATE TABLE u (id INT ${key}, v ${db.text})`);
    const knex = await garbling(db, 'the value', 'THE VALUE');
    const copying = copyTables(db.knex, knex, { name: 'nightly', tables: [{ from: 't', to: 'u', mode }] });
    await expect(copying).rejects.toMatchObject({ code: 'READ_BACK' });
    expect(await db.values('v', 'utf8', 'u')).toEqual([]);
  });

  test('the batch that meets an altered key or column stops the job', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, VALUES);
    const alter = server.mariadb ? 'MODIFY v LONGTEXT CHARACTER SET latin1' : 'ALTER v TYPE text COLLATE "C"';
    const error = await meanwhile(
      () => db.sql(`ALTER TABLE t ${alter}`),
      (options) => db.encode(options),
    );
    expect(error).toMatchObject({ code: 'TABLE_CHANGED' });
    expect((await db.values()).slice(200)).toEqual(VALUES.slice(200));
  });

  test('a column that is added beside it does not', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, VALUES.slice(0, 250));
    const result = await meanwhile(
      () => db.sql('ALTER TABLE t ADD other INT'),
      (options) => db.encode(options),
    );
    expect(result).toMatchObject({ status: 'done' });
    expect(await db.values()).toEqual(VALUES.slice(0, 250).map(base64));
  });

  test('the batch that meets a reloaded table stops the job', async () => {
    const db = await freshDatabase(server);
    await db.table(db.text, VALUES);
    const error = await meanwhile(await backUp(db), (options) => db.encode(options));
    expect(error).toMatchObject({ code: 'TABLE_CHANGED' });
    expect(await db.values()).toEqual(VALUES);
  });
}, ordinary);
