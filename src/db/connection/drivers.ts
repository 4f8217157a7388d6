/** What has to be done to a connection of mysql2 or pg between making it and using it. */
import type { Socket } from 'node:net';
import type { Connection, ConnectionOptions } from 'mysql2';
import type { Client, ClientConfig } from 'pg';
import { ColcodecError } from '../../errors.js';
import type { Role, Route } from './route.js';

/** A driver as Knex calls it. It hands each socket to `opened`, since neither driver closes one whose login failed. */
export type Adapt = (
  driver: object,
  route: Route | undefined,
  opened: (socket: () => Socket) => void,
) => object;

export const adaptMysql: Adapt = (driver, _, opened) => ({
  createConnection(settings: ConnectionOptions) {
    const connection = (driver as typeof import('mysql2')).createConnection(settings);
    const inside = connection as Connection & { stream: Socket };
    // mysql2 tells TLS no host if it is an IP address, and Node would then check the certificate against `localhost`.
    Object.assign(inside.stream, { _host: settings.host ?? 'localhost' });
    opened(() => inside.stream);
    return connection;
  },
});

/** pg binds the channel only if the server offers to. This ends any other login before the password is sent. */
function insistOnBinding({ connection }: Client): void {
  const refuse = (): void => {
    const message =
      'The server did not bind the login to the TLS channel. Have it use scram-sha-256, or remove channel_binding=require.';
    connection.emit('error', new ColcodecError('CONNECTION', message));
    connection.stream.destroy();
  };
  let proved = false;
  connection.on('authenticationCleartextPassword', refuse).on('authenticationMD5Password', refuse);
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    if (!mechanisms.includes('SCRAM-SHA-256-PLUS')) refuse();
  });
  connection.on('authenticationSASLFinal', () => (proved = true));
  connection.once('readyForQuery', () => proved || refuse());
}

const searchPaths = new WeakMap<object, string[] | undefined>();

/** The schemas that the connection's URL named. */
export const searchPathOf = (connection: unknown): string[] | undefined =>
  searchPaths.get(connection as object);

export const adaptPostgres: Adapt = (driver, route, opened) => ({
  Client: class extends (driver as typeof import('pg')).Client {
    constructor(settings: ClientConfig) {
      super(settings);
      searchPaths.set(this, route?.extras.searchPath);
      if (route?.extras.bindsChannel) insistOnBinding(this);
      opened(() => this.connection.stream as Socket);
    }
  },
});

export async function checkRole(connection: unknown, role: Role): Promise<void> {
  const { rows } = await (connection as Client).query<{ standby: boolean; read_only: boolean }>(
    "SELECT pg_is_in_recovery() AS standby, current_setting('transaction_read_only')::boolean AS read_only",
  );
  const [{ standby, read_only }] = rows;
  if ({ primary: !standby, standby, 'read-write': !read_only, 'read-only': read_only }[role]) return;
  throw Object.assign(new Error(`the server is not ${role}, which the URL asks for`), { code: 'WRONG_ROLE' });
}
