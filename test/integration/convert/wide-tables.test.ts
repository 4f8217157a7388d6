import { expect, test } from 'vitest';
import { undoJob, verifyColumn } from '../../../src/index.js';
import { base64, eachServer, freshDatabase, noise, ordinary } from '../../support/databases.js';

const named = (stem, count) => Array.from({ length: count }, (_, i) => `${stem}${i}`);
const LONG = noise(1, 20_000).toString('hex');

/** Row 1 is full. Row 2 has an empty value, and one that a first read withholds. */
async function wideTable(db, column, into = []) {
  await db.sql(
    `CREATE TABLE t (id INT PRIMARY KEY, ${[...column, ...into].map((name) => `${name} text`).join(', ')})`,
  );
  await db.knex('t').insert({ id: 1, ...Object.fromEntries(column.map((name) => [name, 'a'])) });
  await db.knex('t').insert({ id: 2, v1: '', v400: LONG });
}

eachServer(
  (server) => {
    test('more columns than half a select list are converted in place, and undone', async () => {
      const db = await freshDatabase(server);
      const column = named('v', 840);
      await wideTable(db, column);
      const before = await db.knex('t').orderBy('id');
      expect(await db.encode({ column, wrap: 0 })).toMatchObject({ converted: 842, nulls: 838 });
      expect(await db.values('v400')).toEqual(['a', LONG].map(base64));
      await db.run(undoJob, { job: 1 });
      expect(await db.knex('t').orderBy('id')).toEqual(before);
    });

    test('so are as many sources and targets together', async () => {
      const db = await freshDatabase(server);
      const cells = { column: named('v', 420), into: named('w', 420), wrap: 0 };
      await wideTable(db, cells.column, cells.into);
      expect(await db.encode(cells)).toMatchObject({ converted: 422 });
      expect(await db.values('w400')).toEqual(['a', LONG].map(base64));
      expect(await db.run(verifyColumn, { table: 't', direction: 'encode', ...cells })).toMatchObject({
        mismatches: 0,
      });
    });
  },
  (server) => server.postgres && ordinary(server),
);
