/** A type that stores a document's meaning gets the whole of it, or the row is rejected. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { importTable } from '../../../src/index.js';
import { eachServer, freshDatabase } from '../../support/databases.js';
import { temporaryFolder } from '../../support/files.js';
import { eachPair, setUp, WITHIN } from '../../support/copies.js';

async function load(db, documents) {
  const from = join(temporaryFolder(), 't.csv');
  const records = documents.map((text, i) => `${i},"${text.replaceAll('"', '""')}"`);
  writeFileSync(from, ['id,v', ...records].join('\n'));
  await db.table(db.server.mysql ? 'JSON' : 'jsonb', []);
  const { warnings } = await db.run(importTable, { table: 't', from });
  return warnings.map(({ key }) => Number(key.id));
}

eachServer(
  (server) => {
    test('an import rejects a document that would lose a repeated key', async () => {
      const db = await freshDatabase(server);
      expect(await load(db, ['{"a": 1, "b": 2}', '{"a": 1, "a": 2}'])).toEqual([1]);
      expect(await db.values()).toEqual([{ a: 1, b: 2 }]);
    });

    test.runIf(server.mysql)('an import rejects just the numbers that the server would change', async () => {
      const db = await freshDatabase(server);
      const scaled = fc
        .tuple(fc.noBias(fc.integer()), fc.noBias(fc.integer({ min: -30, max: 20 })))
        .map(([digits, power]) => (digits / 7919) * 10 ** power);
      const doubles = fc.oneof(scaled, fc.double({ noNaN: true, noDefaultInfinity: true }));
      const numbers = fc.sample(doubles, { seed: 1, numRuns: 2000 }).map(String);
      const rejected = await load(db, numbers);
      const [{ text }] = await db.sql(`SELECT CAST(CAST('[${numbers}]' AS JSON) AS CHAR) AS text`);
      const changed = JSON.parse(text).flatMap((number, i) => (String(number) === numbers[i] ? [] : i));
      expect(rejected.map((i) => numbers[i])).toEqual(changed.map((i) => numbers[i]));
    });
  },
  (server) => server.mysql || server.postgres,
);

eachPair(
  WITHIN.filter(([server]) => server.mysql),
  (from, to) => {
    test('a copy rejects a decimal that would arrive as a double', async () => {
      const decimal = (text) => `JSON_ARRAY(CAST('${text}' AS DECIMAL(30, 3)))`;
      const { target, run } = await setUp(from, to, {
        source: [
          'CREATE TABLE t (id INT PRIMARY KEY, v JSON)',
          `INSERT INTO t VALUES (1, ${decimal('10.5')}), (2, ${decimal('12345678901234567890.123')})`,
        ],
      });
      expect((await run()).warnings).toMatchObject([{ key: { id: '2' }, code: 'BAD_VALUE' }]);
      expect(await target.values()).toEqual([[10.5]]);
    });
  },
);
