import type { PGlite } from '@electric-sql/pglite';
import type { Client } from 'pg';
import { Session, type Field, type Result } from '../session.js';
import type { Sql } from '../sql.js';
import { rebuildError } from './errors.js';

const same = <T>(value: T): T => value;

/** Every field arrives as the server's text, and a Buffer leaves in binary format. */
export class PostgresSession extends Session {
  async query(statement: Sql): Promise<Result> {
    const text = statement.render((position) => `$${position}`);
    const connection = this.connection as Client | PGlite;
    try {
      return await ('waitReady' in connection ? queryEmbedded : queryServer)(
        connection as Client & PGlite,
        text,
        [...statement.values],
      );
    } catch (error) {
      throw rebuildError(error);
    }
  }
}

async function queryServer(client: Client, text: string, values: unknown[]): Promise<Result> {
  // The extended protocol takes a single statement, whatever a filter holds.
  const config = {
    text,
    values,
    rowMode: 'array' as const,
    queryMode: 'extended',
    types: { getTypeParser: () => same },
  };
  const { rows, fields, rowCount } = await client.query<Field[]>(config as typeof config & { types: never });
  return { rows, names: fields.map(({ name }) => name), count: rowCount ?? 0 };
}

async function queryEmbedded(database: PGlite, text: string, values: unknown[]): Promise<Result> {
  const unchanged = (types: object): Record<number, typeof same<never>> =>
    Object.fromEntries(Object.keys(types).map((type) => [type, same]));
  const { rows, fields, affectedRows } = await database.query<Field[]>(text, values, {
    rowMode: 'array',
    parsers: unchanged(database.parsers) as never,
    serializers: unchanged(database.serializers) as never,
  });
  return { rows, names: fields.map(({ name }) => name), count: affectedRows ?? 0 };
}
