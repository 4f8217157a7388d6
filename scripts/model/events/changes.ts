/** What an application and its administrator do to the tables. The judge takes in the result of each. */
import { dumpAll, refillTable, restoreAll, restoreTable } from './dumps.js';
import type { Backup, NumberedJob, Scene } from './scene.js';
import { isSwapLog, qualified, type TableName } from './site.js';
import type { Options } from './steps.js';
import { makeValue } from './values.js';

/** Resolves to false if the tables are not in a state for it. */
type Change = (scene: Scene, options: Options) => Promise<void | false>;

/** By a row's id and the number of rows: its value's layers of base64, or null. Two layers show a second decode too. */
export const MIXES: Record<string, (id: number, rows: number) => number | null> = {
  even: () => 2,
  mixed: (id) => [2, 2, null, 2, 0, 1][id % 6],
  'null-ends': (id, rows) => (id > rows / 3 && id <= (2 * rows) / 3 ? 2 : null),
};

/** Text keys, whose order depends on whether the collation minds case. */
const textKey = (id: number): string => `${id % 2 ? 'a' : 'B'}${(id * 7919) % 100_003}`;

async function fill(scene: Scene, { mix = 'even', empty }: Options): Promise<void> {
  const { site, table, rows } = scene;
  const serial = scene.next();
  const values = Array.from({ length: empty ? 0 : rows }, (_, i) => {
    const [id, depth] = [i + 1, MIXES[mix as string](i + 1, rows)];
    return {
      id,
      k: textKey(id),
      [table.column]: depth === null ? null : makeValue('load', serial, id, depth),
    };
  });
  if (values.length > 0) await site.knex(qualified(table)).insert(values);
}

async function make(scene: Scene, options: Options): Promise<void> {
  const { site, table } = scene;
  const collation = site.isMariadb ? 'utf8mb4_bin' : '"C"';
  await site.run(
    `CREATE TABLE ${qualified(table)} (id INT PRIMARY KEY, k VARCHAR(9) COLLATE ${collation} NOT NULL UNIQUE, ${table.column} ${site.blob})`,
  );
  await fill(scene, options);
}

const drop = ({ site }: Scene, tables: TableName[]): Promise<void> =>
  site.run(...tables.map((table) => `DROP TABLE ${qualified(table)}`));

/** The application sets one row, or adds a row. An `unseen` write leaves no entry in a swap's log, like a bulk load. */
const write: Change = async (scene, { row = 1, unseen, clear }) => {
  const { site, table } = scene;
  const ids = await site.knex(qualified(table)).orderBy('id').pluck<number[]>('id');
  const id = ids[Number(row) - 1] ?? (ids.at(-1) ?? 0) + 1;
  const serial = scene.next();
  const value = { [table.column]: clear ? null : makeValue('write', serial, id, 2) };
  const rows = site.knex(qualified(table));
  await (ids.includes(id)
    ? rows.where({ id }).update(value)
    : rows.insert({ id, k: `c${serial}`, ...value }));
  for (const log of unseen ? (await site.tables()).filter(isSwapLog) : [])
    await site.knex(qualified(log)).delete();
};

/** An even shift keeps each row on its side of the filter for odd ids. A small one gives rows each other's ids. */
const shiftIds: Change = async (scene, { near }) => {
  const add = (by: number): string => `UPDATE ${qualified(scene.table)} SET id = id + ${by}`;
  return scene.site.run(add(100_000), ...(near ? [add(-99_998)] : []));
};

/** The usual end of `--into`: the source is dropped, and the target takes its name, or keeps its own. */
const cutOver: Change = async (scene, { 'keep-name': keepName }) => {
  const { site, table } = scene;
  if (!(await site.columns(table)).has(table.target) || (await site.triggers(table)).length > 0) return false;
  await site.run(`ALTER TABLE ${qualified(table)} DROP COLUMN ${table.column}`);
  if (!keepName) return site.renameColumn(table, table.target, table.column);
  [table.column, table.target] = [table.target, `w${scene.next()}`];
  return undefined;
};

