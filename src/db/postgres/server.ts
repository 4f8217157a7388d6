import type { Server } from '../dialect.js';
import type { Session } from '../session.js';
import { raw, type Sql } from '../sql.js';

export function quote(...names: string[]): Sql {
  return raw(names.map((name) => `"${name.replaceAll('"', '""')}"`).join('.'));
}

export async function probeServer(session: Session): Promise<Server> {
  const [row] = await session.records(
    raw(`SELECT current_setting('server_version') AS version, current_schema() AS schema,
      extract(epoch FROM pg_postmaster_start_time()) || ' ' || current_database() AS identity`),
  );
  return {
    product: 'PostgreSQL',
    version: row.version.split(' ')[0],
    identity: row.identity,
    currentSchema: row.schema,
    valueLimit: { bytes: 2 ** 30 - 2 ** 20, setting: "PostgreSQL's limit of 1 GB" },
    foldsColumnNames: false,
    holdsInfinity: true,
    textHoldsNul: false,
    transactionalDdl: true,
  };
}
