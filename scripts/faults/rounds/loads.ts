/** An import and a copy under faults. Each is followed by a check of every row of its target. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Knex } from 'knex';
import { createDatabase, query, withConnection } from '../../servers/server.js';
import { expectNoneWrong, type Round } from './round.js';

/** Enough for a copy to have many ranges. */
const ROWS = 2000;

/** The bytes that each id must have. */
type Contents = Map<number, Buffer>;

const idsFrom = (first: number, count: number): number[] =>
  Array.from({ length: count }, (_, i) => first + i);

/** The bytes are themselves valid base64, so a second decode would go through and show. */
const drawContents = ({ random }: Round, ids: number[]): Contents =>
  new Map(ids.map((id) => [id, Buffer.from(random.bytes(1 + random.below(60)).toString('base64'))]));

async function check(knex: Knex, table: string, contents: Contents, when: string): Promise<number> {
  const rows = await knex<{ id: number; v: Buffer }>(table).select('id', 'v');
  const held = new Map(rows.map(({ id, v }) => [id, v]));
  const wrong = [...new Set([...contents.keys(), ...held.keys()])].filter((id) => {
    const [expected, found] = [contents.get(id), held.get(id)];
    return !expected || !found?.equals(expected);
  });
  expectNoneWrong(`of ${table} are missing, wrong or left over after ${when}`, wrong);
  if (rows.length !== held.size) throw new Error(`${table} has an id twice after ${when}.`);
  return rows.length;
}

async function withFile<T>(name: string, text: string, work: (path: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'colcodec-faults-'));
  writeFileSync(join(folder, name), text);
  return work(join(folder, name)).finally(() => rmSync(folder, { recursive: true }));
}

/** A CSV file goes into a table that has older values for some of its rows. */
export async function playImport(round: Round): Promise<number> {
  const { knex, seed } = round;
  await query(
    knex,
    `CREATE TABLE t (id INT PRIMARY KEY, v ${round.family === 'mariadb' ? 'BLOB' : 'bytea'})`,
  );
  await knex('t').insert(idsFrom(1, ROWS / 10).map((i) => ({ id: i * 10, v: Buffer.from('older') })));
  const contents = drawContents(round, idsFrom(1, ROWS));
  const lines = [...contents].map(([id, bytes]) => `${id},${bytes.toString('base64')}\n`);
  await withFile('t.csv', `id,v\n${lines.join('')}`, (path) =>
    round.endure(['import', '--table', 't', '--from', path, '--batch-rows', '25', '--url', round.url], {
      name: 'import',
      most: 36,
      spacing: 30,
      processes: seed % 3 === 0 ? 2 : 1,
      isBatched: false,
    }),
  );
  return check(knex, 't', contents, 'import');
}

/** Two nights of a job that decodes a column: `t` follows a cursor and deletes, and `keyless` is replaced. */
export async function playCopy(round: Round): Promise<number> {
  const source = await createDatabase(round.serverUrl);
  const contents = { t: new Map() as Contents, keyless: new Map() as Contents };
  const columns = { v: { decode: 'base64' } };
  const jobFile = JSON.stringify({
    name: 'nightly',
    source: source.url,
    target: round.url,
    tables: [
      { from: 't', columns, cursor: 'version', deletes: 'follow' },
      { from: 'keyless', columns, mode: 'replace' },
    ],
  });

  /** Gives the ids in `written` new values, and deletes those in `deleted`. */
  async function change(
    table: keyof typeof contents,
    written: number[],
    deleted: number[] = [],
  ): Promise<void> {
    const fresh = drawContents(round, written);
    for (const [id, bytes] of fresh) contents[table].set(id, bytes);
    for (const id of deleted) contents[table].delete(id);
    await withConnection(source.url, async (knex) => {
      const [{ highest }] = await query(knex, `SELECT MAX(version) AS highest FROM ${table}`);
      const rows = [...fresh].map(([id, v], i) => ({
        id,
        v: v.toString('base64'),
        version: Number(highest) + i + 1,
      }));
      await knex(table).whereIn('id', written).delete();
      await knex.batchInsert(table, rows, 1000);
      await knex(table).whereIn('id', deleted).delete();
    });
  }

  async function night(when: string, pace: { most: number; spacing: number }): Promise<number> {
    const run = { ...pace, name: 'copy', processes: round.seed % 3 === 0 ? 2 : 1 };
    await withFile('job.json', jobFile, (path) => round.endure(['run', path, '--batch-rows', '30'], run));
    await check(round.knex, 'keyless', contents.keyless, when);
    return check(round.knex, 't', contents.t, when);
  }

  try {
    await withConnection(source.url, async (knex) => {
      await query(knex, 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT, version INT NOT NULL)');
      await query(knex, 'CREATE INDEX by_version ON t (version)');
      await query(knex, 'CREATE TABLE keyless (id INT, v TEXT, version INT NOT NULL)');
    });
    await change('t', idsFrom(1, ROWS));
    await change('keyless', idsFrom(1, 100));
    const checked = await night('the first copy', { most: 36, spacing: 30 });
    const everyNth = (n: number): number[] => idsFrom(1, Math.floor(ROWS / n)).map((i) => i * n);
    await change('t', [...everyNth(3), ...idsFrom(ROWS + 1, 200)], everyNth(17));
    await change('keyless', idsFrom(51, 100), idsFrom(1, 10));
    return checked + (await night('the second copy', { most: 20, spacing: 30 }));
  } finally {
    await source.drop();
  }
}
