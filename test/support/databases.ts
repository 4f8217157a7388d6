import { createHash, randomBytes } from 'node:crypto';
import { describe, expect, inject, onTestFinished } from 'vitest';
import { startCli } from '../../scripts/cli.js';
import { createAccount } from '../../scripts/servers/accounts.js';
import { isMariadbProgram } from '../../scripts/servers/binaries.js';
import { createDatabase, open, query, queryOnce, withUrl } from '../../scripts/servers/server.js';
import { decodeColumn, encodeColumn } from '../../src/index.js';

const sets = inject('servers');

/** No two files that run at once share a server, so a test may change global settings or count statements. */
export const servers = sets[(Number(process.env.VITEST_POOL_ID) - 1) % sets.length].map((server) => ({
  ...server,
  mariadb: server.family === 'mariadb',
  postgres: server.family === 'postgres',
  mysql: server.version.startsWith('MySQL'),
  /** Whether this is a MariaDB of at least the first version, or a MySQL of at least the second. */
  since(MariaDB, MySQL) {
    const [product, version] = server.version.split(' ');
    const least = { MariaDB, MySQL }[product];
    return least !== undefined && version.localeCompare(least, 'en', { numeric: true }) >= 0;
  },
}));

/** The matrix runs the long forms of tests. */
export const IS_LONG = Boolean(process.env.COLCODEC_TEST_MATRIX || process.env.COLCODEC_TEST_LONG);

/** In the short form, only these folders' tests are repeated with 10.0's defaults and on the embedded database. */
const ON_EVERY_SERVER = /integration[\\/](convert|parity)[\\/]/;

/** Declares the same tests for the servers that pass `filter`. */
export function eachServer(declare, filter = () => true) {
  const passing = servers.filter((server) => !server.partner && filter(server));
  const isRepeat = (server) =>
    !ordinary(server) && passing.some((other) => ordinary(other) && other.family === server.family);
  const takesAll = IS_LONG || ON_EVERY_SERVER.test(expect.getState().testPath ?? '');
  const chosen = passing.filter((server) => takesAll || !isRepeat(server));
  for (const server of chosen) describe(server.name, () => declare(server));
  if (chosen.length === 0) describe.skip('no server of this kind was found', () => declare(servers[0]));
}

/** The installed MariaDB, for tests that a MySQL in its place would not do for. */
export const mariadbProgram = [inject('binaries').mariadb].find(
  (binary) => binary && isMariadbProgram(binary),
);

/** Declares the same tests for each family, which start servers of their own from its program, if that is installed. */
export function eachProgram(name, declare) {
  for (const [family, binary] of Object.entries(inject('binaries')))
    describe.runIf(binary)(name.replace('%s', family), () => declare(family, binary ?? ''));
}

export const networked = (server) => !server.embedded;
/** For tests that neither the embedded database nor 10.0's defaults could change. */
export const ordinary = (server) => !server.embedded && !server.variant;
export const bytes = (hex) => Buffer.from(hex, 'hex');
export const base64 = (value) => Buffer.from(value).toString('base64');

/** Bytes that look random, and are the same for the same seed. */
export const noise = (seed, length) =>
  createHash('shake128', { outputLength: length }).update(String(seed)).digest();

/** Gives a server that is being started, and stops it when the test ends. */
export async function stopAfterTest(starting) {
  const server = await starting;
  onTestFinished(() => server.stop());
  return server;
}

/** Runs an operation, and adds what it reported to its result. */
export async function collect(operation, options = {}) {
  const [warnings, notices] = [[], []];
  const result = await operation({
    onWarning: (warning) => warnings.push(warning),
    onNotice: (notice) => notices.push(notice),
    ...options,
  });
  return { ...result, warnings, notices };
}

/** Options that interrupt an operation once it has passed this many rows. */
export function interruptAfter(rows) {
  const controller = new AbortController();
  return {
    workers: 1,
    signal: controller.signal,
    onProgress: (progress) => progress.rows >= rows && controller.abort(),
  };
}

export async function cli(args, options) {
  const result = await startCli(args, options).ended;
  if (!args.includes('--json')) return result;
  const lines = result.stderr
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
  return {
    ...result,
    json: JSON.parse(result.stdout),
    lines,
    warnings: lines.filter(({ level }) => level === 'warn'),
  };
}

export class TestDatabase {
  constructor(server, knex, url, name) {
    Object.assign(this, { server, knex, url, name });
    this.blob = server.mariadb ? 'LONGBLOB' : 'bytea';
    this.text = server.mariadb ? 'LONGTEXT CHARACTER SET utf8mb4' : 'text';
  }

  /** PostgreSQL can be built without ICU. */
  async hasIcu() {
    return (await this.sql("SELECT 1 FROM pg_collation WHERE collprovider = 'i' LIMIT 1")).length > 0;
  }

