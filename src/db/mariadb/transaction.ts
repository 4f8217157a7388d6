import { createHash } from 'node:crypto';
import type { Transaction, TransactionMode } from '../dialect.js';
import { DatabaseError } from '../failure.js';
import { raw, sql } from '../sql.js';
import { ER_SAVEPOINT_MISSING } from './errors.js';
import type { MariadbServer } from './server.js';
import type { MariadbSession } from './session.js';

/** Modes that decide how the user's filter reads stay. Our own SQL reads the same with and without them. */
const KEPT_MODES = [
  'ANSI_QUOTES',
  'NO_BACKSLASH_ESCAPES',
  'PIPES_AS_CONCAT',
  'HIGH_NOT_PRECEDENCE',
  'IGNORE_SPACE',
];
/** Never cut a value or renumber a row, and find every date that a key can hold. */
const OWN_MODES = [
  'STRICT_ALL_TABLES',
  'NO_AUTO_VALUE_ON_ZERO',
  'ALLOW_INVALID_DATES',
  'NO_ENGINE_SUBSTITUTION',
];

type Settings = Record<string, string | null>;

function settingsFor({ variables }: MariadbServer, mode: TransactionMode, nested: boolean): Settings {
  const isolation = variables.has('transaction_isolation') ? 'transaction_isolation' : 'tx_isolation';
  return {
    character_set_results: 'binary',
    sql_safe_updates: '0',
    sql_big_selects: '1',
    sql_select_limit: '18446744073709551615',
    max_error_count: '1024',
    foreign_key_checks: '1',
    unique_checks: '1',
    // The shortest waits there are, so that the application wins.
    innodb_lock_wait_timeout: '1',
    lock_wait_timeout: '1',
    ...(mode.utc && { time_zone: '+00:00' }),
    ...(variables.has('innodb_snapshot_isolation') && { innodb_snapshot_isolation: '0' }),
    // InnoDB refuses writes below REPEATABLE READ when the binary log is in STATEMENT format. With autocommit
    // off, what follows a DDL statement is a transaction again.
    ...(!nested && { [isolation]: 'REPEATABLE-READ', autocommit: '0' }),
  };
}

function assign(session: MariadbSession, settings: Settings): Promise<number> {
  const literal = (value: string | null): string =>
    value === null ? 'NULL' : /^\d+$/.test(value) ? value : `'${value.replaceAll("'", "''")}'`;
  const list = Object.entries(settings).map(([name, value]) => `@@session.${name} = ${literal(value)}`);
  return session.run(raw(`SET ${list.join(', ')}`));
}

/** Applies the settings, and returns the ones that they replaced. */
async function configure(session: MariadbSession, settings: Settings): Promise<Settings> {
  const names = ['sql_mode', ...Object.keys(settings)];
  const [values] = await session.rows(
    raw(`SELECT ${names.map((name) => `@@session.${name}`).join(', ')} LIMIT 1`),
  );
  const before = Object.fromEntries(names.map((name, i) => [name, values[i]?.toString() ?? null]));
  const kept = (before.sql_mode ?? '').split(',').filter((name) => KEPT_MODES.includes(name));
  await assign(session, { ...settings, sql_mode: [...kept, ...OWN_MODES].join(',') });
  return before;
}

export async function begin(
  server: MariadbServer,
  session: MariadbSession,
  mode: TransactionMode,
): Promise<Transaction> {
  // A DDL statement ends the caller's transaction without Knex knowing, so ask the server.
  if (mode.borrowed) await session.run(raw('DO 0'));
  const nested = mode.borrowed && session.inTransaction;
  const lock = mode.lock && `colcodec_${createHash('sha1').update(mode.lock).digest('hex')}`;
  const before = await configure(session, settingsFor(server, mode, nested));

  const end = async (own: string, onSavepoint: string): Promise<void> => {
    await session
      .run(raw(nested ? `${onSavepoint} SAVEPOINT colcodec` : `${own} AND NO CHAIN NO RELEASE`))
      .catch((error: DatabaseError) => {
        if (error.serverCode !== ER_SAVEPOINT_MISSING) throw error;
      });
    if (session.holdsTableLocks) await session.run(raw('UNLOCK TABLES'));
    if (lock) await session.run(sql`DO RELEASE_LOCK(${lock})`);
    session.unprepare();
    await assign(session, before);
  };
  const transaction = {
    commit: () => end('COMMIT', 'RELEASE'),
    rollback: () => end('ROLLBACK', 'ROLLBACK TO'),
  };

  try {
    await session.run(
      raw(nested ? 'SAVEPOINT colcodec' : `START TRANSACTION${mode.readOnly ? ' READ ONLY' : ''}`),
    );
    if (lock && (await session.number(sql`SELECT GET_LOCK(${lock}, 2)`)) !== 1) {
      throw new DatabaseError('busy', 'Another colcodec process is changing the same table or ledger.');
    }
  } catch (error) {
    await transaction.rollback();
    throw error;
  }
  return transaction;
}
