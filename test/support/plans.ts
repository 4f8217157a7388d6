/** What the tests of plans share. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { base64, noise } from './databases.js';
import { temporaryFolder } from './files.js';

export const VALUES = Array.from({ length: 40 }, (_, i) => noise(i, 70 + i));
export const hexOf = (values) => values.map((value) => value && Buffer.from(value).toString('hex'));

/** In one line, but for a few values that no encoder would give back. */
export const ENCODED = VALUES.map((value, i) => (i % 10 === 3 ? `${base64(value)}\r\n` : base64(value)));

/** Makes a table whose columns all hold `ENCODED`. */
export async function encodedTable(db, name, columns) {
  const definitions = Object.entries(columns).map((pair) => pair.join(' '));
  await db.sql(`CREATE TABLE ${name} (id INT PRIMARY KEY, ${definitions.join()})`);
  const row = (text) =>
    Object.fromEntries(
      Object.entries(columns).map(([column, type]) => [column, type === db.blob ? Buffer.from(text) : text]),
    );
  await db.insert(
    name,
    ENCODED.map((text, i) => ({ id: i + 1, ...row(text) })),
  );
}

/** Each column of the application's tables, with its type. */
export async function definitions(db) {
  const rows = await db.sql(
    `SELECT concat_ws(' ', table_name, column_name, data_type, character_maximum_length, collation_name, is_nullable) AS line
      FROM information_schema.columns WHERE table_schema = ${db.server.mariadb ? 'DATABASE()' : "'public'"}`,
  );
  return rows
    .map(({ line }) => String(line))
    .filter((line) => !/^(colcodec|knex)_/.test(line))
    .sort();
}

export function planFile(contents, name = 'shrink.yaml') {
  const path = join(temporaryFolder(), name);
  writeFileSync(
    path,
    typeof contents === 'object' && !Buffer.isBuffer(contents) ? JSON.stringify(contents) : contents,
  );
  return path;
}