  /** Runs statements in turn, and returns the last one's rows. */
  async sql(...statements) {
    let rows;
    for (const statement of statements) rows = await query(this.knex, statement);
    return rows;
  }

  /** Makes `t (id, v)`, with ids from 1. */
  async table(type, values, more = '') {
    await this.sql(`CREATE TABLE t (id INT PRIMARY KEY, v ${type}${more && `, ${more}`})`);
    await this.insert(
      't',
      values.map((v, i) => ({ id: i + 1, v })),
    );
  }

  async insert(table, rows) {
    const step = rows.some(({ v }) => v?.length > 2000) ? 1 : 200;
    for (let at = 0; at < rows.length; at += step) await this.knex(table).insert(rows.slice(at, at + step));
  }

  /** A column's values in order of id, as text; or, for bytes, in `encoding`. */
  async values(column = 'v', encoding = 'utf8', table = 't') {
    const values = await this.knex(table).orderBy('id').pluck(column);
    return values.map((value) =>
      value instanceof Uint8Array ? Buffer.from(value).toString(encoding) : value,
    );
  }

  async tables() {
    const schema = this.server.mariadb ? 'DATABASE()' : "'public'";
    const rows = await this.sql(
      `SELECT table_name AS name FROM information_schema.tables WHERE table_schema = ${schema}`,
    );
    return rows.map(({ name }) => name).sort();
  }

  run(operation, options) {
    return collect((all) => operation(this.knex, all), options);
  }

  encode(options) {
    return this.run(encodeColumn, { table: 't', column: 'v', ...options });
  }

  decode(options) {
    return this.run(decodeColumn, { table: 't', column: 'v', ...options });
  }

  cli(args, options) {
    return cli([...args, '--url', this.url], options);
  }

  /** Another Knex instance, closed when the test ends. */
  async connect(config, url = this.url) {
    const knex = await open(url, config);
    onTestFinished(() => knex.destroy());
    return knex;
  }

  /** The URL of a new account with these privileges on the tables that exist. */
  async account(privileges) {
    const username = `colcodec_${randomBytes(3).toString('hex')}`;
    const password = randomBytes(8).toString('hex');
    const names = this.server.mariadb
      ? await createAccount(this.server.url, username, password, `${privileges} ON ${this.name}.*`)
      : [username];
    if (!this.server.mariadb) {
      await this.sql(
        `CREATE USER ${username} PASSWORD '${password}'`,
        `GRANT ${privileges} ON ALL TABLES IN SCHEMA public TO ${username}`,
      );
    }
    this.accounts = [...(this.accounts ?? []), ...names];
    return withUrl(this.url, { username, password });
  }

  /** Sets one of MariaDB's or MySQL's global variables, until the test ends. */
  async setGlobal(name, value) {
    const [{ before }] = await this.sql(`SELECT @@global.${name} AS \`before\``);
    const set = (to) => queryOnce(this.server.url, `SET GLOBAL ${name} = ${to}`);
    if (Number(before) === value) return;
    await set(value);
    onTestFinished(() => set(before));
  }

  /** Lets any account make triggers beside a binary log, or only one with SUPER, until the test ends. */
  trustTriggers(trust) {
    return this.setGlobal('log_bin_trust_function_creators', Number(trust));
  }

  /** A trigger that runs before or after each row's event. `body` is valid on both families. */
  async trigger(name, when, body) {
    if (this.server.mariadb)
      return this.sql(`CREATE TRIGGER ${name} ${when} ON t FOR EACH ROW BEGIN ${body}; END`);
    return this.sql(
      `CREATE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body.replace(/SET (NEW\.\w+) =/g, '$1 :=')}; RETURN NEW; END $$`,
      `CREATE TRIGGER ${name} ${when} ON t FOR EACH ROW EXECUTE FUNCTION ${name}()`,
    );
  }
}

// The embedded database takes seconds to start, so the tests of a worker share one and empty it.
let embedded;

/** An empty database, dropped when the test ends. */
export async function freshDatabase(server) {
  if (server.embedded) {
    const db = new TestDatabase(server, await (embedded ??= open(server.url)));
    const drops = await db.sql(
      'DISCARD ALL',
      `SELECT format('DROP PUBLICATION %I', pubname) AS statement FROM pg_publication UNION ALL
        SELECT format('DROP SCHEMA %I CASCADE', nspname) FROM pg_namespace WHERE nspname !~ '^(pg_|information_schema$)'`,
    );
    await db.sql(...drops.map(({ statement }) => statement), 'CREATE SCHEMA public');
    return db;
  }
  const { name, drop } = await createDatabase(server.url);
  const url = withUrl(server.ordinaryUrl ?? server.url, { pathname: name });
  const knex = await open(url);
  const db = new TestDatabase(server, knex, url, name);
  onTestFinished(async () => {
    await knex.destroy();
    await drop();
    for (const account of db.accounts ?? []) await queryOnce(server.url, `DROP USER ${account}`);
  });
  return db;
}
