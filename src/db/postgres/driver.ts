import { unsupported } from '../../errors.js';
import { searchPathOf } from '../connection/drivers.js';
import type { Driver, Transaction, TransactionMode } from '../dialect/dialect.js';
import type { Session } from '../session.js';
import { sql } from '../sql.js';
import { catalog } from './catalog/catalog.js';
import { copying } from './copy/copying.js';
import { createDigests } from './copy/digests.js';
import { lines } from './copy/lines.js';
import { ddl } from './core/ddl.js';
import { rebuildError } from './core/errors.js';
import { createMonitor } from './core/monitor.js';
import { createRoundTrip } from './core/round-trip.js';
import { probeServer, quote, type PostgresServer } from './core/server.js';
import { FOR_PRIMARY, PostgresSession } from './core/session.js';
import { snapshots } from './core/snapshots.js';
import { space } from './core/space.js';
import { begin } from './core/transaction.js';
import { values } from './core/values.js';
import { writes } from './core/writes.js';
import { oracle } from './server-codec/oracle.js';
import { swapping } from './swap/swapping.js';

/** Applies the schemas that the URL names. */
async function beginOnPath(
  server: PostgresServer,
  session: Session,
  mode: TransactionMode,
): Promise<Transaction> {
  if (mode.mayPipeline) (session as PostgresSession).startPipelining();
  const transaction = await begin(server, session, mode);
  const path = searchPathOf(session.connection)?.map((name) => quote(name).parts[0]);
  if (path) session.later(session.run(sql`SELECT set_config('search_path', ${path.join(', ')}, true)`));
  return transaction;
}

/** PostgreSQL, through pg or embedded as PGlite. */
export const postgres: Driver = {
  session: (connection) => new PostgresSession(connection),
  rebuildError,
  rollbackStatement: 'ROLLBACK',
  statementPrefix: FOR_PRIMARY,
  async probe(session) {
    // pg then asks for every result in binary format, and garbles most of them.
    if ((session.connection as { binary?: boolean }).binary)
      throw unsupported("colcodec cannot use a connection that has pg's binary option. Turn it off.");
    const server = await probeServer(session);
    if (parseInt(server.version) < 12) {
      throw unsupported(`PostgreSQL ${server.version} is too old: colcodec needs 12 or later.`);
    }
    return {
      server,
      quote,
      begin: (own, mode) => beginOnPath(server, own, mode),
      roundTrip: createRoundTrip(server),
      catalog,
      values,
      writes,
      ddl,
      space,
      swapping,
      copying,
      lines,
      digests: createDigests(server),
      snapshots,
      monitor: createMonitor(server),
      oracle,
    };
  },
};
