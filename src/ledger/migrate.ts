import knexFactory, { type Knex } from 'knex';
import * as first from '../../migrations/001_ledger.js';
import { SILENT } from '../db/connect.js';
import type { Database } from '../db/database.js';
import { isRetryable } from '../db/failure.js';
import type { Session } from '../db/session.js';
import { sql } from '../db/sql.js';
import { ColcodecError } from '../errors.js';

/** Listed here, so that their recorded names do not depend on a file's extension and a bundler finds them. */
const ALL: Record<string, Knex.Migration> = { '001_ledger': first };

export const MIGRATIONS = {
  tableName: 'colcodec_migrations',
  migrationSource: {
    getMigrations: async () => Object.keys(ALL),
    getMigrationName: (name: string) => name,
    getMigration: async (name: string) => ALL[name],
  },
} satisfies Knex.MigratorConfig;

export async function isMigrated(db: Database, session: Session, schema: string): Promise<boolean> {
  const table = await db.dialect.catalog.describe(session, MIGRATIONS.tableName, schema);
  const applied = table ? await session.texts(sql`SELECT name FROM ${table.sql}`) : [];
  if (applied.some((name) => !Object.hasOwn(ALL, name))) {
    throw new ColcodecError(
      'UNSUPPORTED',
      'The ledger was written by a later release of colcodec. Upgrade colcodec.',
    );
  }
  return Object.keys(ALL).every((name) => applied.includes(name));
}

/** A Knex instance on one connection, free of the caller's hooks, name mappers and migration settings. */
function knexOn(db: Database, session: Session, ledgerSchema: string): Knex {
  const knex = knexFactory({
    client: (db.knex.client as Knex.Client).constructor as typeof Knex.Client,
    log: SILENT,
    userParams: { ledgerSchema },
  } as Knex.Config);
  Object.assign(knex.client, {
    acquireConnection: async () => session.connection,
    releaseConnection: async () => {},
    version: db.dialect.server.version,
    // Knex then uses savepoints. Where DDL commits, they would not last.
    transacting: db.dialect.server.transactionalDdl,
  });
  return knex;
}

export async function migrate(db: Database, schema: string): Promise<void> {
  await db.exclusive(`ledger ${schema}`, async (session) => {
    if (await isMigrated(db, session, schema)) return;
    const { migrate } = knexOn(db, session, schema);
    const config = { ...MIGRATIONS, schemaName: schema, disableTransactions: true };
    try {
      // Knex's own lock is a row, which a killed process leaves set. Ours is held, so nobody else is migrating.
      await migrate.forceFreeMigrationsLock(config);
      await migrate.latest(config);
    } catch (error) {
      // Knex wraps some errors and drops their codes, so ask the connection itself whether it was lost.
      const probe: unknown = await session.rows(sql`SELECT 1`).catch((failure: unknown) => failure);
      throw isRetryable(probe) ? probe : db.driver.rebuildError(error);
    }
  });
}
