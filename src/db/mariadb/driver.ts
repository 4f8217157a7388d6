import { unsupported } from '../../errors.js';
import type { Driver } from '../dialect/dialect.js';
import { createCatalog } from './catalog/catalog.js';
import { createCopying } from './copy/copying.js';
import { createDigests } from './copy/digests.js';
import { createLines } from './copy/lines.js';
import { createDdl } from './core/ddl.js';
import { rebuildError } from './core/errors.js';
import { createMonitor } from './core/monitor.js';
import { createRoundTrip } from './core/round-trip.js';
import { probeServer, quote } from './core/server.js';
import { MariadbSession } from './core/session.js';
import { createSnapshots } from './core/snapshots.js';
import { createSpace } from './core/space.js';
import { begin } from './core/transaction.js';
import { valuesFor } from './core/values.js';
import { createWrites } from './core/writes.js';
import { createOracle } from './server-codec/oracle.js';
import { createSwapping } from './swap/swapping.js';

/** MariaDB and MySQL, through mysql2. */
export const mariadb: Driver = {
  session: (connection) => new MariadbSession(connection),
  rebuildError,
  // Whatever completion_type says.
  rollbackStatement: 'ROLLBACK AND NO CHAIN NO RELEASE',
  statementPrefix: '',
  async probe(session) {
    const server = await probeServer(session);
    if (!server.since({ mariadb: '10.0.5', mysql: '5.6.5' })) {
      throw unsupported(
        `${server.product} ${server.version} is too old: colcodec needs MariaDB 10.0.5 or MySQL 5.6.5.`,
      );
    }
    return {
      server,
      quote,
      begin: (own, mode) => begin(server, own as MariadbSession, mode),
      roundTrip: createRoundTrip(server),
      catalog: createCatalog(server),
      values: valuesFor(server),
      writes: createWrites(server),
      ddl: createDdl(server),
      space: createSpace(server),
      copying: createCopying(server),
      lines: createLines(server),
      digests: createDigests(server),
      swapping: createSwapping(server),
      snapshots: createSnapshots(server),
      monitor: createMonitor(server),
      oracle: createOracle(server),
    };
  },
};
