import { existsSync, mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import knexFactory, { type Knex } from 'knex';
import { ColcodecError } from '../errors.js';
import { claimDirectory } from './embedded-lock.js';
import { markOwned } from './owned-pools.js';

/** A URL, or an environment of a knexfile. */
export type Connection = string | { knexfile: string; env?: string };

const SCHEMES = 'mysql://, mariadb://, postgres://, postgresql:// or pglite:DIR';
const CLIENTS: Record<string, string> = {
  mysql: 'mysql2',
  mysql2: 'mysql2',
  mariadb: 'mysql2',
  pg: 'pg',
  postgres: 'pg',
  postgresql: 'pg',
};

/** Knex would print driver errors, which can quote values. */
export const SILENT: Knex.Logger = { warn() {}, error() {}, debug() {}, deprecate() {} };

/** By default a connection whose peer has vanished would be waited on for two hours. */
const KEEP_ALIVE_MS = 30_000;

export const MAX_WORKERS = 32;

const usage = (message: string): ColcodecError => new ColcodecError('USAGE', message);

async function embeddedConfig(directory: string): Promise<Knex.Config> {
  const { default: client } = await import('knex-pglite');
  if (directory === '') return { client, connection: {} };
  const filename = resolve(directory);
  mkdirSync(filename, { recursive: true });
  claimDirectory(filename);
  return { client, connection: { filename } };
}

/** `pglite:` with no directory is a database in memory. */
export async function configFromUrl(url: string): Promise<Knex.Config> {
  if (url.startsWith('pglite:')) return embeddedConfig(url.replace(/^pglite:(\/\/)?/, ''));
  // The URL is never quoted: it may hold a password.
  const scheme = /^([a-z0-9]+):\/\//i.exec(url)?.[1].toLowerCase() ?? '';
  if (!Object.hasOwn(CLIENTS, scheme)) throw usage(`The database URL must start with ${SCHEMES}.`);
  const client = CLIENTS[scheme];
  // PostgreSQL's socket URLs have a user but no host. An @ after the host means that a password was cut short.
  const parsed = URL.parse(client === 'pg' ? url.replace('@/', '@localhost/') : url);
  if (!parsed || parsed.hash || parsed.pathname.includes('@') || /%(?![0-9a-f]{2})/i.test(url)) {
    throw usage(
      'The database URL is malformed. Percent-encode any of @ : / ? # % in the user name or password.',
    );
  }
  return {
    client,
    connection:
      client === 'pg'
        ? { connectionString: url, keepAlive: true, keepAliveInitialDelayMillis: KEEP_ALIVE_MS }
        : { uri: url, keepAliveInitialDelay: KEEP_ALIVE_MS },
  };
}

export function findKnexfile(directory: string): string | undefined {
  return ['ts', 'js', 'cjs', 'mjs', 'mts', 'cts']
    .map((extension) => resolve(directory, `knexfile.${extension}`))
    .find((path) => existsSync(path));
}

async function configFromKnexfile(file: string, env: string | undefined): Promise<Knex.Config> {
  const path = resolve(file);
  if (!existsSync(path)) throw usage(`There is no knexfile at ${file}.`);
  const { createJiti } = await import('jiti');
  const settle = async (value: unknown): Promise<Record<string, unknown>> =>
    (typeof value === 'function' ? await value() : await value) ?? {};
  const name = env ?? process.env.NODE_ENV ?? 'development';
  let all: Record<string, unknown>;
  let config: Knex.Config;
  try {
    all = await settle(await createJiti(dirname(path)).import(path, { default: true }));
    config = await settle(all[name] ?? (env === undefined ? all : undefined));
  } catch (error) {
    // Later lines quote the file's source.
    throw usage(`${file} could not be loaded: ${String((error as Error).message).split('\n')[0]}`);
  }
  const client = config.client ?? config.dialect;
  if (client === undefined) {
    const names = 'client' in all ? [] : Object.keys(all);
    const hint = names.length > 0 ? `Choose one with --env: ${names.join(', ')}.` : 'It has no environments.';
    throw usage(`${file} has no environment ${name} with a client. ${hint}`);
  }
  if (typeof client !== 'string') return { ...config, client };
  if (!Object.hasOwn(CLIENTS, client)) {
    throw usage(`${file} uses the ${client} client. colcodec works with MariaDB, MySQL and PostgreSQL.`);
  }
  const { connection } = config;
  const fromUrl = typeof connection === 'string' ? await configFromUrl(connection) : {};
  return { ...config, ...fromUrl, client: CLIENTS[client] };
}

/** A Knex instance that the caller must destroy. It connects on first use. */
export async function connect(connection: Connection): Promise<Knex> {
  const config =
    typeof connection === 'string'
      ? await configFromUrl(connection)
      : await configFromKnexfile(connection.knexfile, connection.env);
  // A custom client, such as PGlite's, sizes its own pool.
  const pool =
    typeof config.client === 'string' ? { pool: { max: MAX_WORKERS + 1, ...config.pool, min: 0 } } : {};
  return markOwned(knexFactory({ ...config, ...pool, debug: false, log: SILENT }));
}
