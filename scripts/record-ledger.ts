/**
 * Records what a release leaves in a database, as SQL for test/integration/history/released-ledger.test.ts.
 * Usage: jiti scripts/record-ledger.ts BUILT_CHECKOUT SERVER_URL > test/fixtures/ledger-N.FAMILY.sql
 */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Knex } from 'knex';
import type * as Library from '../src/index.js';
import { createDatabase, familyOf, open, query } from './servers/server.js';

const [checkout, serverUrl] = process.argv.slice(2);
const release = (await import(resolve(checkout, 'dist/src/index.js'))) as typeof Library;
const postgres = familyOf(serverUrl) === 'postgres';
const { url, name, drop } = await createDatabase(serverUrl);
const folder = mkdtempSync(join(tmpdir(), 'colcodec-'));
const definitions: string[] = [];

type Methods = Record<string, (...all: unknown[]) => unknown>;

function noteStatements(owner: Methods, method: string): void {
  const send = owner[method].bind(owner);
  owner[method] = (statement, ...rest) => {
    const { sql, text } = statement as { sql?: string; text?: string };
    const whole = (sql ?? text ?? String(statement)).replace(/^\/\*.*?\*\/ /, '');
    if (/^(create|alter|drop|comment)/i.test(whole)) definitions.push(whole.replace(/\s+/g, ' '));
    return send(statement, ...rest);
  };
}

/** A dump would not do: some of the release's triggers do not survive one. */
function noteDefinitions(connection: Methods & { connection: Methods }, done: (error: null) => void): void {
  // A release may go past pg's `query`, and write to its connection.
  if (postgres) for (const method of ['query', 'parse']) noteStatements(connection.connection, method);
  else noteStatements(connection, 'query');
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

const word = (id: number): string => `note${id}`;
const encoded = (id: number): string => Buffer.from(word(id)).toString('base64');

/** Jobs 1 to 7. */
async function leaveJobs(knex: Knex): Promise<void> {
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

/** Jobs 8 to 14, of the kinds that came with ledger format 2. */
async function leaveLaterJobs(knex: Knex): Promise<void> {
  await fill(knex, 'forgotten', 8, word);
  await release.encodeColumn(knex, { table: 'forgotten', column: 'v', codec: 'hex', lower: true });
  await release.forgetJob(knex, { job: 8 });

  await fill(knex, 'refilled', 8, encoded);
  await release.decodeColumn(knex, { table: 'refilled', column: 'v', into: 'raw' });
  await knex('refilled')
    .where({ id: 2 })
    .update({ raw: Buffer.from('mine') });
  await release.decodeColumn(knex, { table: 'refilled', column: 'v', into: 'raw' });

  await query(knex, 'CREATE TABLE imported (id INT PRIMARY KEY, v TEXT)');
  const from = join(folder, 'notes.csv');
  writeFileSync(
    from,
    ['id,v', ...Array.from({ length: 50 }, (_, i) => `${i + 1},${word(i + 1)}`)].join('\n'),
  );
  await release.importTable(knex, { ...stopAfter(20), table: 'imported', from, null: 'NULL' });

  // Job 13 stops among the 30 rejects of job 12.
  await fill(knex, 'damaged', 40, (id) => (id <= 30 ? '!' : encoded(id)));
  const tables = [
    { from: 'damaged', to: 'mended', cursor: 'changed', columns: { v: { decode: 'base64' as const } } },
  ];
  await release.copyTables(knex, knex, { name: 'night', tables });
  for (let id = 1; id <= 30; id++)
    await knex('damaged')
      .where({ id })
      .update({ v: encoded(id) });
  await release.copyTables(knex, knex, { ...stopAfter(20), name: 'night', tables });

  await fill(knex, 'swapped', 8, word);
  await release.startSwap(knex, { table: 'swapped', column: 'v', direction: 'encode' });
  await release.completeSwap(knex, { job: 14 });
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
  if ('importTable' in release) await leaveLaterJobs(knex);
  // A finished swap has dropped its triggers again.
  const kept = definitions.filter((statement) => !statement.includes('colcodec_14_changes'));
  // The rows go in before the triggers, which would log them.
  const isTrigger = (statement: string): boolean => /\bTRIGGER\b/.test(statement);
  const all = [
    ...kept.filter((each) => !isTrigger(each)),
    ...(await contents(knex)),
    ...kept.filter(isTrigger),
  ];
  const text = all.map((statement) => `${statement};`).join('\n');
  console.log(text.replaceAll(name, 'THE_DATABASE').replaceAll(folder, 'THE_FOLDER'));
} finally {
  rmSync(folder, { recursive: true });
  await knex.destroy();
  await drop();
}
