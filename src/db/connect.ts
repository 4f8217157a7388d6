/** The one place that turns a URL or a knexfile into a Knex instance. connection/ has the parts. */
import { existsSync, mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import type { Knex } from 'knex';
import { usage } from '../errors.js';
import { parseAddress, type Protocol } from './connection/address.js';
import { clientFor } from './connection/client.js';
import { claimDirectory } from './connection/embedded-lock.js';
import { configFromAddress, instanceOf } from './connection/instance.js';
import { logIn, type AskPassword } from './connection/log-in.js';
import type { Settings } from './connection/route.js';
import { settingsFromObject } from './connection/settings.js';

/** A URL, or an environment of a knexfile. */
export type Connection = string | { knexfile: string; env?: string };

const CLIENTS: Record<string, Protocol> = {
  mysql: 'mysql',
  mysql2: 'mysql',
  mariadb: 'mysql',
  pg: 'postgres',
  postgres: 'postgres',
  postgresql: 'postgres',
};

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
  return configFromAddress(parseAddress(url));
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
  if ((config as Settings).ssl)
    throw usage(`${file} has ssl beside connection, where it would be ignored. Move it inside.`);
  const { connection } = config;
  if (typeof connection === 'string') return { ...config, ...(await configFromUrl(connection)) };
  const protocol = CLIENTS[client];
  const read = (given: unknown): Settings =>
    settingsFromObject(protocol, typeof given === 'string' ? { uri: given } : ((given ?? {}) as Settings));
  return {
    ...config,
    client: clientFor(protocol),
    connection: typeof connection === 'function' ? async () => read(await connection()) : read(connection),
  };
}

/** A Knex instance that the caller must destroy. */
export async function connect(connection: Connection, ask?: AskPassword): Promise<Knex> {
  if (typeof connection !== 'string')
    return instanceOf(await configFromKnexfile(connection.knexfile, connection.env));
  if (connection.startsWith('pglite:')) return instanceOf(await configFromUrl(connection));
  return logIn(parseAddress(connection), ask);
}
