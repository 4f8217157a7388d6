import { randomBytes } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as delay } from 'node:timers/promises';
import knexFactory, { type Knex } from 'knex';
import { configFromUrl } from '../../src/db/connect.js';
import { SILENT } from '../../src/db/connection/instance.js';

export type Family = 'mariadb' | 'postgres';

export interface TestServer {
  family: Family;
  /** With an account that may create databases and users. */
  url: string;
  /** Where it came from, for the log. */
  origin: string;
  /** Started for this run, so its global settings may be changed. */
  owned: boolean;
  /** The same program as another of the servers, with other settings. */
  variant?: boolean;
  /** Not under test itself: there only as the other end of a copy. */
  partner?: boolean;
  /** Behind a pooler in transaction mode, where a session's settings do not last. */
  pooled?: boolean;
  /** Its program, from which a test can start a server to crash. */
  binary?: string;
  /** Another node of the same cluster. */
  peerUrl?: string;
  stop(): Promise<void>;
}

/** What a later MariaDB needs to behave as 10.0 does by default. */
export const OLD_DEFAULTS = [
  '--sql-mode=',
  '--character-set-server=latin1',
  '--collation-server=latin1_swedish_ci',
  '--max-allowed-packet=1M',
  '--binlog-format=STATEMENT',
  '--innodb-default-row-format=compact',
  '--explicit-defaults-for-timestamp=0',
  '--log-bin=binlog',
  '--server-id=1',
];

/** Test data need not survive a power cut. */
export const QUICK: Record<Family, string[]> = {
  mariadb: ['--innodb-flush-log-at-trx-commit=2', '--sync-binlog=0', '--innodb-use-native-aio=0'],
  postgres: ['-c', 'fsync=off', '-c', 'full_page_writes=off', '-c', 'max_wal_size=256MB'],
};

/** Room for the test with a cell of 50 MB. */
export const LARGE_PACKET = 64 * 2 ** 20;

/** Without TLS, MySQL's caching_sha2_password needs the server's public key. */
export const ASK_FOR_KEY = '?allowPublicKeyRetrieval=true';

export const familyOf = (url: string): Family => (/^(mysql|mariadb):/.test(url) ? 'mariadb' : 'postgres');

/**
 * An old mysql2 says that a connection has ended before it has sent QUIT, and Knex then removes the connection's
 * listeners. If a test kills the server or a proxy next, the socket's error would end the process.
 */
function ignoreErrorsAfterClosing(knex: Knex): void {
  const client = knex.client as Knex.Client;
  const close = client.destroyRawConnection.bind(client);
  client.destroyRawConnection = (connection: EventEmitter): Promise<void> => {
    const emit = connection.emit.bind(connection);
    connection.emit = (event, ...args: unknown[]): boolean => event !== 'error' && emit(event, ...args);
    return close(connection);
  };
}

/** As an application would make it: with its own knex and drivers, if COLCODEC_TEST_APPLICATION names its folder. */
export function openAsApplication(url: string, config: Knex.Config = {}): Knex {
  const folder = process.env.COLCODEC_TEST_APPLICATION;
  const factory = folder ? (createRequire(`${folder}/`)('knex') as typeof knexFactory) : knexFactory;
  const own =
    familyOf(url) === 'mariadb'
      ? { client: 'mysql2', connection: { uri: url } }
      : { client: 'pg', connection: { connectionString: url } };
  const knex = factory({ ...own, log: SILENT, ...config });
  if (familyOf(url) === 'mariadb') ignoreErrorsAfterClosing(knex);
  return knex;
}

async function openAsCli(url: string, config: Knex.Config = {}): Promise<Knex> {
  return knexFactory({ ...(await configFromUrl(url)), log: SILENT, ...config });
}

/** With colcodec's own client, unless the run is about an application's drivers. */
export async function open(url: string, config: Knex.Config = {}): Promise<Knex> {
  const isApplications = process.env.COLCODEC_TEST_APPLICATION && !url.startsWith('pglite:');
  return isApplications ? openAsApplication(url, config) : openAsCli(url, config);
}

/** Rows of a plain statement, on either family. A `?` in it is not a placeholder. */
export async function query<Row = Record<string, unknown>>(knex: Knex, text: string): Promise<Row[]> {
  const isMysql = (knex.client as Knex.Client).driverName === 'mysql2';
  const result = (await knex.raw(isMysql ? text : text.replaceAll('?', '\\?'))) as [Row[]] | { rows: Row[] };
  return Array.isArray(result) ? result[0] : result.rows;
}

/** Does `work` on a connection of its own. */
export async function withConnection<T>(url: string, work: (knex: Knex) => Promise<T>): Promise<T> {
  const knex = await openAsCli(url, { pool: { min: 0, max: 1 } });
  return work(knex).finally(() => knex.destroy());
}

export async function queryOnce<Row = Record<string, unknown>>(url: string, text: string): Promise<Row[]> {
  const knex = await openAsCli(url);
  return query<Row>(knex, text).finally(() => knex.destroy());
}

export async function versionOf(url: string): Promise<string> {
  const [{ version }] = await queryOnce<{ version: string }>(url, 'SELECT version() AS version');
  const product =
    familyOf(url) === 'postgres' ? 'PostgreSQL' : /mariadb/i.test(version) ? 'MariaDB' : 'MySQL';
  return `${product} ${/\d+(\.\d+)+/.exec(version)?.[0]}`;
}

export async function waitUntil(
  what: string,
  condition: () => Promise<unknown>,
  seconds = 90,
): Promise<void> {
  for (const deadline = Date.now() + seconds * 1000; !(await condition().catch(() => false));) {
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${what}.`);
    await delay(30);
  }
}

export function withUrl(
  url: string,
  changes: Partial<Pick<URL, 'hostname' | 'pathname' | 'port' | 'search' | 'username' | 'password'>>,
): string {
  return Object.assign(new URL(url), changes).href;
}

const versions = new Map<string, Promise<string>>();

/** From 15, PostgreSQL by default copies a new database through its log, which takes several times as long. */
async function quickCopy(serverUrl: string): Promise<string> {
  if (familyOf(serverUrl) !== 'postgres') return '';
  if (!versions.has(serverUrl)) versions.set(serverUrl, versionOf(serverUrl));
  return Number(/\d+/.exec((await versions.get(serverUrl)) ?? '')) >= 15 ? 'STRATEGY FILE_COPY' : '';
}

/** A new database with a name of its own. Nothing else on the server is touched. */
export async function createDatabase(
  serverUrl: string,
  options = '',
): Promise<{ url: string; name: string; drop(): Promise<void> }> {
  const name = `colcodec_test_${randomBytes(6).toString('hex')}`;
  await queryOnce(serverUrl, `CREATE DATABASE ${name} ${options} ${await quickCopy(serverUrl)}`);
  return { url: withUrl(serverUrl, { pathname: name }), name, drop: () => dropDatabase(serverUrl, name) };
}

async function dropDatabase(serverUrl: string, name: string): Promise<void> {
  const knex = await open(serverUrl);
  try {
    if (familyOf(serverUrl) === 'postgres') {
      // PostgreSQL 12 has no DROP DATABASE WITH (FORCE).
      await query(knex, `ALTER DATABASE ${name} ALLOW_CONNECTIONS false`);
      const others = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${name}'`;
      // The DROP would wait for them too, but a tenth of a second at a time.
      for (let tries = 0; tries < 50 && (await query(knex, others)).length > 0; tries++) await delay(2);
    }
    await query(knex, `DROP DATABASE ${name}`);
  } finally {
    await knex.destroy();
  }
}
