import type { Transaction, TransactionMode } from '../../dialect/dialect.js';
import type { Session, SessionId } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import type { PostgresServer } from './server.js';

const SETTINGS = {
  // With a batch's half second, still below the default deadlock_timeout: in a deadlock, colcodec gives way before
  // the application is chosen.
  lock_timeout: '300ms',
  // An error, where a policy would hide rows.
  row_security: 'off',
  bytea_output: 'hex',
  datestyle: 'ISO',
  intervalstyle: 'postgres',
  extra_float_digits: '3',
  // A batch must walk the key's index, even on a table that has no statistics yet.
  enable_seqscan: 'off',
  enable_bitmapscan: 'off',
  max_parallel_workers_per_gather: '0',
  jit: 'off',
  // A plan made for the parameters would copy them, megabytes at a time, and hash them.
  plan_cache_mode: 'force_generic_plan',
};

/** Local to the transaction, so a pooler in transaction mode works too. */
const assignments = (settings: Record<string, string>): Sql =>
  join(Object.entries(settings).map(([name, value]) => sql`set_config(${name}, ${value}, true)`));

/** The same for colcodec's own values, which need no binding. Every transaction sends them. */
const ownAssignments = (settings: Record<string, string>): Sql =>
  raw(
    Object.entries(settings)
      .map(([name, value]) => `set_config('${name}', '${value}', true)`)
      .join(),
  );

/** Recovery from one backend's crash keeps the postmaster, and resets the statistics. Before 15 those are slow to read. */
export function serverStart({ version }: PostgresServer): Sql {
  const reset = parseInt(version) >= 15 ? ', extract(epoch FROM pg_stat_get_bgwriter_stat_reset_time())' : '';
  return raw(`concat(extract(epoch FROM pg_postmaster_start_time())${reset})`);
}

/** Names a transaction, since a pooler passes a server's process from client to client. */
export const transactionName = (pid: string, began: string): Sql =>
  raw(`concat(${pid}, ' ', extract(epoch FROM ${began}))`);

/** A comment by which a statement is found that runs outside the session's transaction. */
export const labelOf = ({ name }: SessionId): string => `/*colcodec ${name}*/`;

function timeLimits({ version }: PostgresServer, { idleLimitMs, snapshot }: TransactionMode): Sql[] {
  if (idleLimitMs === undefined) return [];
  const [name, limit] = ['idle_in_transaction_session_timeout', `${Math.ceil(idleLimitMs)}ms`];
  if (snapshot)
    return [ownAssignments({ [name]: limit, ...(parseInt(version) >= 17 && { transaction_timeout: '0' }) })];
  const now = `current_setting('${name}')`;
  return [
    raw(
      `set_config('${name}', CASE WHEN ${now}::interval BETWEEN '1ms' AND '${limit}' THEN ${now} ELSE '${limit}' END, true)`,
    ),
  ];
}

/** The opening statements may still be on their way when this returns. */
export async function begin(
  server: PostgresServer,
  session: Session,
  mode: TransactionMode,
): Promise<Transaction> {
  // Unlike `UTC`, this spelling needs no time zone files on the server.
  const settings = { ...SETTINGS, ...(mode.utc && { timezone: 'UTC0' }) };
  const run = async (text: string): Promise<void> => void (await session.run(raw(text)));
  const later = (text: string): void => session.later(run(text));
  let transaction: Transaction;
  if (mode.borrowed) {
    const list = Object.keys(settings).map((name) => `current_setting('${name}') AS ${name}`);
    const [before] = await session.records(raw(`SELECT ${list.join(', ')}`));
    await run('SAVEPOINT colcodec');
    transaction = {
      commit: () =>
        session.run(sql`SELECT ${assignments(before)}`).then(() => run('RELEASE SAVEPOINT colcodec')),
      rollback: () => run('ROLLBACK TO SAVEPOINT colcodec').then(() => run('RELEASE SAVEPOINT colcodec')),
    };
  } else {
    // A read/write splitter would send BEGIN READ ONLY to a standby, which may not have the ledger's latest rows.
    later(`BEGIN ISOLATION LEVEL ${mode.snapshot ? 'REPEATABLE READ' : 'READ COMMITTED'}`);
    transaction = { commit: () => run('COMMIT'), rollback: () => run('ROLLBACK') };
  }
  const readOnly = mode.readOnly && !mode.borrowed && { transaction_read_only: 'on' };
  const changes = join([ownAssignments({ ...settings, ...readOnly }), ...timeLimits(server, mode)]);
  const opened = session.rows(
    sql`SELECT ${serverStart(server)}, ${transactionName('pg_backend_pid()', 'now()')}, concat(${changes})`,
  );
  session.later(
    opened.then(([[start, name]]) => mode.onOpened({ server: String(start), name: String(name) })),
  );
  // A deferred constraint would fail the COMMIT, too late to tell which row broke it.
  if (!mode.readOnly && !mode.borrowed) later('SET CONSTRAINTS ALL IMMEDIATE');
  if (mode.lock)
    session.later(
      session.run(sql`SELECT pg_advisory_xact_lock(hashtext('colcodec'), hashtext(${mode.lock}))`),
    );
  return transaction;
}
