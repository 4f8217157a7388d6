import { createHash } from 'node:crypto';
import type { Transaction, TransactionMode } from '../../dialect/dialect.js';
import { DatabaseError } from '../../failure.js';
import { raw, sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { ER_SAVEPOINT_MISSING } from './errors.js';
import type { MariadbServer } from './server.js';
import type { MariadbSession } from './session.js';
import { assign, current, type Settings } from './settings.js';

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

function settingsFor(server: MariadbServer, mode: TransactionMode, nested: boolean): Settings {
  const { variables } = server;
  const isolation = variables.has('transaction_isolation') ? 'transaction_isolation' : 'tx_isolation';
  const readOnly = variables.has('transaction_read_only') ? 'transaction_read_only' : 'tx_read_only';
  // Told that the character set is back to utf8mb3, an older mysql2 would fail on the application's next statement.
  const hidesChanges =
    variables.get('character_set_client') === 'utf8mb3' && variables.has('session_track_system_variables');
  return {
    ...(hidesChanges && { session_track_system_variables: '' }),
    ...server.settings,
    character_set_results: 'binary',
    sql_safe_updates: '0',
    sql_big_selects: '1',
    sql_select_limit: '18446744073709551615',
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
    // A read/write splitter would send START TRANSACTION READ ONLY to a replica, which may not have the ledger's latest rows.
    ...(!nested && mode.readOnly && { [readOnly]: '1' }),
  };
}

/** Worked out by the server, so that nothing has to be read first. */
const SQL_MODE = `CONCAT_WS(',', ${KEPT_MODES.map((name) => `IF(FIND_IN_SET('${name}', @@session.sql_mode), '${name}', NULL)`).join(', ')}, '${OWN_MODES.join()}')`;

/** MariaDB has these from 10.3. */
const OWN_IDLE_LIMITS = ['idle_transaction_timeout', 'idle_readonly_transaction_timeout'];

/** Expressions, by the names of their variables. */
function idleLimits(
  { since }: MariadbServer,
  { idleLimitMs, snapshot }: TransactionMode,
): Record<string, string> {
  if (idleLimitMs === undefined) return {};
  const seconds = String(Math.ceil(idleLimitMs / 1000));
  if (!snapshot) return { wait_timeout: `CAST(LEAST(@@session.wait_timeout, ${seconds}) AS UNSIGNED)` };
  const names = ['wait_timeout', ...(since({ mariadb: '10.3' }) ? OWN_IDLE_LIMITS : [])];
  return Object.fromEntries(names.map((name) => [name, seconds]));
}

/** Every setting is put back at the end. The opening statements may still be on their way when this returns. */
export async function begin(
  server: MariadbServer,
  session: MariadbSession,
  mode: TransactionMode,
): Promise<Transaction> {
  // A DDL statement ends the caller's transaction without Knex knowing, so ask the server.
  if (mode.borrowed) await session.run(raw('DO 0'));
  const nested = mode.borrowed && session.inTransaction;
  const lock = mode.lock && `colcodec_${createHash('sha1').update(mode.lock).digest('hex')}`;
  const settings = settingsFor(server, mode, nested);

  // In the caller's transaction, a statement that was already on its way would commit by itself after a deadlock.
  // And the driver must have heard of a new character set before it writes the next statement.
  session.open(server, mode.mayPipeline && !nested && !settings.character_set_client);
  session.locksGaps = !nested;
  const computed = { sql_mode: SQL_MODE, ...idleLimits(server, mode) };
  const names = [...Object.keys(settings), ...Object.keys(computed), 'collation_connection'];
  const before = current(session, names, mode.onOpened);
  session.later(before.then((was) => (session.collation = { ...was, ...settings }.collation_connection)));
  const expressions = Object.entries(computed).map(([name, value]) => `@@session.${name} = ${value}`);
  session.later(assign(session, settings, ...expressions));
  // InnoDB takes the snapshot at the first read of a row, which lets a transaction lock its tables before that.
  session.later(session.run(raw(nested ? 'SAVEPOINT colcodec' : 'START TRANSACTION')));
  if (!mode.readOnly) session.prepareAgain();
  if (lock) {
    const wait = async (): Promise<void> => {
      if ((await session.number(sql`SELECT GET_LOCK(${lock}, 2)`)) !== 1)
        throw new DatabaseError('busy', 'Another colcodec process is changing the same table or ledger.');
    };
    session.later(wait());
  }

  const finish = async (own: string, onSavepoint: string): Promise<void> => {
    await session
      .run(raw(nested ? `${onSavepoint} SAVEPOINT colcodec` : `${own} AND NO CHAIN NO RELEASE`))
      .catch((error: DatabaseError) => {
        if (error.serverCode !== ER_SAVEPOINT_MISSING) throw error;
      });
  };
  const restore = async (): Promise<void> => {
    const was = await before;
    session.statements.closeAll();
    await allOf([
      session.holdsTableLocks ? session.run(raw('UNLOCK TABLES')) : undefined,
      lock ? session.run(sql`DO RELEASE_LOCK(${lock})`) : undefined,
      // In reverse, so that what was set first to hide the other changes goes on hiding them.
      assign(session, Object.fromEntries(Object.entries(was).reverse())),
    ]);
    session.close();
  };
  // Turning autocommit on again commits, so a ROLLBACK must be known to have worked first.
  const rollback = (): Promise<void> => finish('ROLLBACK', 'ROLLBACK TO').then(restore);
  const commit = async (): Promise<void> => {
    if (session.undoneBy) throw session.undoneBy;
    const committed = finish('COMMIT', 'RELEASE');
    if (nested) await committed;
    await allOf([committed, restore()]);
  };
  return { commit, rollback };
}
