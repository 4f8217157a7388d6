/**
 * Records what a release leaves in a database, as SQL for test/integration/released-ledger.test.ts.
 * Usage: jiti scripts/record-ledger.ts BUILT_CHECKOUT SERVER_URL > test/fixtures/ledger-N.FAMILY.sql
 */
import { resolve } from 'node:path';
import type { Knex } from 'knex';
import type * as Library from '../src/index.js';
import { createDatabase, familyOf, open, query } from './servers/server.js';

const [checkout, serverUrl] = process.argv.slice(2);
const release = (await import(resolve(checkout, 'dist/src/index.js'))) as typeof Library;
const postgres = familyOf(serverUrl) === 'postgres';
const { url, name, drop } = await createDatabase(serverUrl);
const definitions: string[] = [];

/** A dump would not do: some of the release's triggers do not survive one. */
function noteDefinitions(
  connection: Record<string, (...all: unknown[]) => unknown>,
  done: (error: null) => void,
): void {
  const send = connection.query.bind(connection);
  connection.query = (statement, ...rest) => {
    const { sql, text } = statement as { sql?: string; text?: string };
    const whole = sql ?? text ?? String(statement);
    if (/^(create|alter)/i.test(whole)) definitions.push(whole.replace(/\s+/g, ' '));
    return send(statement, ...rest);
  };
  done(null);
}

async function fill(knex: Knex, table: string, rows: number, value: (id: number) => string): Promise<void> {
  await query(knex, `CREATE TABLE ${table} (id INT PRIMARY KEY, v TEXT, changed INT)`);
  await knex(table).insert(
    Array.from({ length: rows }, (_, i) => ({ id: i + 1, v: value(i + 1), changed: i + 1 })),
  );
}

function stopAfter(rows: number): Partial<Library.UndoOptions> {
  const stop = new AbortController();
  return {
    workers: 1,
    batchRows: 20,
    signal: stop.signal,
    onProgress: (now) => now.rows >= rows && stop.abort(),
  };
}

async function leaveJobs(knex: Knex): Promise<void> {
  const word = (id: number): string => `note${id}`;
  const encoded = (id: number): string => Buffer.from(word(id)).toString('base64');
  await fill(knex, 'stopped', 260, word);
  await release.encodeColumn(knex, { ...stopAfter(60), table: 'stopped', column: 'v' });
  await fill(knex, 'finished', 8, (id) => ['Y2\nF0', 'YQ', '!', 'data:;base64,Y2F0'][id - 1] ?? encoded(id));
  await release.decodeColumn(knex, { table: 'finished', column: 'v', onBadRow: 'null', repair: 'data-uri' });
  await fill(knex, 'undoing', 100, word);
  await release.encodeColumn(knex, { table: 'undoing', column: 'v', batchRows: 30 });
  await release.undoJob(knex, { ...stopAfter(40), job: 3 });
  await fill(knex, 'swapping', 8, encoded);
  await release.startSwap(knex, { table: 'swapping', column: 'v', direction: 'decode' });
  await knex('swapping').where({ id: 2 }).update({ v: 'ZG9n' });
  await fill(knex, 'nightly', 8, encoded);
  await release.copyTables(knex, knex, {
    name: 'night',
    tables: [{ from: 'nightly', to: 'copied', cursor: 'changed', columns: { v: { decode: 'base64' } } }],
  });
  await fill(knex, 'sliced', 8, word);
  await release.encodeColumn(knex, { table: 'sliced', column: 'v', where: 'id <= 3' });
  await fill(knex, 'filled', 8, encoded);
  await release.decodeColumn(knex, { table: 'filled', column: 'v', into: 'raw' });
}

function literal(value: unknown): string {
  if (value === null) return 'NULL';
  if (typeof value === 'number') return String(value);
  if (Buffer.isBuffer(value))
    return postgres ? `'\\x${value.toString('hex')}'` : `X'${value.toString('hex')}'`;
  const text = value instanceof Date ? value.toISOString().slice(0, 19).replace('T', ' ') : String(value);
  return `${postgres ? 'E' : ''}'${text.replace(/['\\]/g, '$&$&').replaceAll('\n', '\\n')}'`;
}

async function contents(knex: Knex): Promise<string[]> {
  const tables = await query<{ name: string }>(
    knex,
    `SELECT table_name AS name FROM information_schema.tables WHERE table_schema = '${postgres ? 'public' : name}' ORDER BY 1`,
  );
  const statements = [];
  for (const table of tables) {
    const rows = await query(knex, `SELECT * FROM ${table.name}`);
    const tuples = rows.map((row) => `(${Object.values(row).map(literal).join(',')})`);
    if (rows.length > 0) statements.push(`INSERT INTO ${table.name} VALUES ${tuples.join(',')}`);
  }
  const sequences = postgres ? await query(knex, 'SELECT * FROM pg_sequences WHERE last_value > 0') : [];
  return [
    ...statements,
    ...sequences.map((row) => `SELECT setval('${row.sequencename}', ${row.last_value})`),
  ];
}

const knex = await open(url, { pool: { afterCreate: noteDefinitions } });
try {
  await leaveJobs(knex);
  // The rows go in before the triggers, which would log them.
  const isTrigger = (statement: string): boolean => /\bTRIGGER\b/.test(statement);
  const all = [
    ...definitions.filter((each) => !isTrigger(each)),
    ...(await contents(knex)),
    ...definitions.filter(isTrigger),
  ];
  console.log(all.map((statement) => `${statement.replaceAll(name, 'THE_DATABASE')};`).join('\n'));
} finally {
  await knex.destroy();
  await drop();
}
