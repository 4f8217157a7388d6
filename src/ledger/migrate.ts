import knexFactory, { type Knex } from 'knex';
import * as first from '../../migrations/001_ledger.js';
import * as second from '../../migrations/002_history.js';
import * as third from '../../migrations/003_values.js';
import { SILENT } from '../db/connection/instance.js';
import type { Database } from '../db/database.js';
import { DatabaseError, isRetryable } from '../db/failure.js';
import type { Session } from '../db/session.js';
import { sql } from '../db/sql.js';
import { unsupported } from '../errors.js';

/** Listed here, so that their recorded names do not depend on a file's extension and a bundler finds them. */
const ALL: Record<string, Knex.Migration> = {
  '001_ledger': first,
  '002_history': second,
  '003_values': third,
};

export const LEDGER_FORMAT = Object.keys(ALL).length;

export const MIGRATIONS = {
  tableName: 'colcodec_migrations',
  migrationSource: {
    getMigrations: async () => Object.keys(ALL),
    getMigrationName: (name: string) => name,
    getMigration: async (name: string) => ALL[name],
  },
} satisfies Knex.MigratorConfig;

/** The number of migrations that have run: 0 if there is no ledger, or a kill left it half made. */
export async function formatOf(db: Database, session: Session, schema: string): Promise<number> {
  const table = await db.dialect.catalog.describe(session, MIGRATIONS.tableName, schema);
  const applied = table ? await session.texts(sql`SELECT name FROM ${table.sql}`) : [];
  if (applied.some((name) => !Object.hasOwn(ALL, name))) {
    throw unsupported('The ledger was written by a later release of colcodec. Upgrade colcodec.');
  }
  return new Set(applied).size;
}

/** On MariaDB, colcodec's sessions get text as bytes, which Knex would not take for a migration's name. */
function withText(result: unknown): unknown {
  if (!Array.isArray(result)) return result;
  return result.map((row: { name?: unknown }) =>
    Buffer.isBuffer(row?.name) ? { ...row, name: row.name.toString() } : row,
  );
}

/** A Knex instance on one connection, free of the caller's hooks, name mappers and migration settings. */
function knexOn(db: Database, session: Session, ledgerSchema: string): Knex {
  const Client = (db.knex.client as Knex.Client).constructor as typeof Knex.Client;
  const base = Client.prototype as unknown as {
    processResponse(response: unknown, runner: unknown): unknown;
  };
  const knex = knexFactory({
    // The migrator turns `postProcessResponse` off.
    client: class extends Client {
      override positionBindings(text: string): string {
        return db.driver.statementPrefix + String(super.positionBindings(text));
      }

      processResponse(response: unknown, runner: unknown): unknown {
        return withText(base.processResponse.call(this, response, runner));
      }
    },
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

/** It exists already, is a duplicate, is gone, or lost a conflict. */
const RACES = [1050, 1060, 1061, 1062, 1091, 1213];

function isRace(error: unknown): boolean {
  const { errno = 0, name } = error as { errno?: number; name?: string };
  return RACES.includes(errno) || name === 'MigrationLocked';
}

export async function migrate(db: Database, schema: string): Promise<void> {
  await db.exclusive(`ledger ${schema}`, async (session) => {
    if ((await formatOf(db, session, schema)) === LEDGER_FORMAT) return;
    const { migrate } = knexOn(db, session, schema);
    const config = { ...MIGRATIONS, schemaName: schema, disableTransactions: true };
    try {
      // Knex's own lock is a row, which a killed process leaves set. Ours is held, so nobody else is migrating.
      await session.waitFor(() => migrate.forceFreeMigrationsLock(config));
      await session.waitFor(() => migrate.latest(config));
    } catch (error) {
      // Knex wraps some errors and drops their codes, so ask the connection itself whether it was lost.
      const probe: unknown = await session.rows(sql`SELECT 1`).catch((failure: unknown) => failure);
      if (isRetryable(probe)) throw probe;
      if (db.dialect.server.multiPrimary && isRace(error))
        throw new DatabaseError('busy', 'Another colcodec process is making the ledger on another node.');
      throw db.driver.rebuildError(error);
    }
  });
}
