import type { Knex } from 'knex';
import { configFromUrl } from './src/db/connect.js';
import { MIGRATIONS } from './src/ledger/migrate.js';

/** For working in this checkout: DATABASE_URL, or else an embedded database in .colcodec/. */
export default async function config(): Promise<Knex.Config> {
  return {
    ...(await configFromUrl(process.env.DATABASE_URL || 'pglite:.colcodec/data')),
    migrations: MIGRATIONS,
  };
}
