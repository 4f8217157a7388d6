import type { Socket } from 'node:net';
import type { PGlite } from '@electric-sql/pglite';
import type { Client } from 'pg';
import type { Allocate } from '../../../codec/memory.js';
import { takesFastPaths } from '../../fast-paths.js';
import { FlatRows } from '../../flat-rows.js';
import { namesOf } from '../../schema.js';
import { Session, type Field, type QueryResult } from '../../session.js';
import type { Sql } from '../../sql.js';
import { Burst, canBurst, type Request } from '../fast/wire.js';
import { rebuildError } from './errors.js';

const BYTEA = 17;
const TEXT = 25;

/** Pgpool-II sends reads to a standby even inside a transaction, unless they begin with this. */
export const FOR_PRIMARY = '/*NO LOAD BALANCE*/ ';

const textOf = (statement: Sql): string => FOR_PRIMARY + statement.render((position) => `$${position}`);
const same = <T>(value: T): T => value;

/** Converting at once lets the driver's long strings die young, which halves the time spent collecting garbage. */
function parserFor(type: number): (text: string) => Field {
  if (type === BYTEA) return (text) => Buffer.from(text.slice('\\x'.length), 'hex');
  return type === TEXT ? (text) => Buffer.from(text) : same;
}

/** `bytea` and `text` arrive as bytes and all else as the server's text. A Buffer leaves in binary format. */
export class PostgresSession extends Session {
  private burst?: Burst;
  private readonly bursts = takesFastPaths(this.connection) && canBurst(this.connection as Client);

  startPipelining(): void {
    const { connectionParameters } = this.connection as { connectionParameters?: { query_timeout?: number } };
    // pg would apply its timeout to a whole burst, and not to each statement.
    this.pipelined = this.bursts && !connectionParameters?.query_timeout;
  }

  query(statement: Sql): Promise<QueryResult> {
    return this.send({ text: textOf(statement), values: statement.values, parserFor });
  }

  transfer(statement: Sql, binary: boolean[] = [], allocate: Allocate = this.allocate): Promise<QueryResult> {
    return this.send({ text: textOf(statement), values: statement.values, binary, allocate });
  }

  override transferFlat(
    statement: Sql,
    binary: boolean[],
    allocate: Allocate,
  ): Promise<FlatRows> | undefined {
    if (!this.bursts) return undefined;
    const flat = new FlatRows(binary);
    return this.send({ text: textOf(statement), values: statement.values, binary, allocate, flat }).then(
      () => flat,
    );
  }

  /** pg-copy-streams needs pg's own socket. */
  get canCopy(): boolean {
    return canBurst(this.connection as Client);
  }

  /** Runs a COPY FROM STDIN that binds nothing, and returns its count. */
  copyFrom(statement: Sql, bytes: Buffer): Promise<number> {
    const copy = async (): Promise<number> => {
      const { from } = await import('pg-copy-streams');
      const stream = (this.connection as Client).query(from(textOf(statement)));
      await new Promise((resolve, reject) => stream.on('error', reject).on('finish', resolve).end(bytes));
      return stream.rowCount;
    };
    return this.inTurn(() => copy().catch((error: unknown) => Promise.reject(rebuildError(error))), {
      alone: true,
    });
  }

  get socket(): Socket | undefined {
    return (this.connection as Partial<Client>).connection?.stream as Socket | undefined;
  }

  abandon(): void {
    // PGlite has no connection to end.
    (this.connection as Partial<Client>).end?.().catch(() => {});
    this.socket?.destroy();
  }

  private send(request: Request): Promise<QueryResult> {
    const connection = this.connection as Client & PGlite;
    return this.inTurn(async () => {
      try {
        if (this.bursts) {
          if (!this.burst?.open) this.burst = new Burst(connection);
          return await this.burst.add(request);
        }
        const query = 'waitReady' in (connection as object) ? queryEmbedded : queryServer;
        return await query(connection, request.text, [...request.values]);
      } catch (error) {
        throw rebuildError(error);
      }
    });
  }
}

async function queryServer(client: Client, text: string, values: unknown[]): Promise<QueryResult> {
  // The extended protocol takes a single statement, whatever a filter holds.
  const config = {
    text,
    values,
    rowMode: 'array' as const,
    queryMode: 'extended',
    types: { getTypeParser: parserFor },
  };
  const { rows, fields, rowCount } = await client.query<Field[]>(config as typeof config & { types: never });
  return { rows, names: namesOf(fields), count: rowCount ?? 0 };
}

async function queryEmbedded(database: PGlite, text: string, values: unknown[]): Promise<QueryResult> {
  const override = (types: object, make: (type: number) => unknown): never =>
    Object.fromEntries(Object.keys(types).map((type) => [type, make(Number(type))])) as never;
  const { rows, fields, affectedRows } = await database.query<Field[]>(text, values, {
    rowMode: 'array',
    parsers: override(database.parsers, parserFor),
    serializers: override(database.serializers, () => same),
  });
  return { rows, names: namesOf(fields), count: affectedRows ?? 0 };
}