const alter: Change = async (scene, { what }) => {
  const { site, table } = scene;
  const change = (mariadb: string, postgres = mariadb): Promise<void> =>
    site.run(`ALTER TABLE ${qualified(table)} ${site.isMariadb ? mariadb : postgres}`);
  if (what === 'collation') {
    const icu =
      site.isMariadb || (await site.query(`SELECT FROM pg_collation WHERE collname = 'und-x-icu'`)).length;
    return change(
      'MODIFY k VARCHAR(9) COLLATE utf8mb4_general_ci NOT NULL',
      `ALTER k TYPE varchar(9) COLLATE "${icu ? 'und-x-icu' : 'POSIX'}"`,
    );
  }
  if (what === 'key-type') return change('MODIFY id BIGINT', 'ALTER id TYPE bigint');
  if (what !== 'column-type') return change(`ADD n${scene.next()} INT`);
  const isText = /text/.test((await site.columns(table)).get(table.column) ?? '');
  return change(
    `MODIFY ${table.column} MEDIUMBLOB`,
    `ALTER ${table.column} TYPE bytea USING ${isText ? `convert_to(${table.column}, 'UTF8')` : `${table.column} || ''`}`,
  );
};

const copyOf = (jobs: NumberedJob[]): NumberedJob[] =>
  jobs.map((job) => ({ ...job, writes: new Map(job.writes) }));

export async function takeBackup({ site, tables, jobs }: Scene): Promise<Backup> {
  return { dump: await dumpAll(site), tables: structuredClone(tables), jobs: copyOf(jobs) };
}

/** The application's tables alone, or with the `ledger` and all else. `rows-only` spares a table that is defined as it was. */
export async function restore(scene: Scene, backup: Backup, options: Options): Promise<void> {
  const { site } = scene;
  const names = backup.tables.map(qualified);
  const refill = options['rows-only'] && !options.ledger;
  await drop(
    scene,
    scene.tables.filter((table) => !refill || !names.includes(qualified(table))),
  );
  scene.tables = structuredClone(backup.tables);
  if (options.ledger) {
    // A ledger that was made after the backup is not in it, and stays.
    const ledgers = backup.dump.tables
      .filter(({ name }) => name === 'colcodec_jobs')
      .map(({ schema }) => schema);
    const later = scene.jobs.filter(
      ({ named }) => site.isMariadb && !ledgers.includes(named.schema ?? site.schemas[0]),
    );
    scene.jobs = [...copyOf(backup.jobs), ...later];
    return restoreAll(site, backup.dump);
  }
  for (const table of backup.dump.tables.filter((each) => names.includes(qualified(each))))
    await (refill ? refillTable : restoreTable)(site, table);
}

async function rename({ site, table }: Scene, to: Partial<TableName>): Promise<void> {
  await site.renameTable(table, { ...table, ...to });
  Object.assign(table, to);
}

const CHANGES: Record<string, Change> = {
  write,
  'shift-ids': shiftIds,
  'cut-over': cutOver,
  alter,
  create: (scene, options) =>
    make(Object.assign(scene, { rows: Number(options.rows ?? 6), key: options.key ?? 'id' }), options),
  remake: (scene, options) => drop(scene, [scene.table]).then(() => make(scene, options)),
  'rename-table': (scene) => rename(scene, { name: `t${scene.next()}` }),

  async load(scene) {
    await scene.site.run(`TRUNCATE TABLE ${qualified(scene.table)}`);
    return fill(scene, {});
  },

  async 'rename-column'(scene) {
    const { site, table } = scene;
    const name = `v${scene.next()}`;
    await site.renameColumn(table, table.column, name);
    table.column = name;
  },

  async move(scene) {
    const { site, table } = scene;
    // These servers refuse to move a table that has triggers.
    if (site.isMariadb && (await site.triggers(table)).length > 0) return false;
    return rename(scene, { schema: site.schemas.find((schema) => schema !== table.schema) });
  },

  async rotate(scene, options) {
    const successor = { ...scene.table };
    await drop(scene, scene.tables.slice(1));
    await rename(scene, { name: `t${scene.next()}` });
    scene.tables = [successor, scene.table];
    await make(scene, options);
  },

  async 'back-up'(scene) {
    scene.backup = await takeBackup(scene);
  },

  restore: async (scene, options) => (scene.backup ? restore(scene, scene.backup, options) : false),
};

export const isChange = (name: string): boolean => Object.hasOwn(CHANGES, name);

export async function makeChange(scene: Scene, name: string, options: Options): Promise<boolean> {
  if ((await CHANGES[name](scene, options)) === false) return false;
  scene.judge.accept(
    await scene.read(),
    name === 'restore' ? 'restored' : name === 'write' ? 'written' : 'moved',
  );
  return true;
}
