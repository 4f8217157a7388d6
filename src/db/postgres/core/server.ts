import { searchPathOf } from '../../connection/drivers.js';
import type { Server } from '../../dialect/server.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';

export interface PostgresServer extends Server {
  encoding: string;
}

export function quote(...names: string[]): Sql {
  return raw(names.map((name) => `"${name.replaceAll('"', '""')}"`).join('.'));
}

export async function probeServer(session: Session): Promise<PostgresServer> {
  const searchPath = searchPathOf(session.connection);
  const [row] = await session.records(
    sql`SELECT current_setting('server_version') AS version, current_schema() AS schema, getdatabaseencoding() AS encoding,
      extract(epoch FROM pg_postmaster_start_time()) || ' ' || current_database() AS identity,
      coalesce(host(inet_server_addr()), 'socket') || ':' || current_setting('port') || '/' || current_database() AS address,
      (SELECT name FROM json_array_elements_text(${JSON.stringify(searchPath ?? [])}::json) WITH ORDINALITY p (name, n)
        JOIN pg_namespace ON nspname = name ORDER BY n LIMIT 1) AS on_path`,
  );
  return {
    product: 'PostgreSQL',
    version: row.version.split(' ')[0],
    encoding: row.encoding,
    identity: row.identity,
    address: row.address,
    currentSchema: searchPath ? (row.on_path ?? searchPath[0]) : row.schema,
    valueLimit: { bytes: 2 ** 30 - 2 ** 20, setting: "PostgreSQL's limit of 1 GB" },
    foldsColumnNames: false,
    holdsInfinity: true,
    textHoldsNul: false,
    transactionalDdl: true,
  };
}

/** A string literal for DDL, where nothing can be bound. */
export const literal = (text: string): Sql => raw(`E'${text.replace(/['\\]/g, '$&$&')}'`);
