/** On the fast paths, PostgreSQL's rows are spelt from bytes to bytes. The plain way must give the same file. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { exportTable } from '../../../src/index.js';
import { eachServer, freshDatabase, noise, ordinary } from '../../support/databases.js';
import { SOURCE_TYPES } from '../../support/edge-values.js';
import { temporaryFolder } from '../../support/files.js';

const inUtf8 = (text) => `convert_from('\\x${Buffer.from(text).toString('hex')}', 'UTF8')`;
const ASCII = Array.from({ length: 127 }, (_, i) => String.fromCharCode(i + 1));
const TEXTS = [
  ...ASCII.flatMap((each) => [each, `${each}=1`, `a${each}b`]),
  '＝1',
  'ア',
  '"a",""',
  'NULL ',
  'a'.repeat(9000),
];

const COLUMNS = [
  ...SOURCE_TYPES.postgres.filter(([, , , settings]) => !settings).map(([, type, values]) => [type, values]),
  ['text', TEXTS.map(inUtf8)],
  [
    'timestamptz',
    ['infinity', '-infinity', '0001-01-01Z', '2020-01-01Z BC', '10000-01-01Z'].map((text) => `'${text}'`),
  ],
  ['json', ["' 1'", "'-1'"]],
  [
    'bytea',
    [
      "decode('NULL', 'base64')",
      "'\\xf8'",
      ...[1, 2, 3, 4, 5, 9000].map((n) => `'\\x${noise(n, n).toString('hex')}'`),
    ],
  ],
];

eachServer(
  (server) => {
    test('a file is the same, byte for byte, for every type and however it is made', async () => {
      const db = await freshDatabase(server);
      await db.sql(`CREATE TABLE t (id serial PRIMARY KEY, ${COLUMNS.map(([type], i) => `c${i} ${type}`)})`);
      // One value in each row, so that no other value sends it the plain way.
      for (const [i, [, values]] of COLUMNS.entries())
        await db.sql(`INSERT INTO t (c${i}) VALUES ${values.map((value) => `(${value})`)}`);
      const folder = temporaryFolder();
      for (const [name, options, flags] of [
        ['a.csv', {}, []],
        ['b.tsv', { codec: 'hex' }, ['--codec', 'hex']],
        [
          'c.csv',
          { codec: 'hex', lower: true, escapeFormulas: false },
          ['--codec', 'hex', '--lower', '--no-escape-formulas'],
        ],
        ['d.csv', { column: ['c0'], batchRows: 7 }, ['--column', 'c0', '--batch-rows', '7']],
      ]) {
        const [plain, flat] = [join(folder, `plain-${name}`), join(folder, name)];
        vi.stubEnv('COLCODEC_FAST_PATHS', 'off');
        const expected = await exportTable(db.knex, { table: 't', to: plain, ...options }).finally(
          vi.unstubAllEnvs,
        );
        const { json } = await db.cli(['export', '--table', 't', '--to', flat, '--json', ...flags]);
        expect(readFileSync(flat, 'latin1')).toBe(readFileSync(plain, 'latin1'));
        expect(json).toMatchObject({ ...expected, exported: COLUMNS.flatMap(([, values]) => values).length });
      }
    });
  },
  (server) => ordinary(server) && server.postgres,
);
