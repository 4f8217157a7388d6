import { createCipheriv } from 'node:crypto';
import type { Knex } from 'knex';
import { startCli } from '../cli.js';
import { requireBinary } from '../servers/binaries.js';
import { startPrivate } from '../servers/private.js';
import { createDatabase, open, query, versionOf, type Family } from '../servers/server.js';

const POOL_MIB = 2560;

/** Enough memory and log for the tables, so that no checkpoint falls into a measurement. Commits are durable. */
const SETTINGS: Record<Family, string[]> = {
  mariadb: [`--innodb-buffer-pool-size=${POOL_MIB}M`, '--innodb-log-file-size=2G'],
  postgres: [
    '-c',
    `shared_buffers=${POOL_MIB}MB`,
    '-c',
    'max_wal_size=16GB',
    '-c',
    'checkpoint_timeout=1h',
    '-c',
    'autovacuum=off',
  ],
};

export interface Settings {
  runs: number;
  /** Multiplies every row count. */
  scale: number;
  /** Only measurements whose names match. */
  only: Pick<RegExp, 'test'>;
  /** The folder of another built checkout, to compare with. */
  beside?: string;
}

/** A private server with one database, and the SQL in which the two families differ. */
export class Rig {
  readonly blob: string;
  readonly text: string;
  private poolUsed?: Promise<void>;

  private constructor(
    readonly family: Family,
    readonly version: string,
    readonly url: string,
    readonly knex: Knex,
    readonly stop: () => Promise<void>,
  ) {
    [this.blob, this.text] =
      family === 'mariadb' ? ['LONGBLOB', 'LONGTEXT CHARACTER SET utf8mb4'] : ['bytea', 'text'];
  }

  static async start(family: Family): Promise<Rig> {
    const server = await startPrivate(family, requireBinary(family), SETTINGS[family]);
    const { url } = await createDatabase(server.url);
    const knex = await open(url);
    return new Rig(family, await versionOf(url), url, knex, () => knex.destroy().then(() => server.stop()));
  }

  async sql(...statements: string[]): Promise<void> {
    for (const statement of statements) await query(this.knex, statement);
  }

  async number(statement: string): Promise<number> {
    return Number(Object.values((await query(this.knex, statement))[0])[0]);
  }

  encode = (value: string): string =>
    this.family === 'mariadb' ? `TO_BASE64(${value})` : `encode(${value}, 'base64')`;
  decode = (value: string): string =>
    this.family === 'mariadb' ? `FROM_BASE64(${value})` : `decode(${value}, 'base64')`;

  /** Passes enough through the buffer pool to touch all of it, as any server that has been up for a while has done. */
  useBufferPool(): Promise<void> {
    const rows = `(SELECT 1 FROM seed a, seed b LIMIT ${POOL_MIB}) some_rows`;
    this.poolUsed ??= this.knex.transaction(async (trx) => {
      const statements =
        this.family === 'mariadb'
          ? [`CREATE TEMPORARY TABLE filler ENGINE=InnoDB SELECT REPEAT('x', ${2 ** 20}) AS v FROM ${rows}`]
          : [
              'CREATE UNLOGGED TABLE filler (v text)',
              'ALTER TABLE filler ALTER v SET STORAGE EXTERNAL',
              `INSERT INTO filler SELECT repeat('x', ${2 ** 20}) FROM ${rows}`,
            ];
      for (const statement of [...statements, 'DROP TABLE filler']) await query(trx, statement);
    });
    return this.poolUsed;
  }

  /** Makes `name (id, raw)`, with ids from 1 and bytes that do not compress. */
  async seed(name: string, rows: number, size: number): Promise<void> {
    await this.sql(
      `DROP TABLE IF EXISTS ${name}`,
      `CREATE TABLE ${name} (id BIGINT PRIMARY KEY, raw ${this.blob})`,
    );
    const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
    const step = Math.ceil(2 ** 20 / size);
    for (let first = 1; first <= rows; first += step) {
      const tuple = (_: unknown, i: number): string =>
        `(${first + i}, ${this.decode(`'${noise.update(Buffer.alloc(size)).toString('base64')}'`)})`;
      await this.sql(
        `INSERT INTO ${name} VALUES ${Array.from({ length: Math.min(step, rows - first + 1) }, tuple).join()}`,
      );
    }
  }

  /** Makes a table afresh, with statistics, and leaves no dirty pages for the measurement to write. */
  async load(name: string, columns: string, select: string): Promise<void> {
    const found = await query<{ name: string }>(
      this.knex,
      "SELECT table_name AS name FROM information_schema.tables WHERE table_name LIKE 'colcodec%'",
    );
    const ledger = found.map((table) => table.name);
    await this.sql(`DROP TABLE IF EXISTS ${[name, ...ledger].join()}`, `CREATE TABLE ${name} (${columns})`);
    await this.knex.transaction(async (trx) => {
      // Without these checks, MariaDB builds an empty table in bulk.
      const checks = (on: number): Promise<unknown> =>
        query(trx, `SET unique_checks = ${on}, foreign_key_checks = ${on}`);
      if (this.family === 'mariadb') await checks(0);
      await query(trx, `INSERT INTO ${name} ${select}`);
      if (this.family === 'mariadb') await checks(1);
    });
    if (this.family === 'postgres') return this.sql(`VACUUM ANALYZE ${name}`, 'CHECKPOINT');
    await this.sql(`ANALYZE TABLE ${name}`);
    await this.knex.transaction((trx) =>
      trx.raw(`FLUSH TABLES ${name} FOR EXPORT`).then(() => trx.raw('UNLOCK TABLES')),
    );
  }

  async expectCount(statement: string, expected: number): Promise<void> {
    const actual = await this.number(statement);
    if (actual !== expected) throw new Error(`Wrong result: ${statement} gave ${actual}, not ${expected}.`);
  }
}

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

const REPORT_MEMORY =
  "data:text/javascript,process.on('exit',()=>console.error('\\nmaxRSS',process.resourceUsage().maxRSS))";

export interface Measured {
  seconds: number;
  /** Peak resident memory. */
  megabytes: number;
  result: Record<string, number>;
}

/** The whole process, from its start to its exit. `build` is the folder of another built checkout. */
export async function measureCli(
  args: string[],
  env: NodeJS.ProcessEnv = {},
  build?: string,
): Promise<Measured> {
  const started = performance.now();
  const { code, stdout, stderr } = await startCli([...args, '--json'], {
    build,
    env: { ...env, NODE_OPTIONS: `--import="${REPORT_MEMORY}"` },
  }).ended;
  const seconds = (performance.now() - started) / 1000;
  if (code !== 0) throw new Error(`colcodec ${args[0]} ended with ${code}: ${stderr.slice(-2000)}`);
  return {
    seconds,
    megabytes: Math.round((Number(/maxRSS (\d+)/.exec(stderr)?.[1]) * 1024) / 1e6),
    result: JSON.parse(stdout) as Measured['result'],
  };
}

export const median = (values: number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Prints one measurement. */
export function report(name: string, figures: Record<string, string | number>): void {
  const shown = Object.entries(figures).map(
    ([label, value]) =>
      `${label} ${typeof value === 'number' && !Number.isInteger(value) ? value.toFixed(2) : value}`,
  );
  console.log(`${name}: ${shown.join(', ')}`);
}
