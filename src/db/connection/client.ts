/** Knex's clients for mysql2 and pg, made to follow a `Route` and to leave no socket open when they fail. */
import type { Socket } from 'node:net';
import knexFactory, { type Knex } from 'knex';
import { allowFastPaths } from '../fast-paths.js';
import type { Protocol } from './address.js';
import { adaptMysql, adaptPostgres, checkRole, type Adapt } from './drivers.js';
import { loadOwnPackage } from './own-packages.js';
import type { Candidate, Route, Settings } from './route.js';

type DriverError = Error & { code?: string; errno?: number };

/** The server has no TLS, or turns down this account with it or without it. */
const wantsOtherTls = ({ code, errno, message }: DriverError): boolean =>
  code === 'HANDSHAKE_NO_SSL_SUPPORT' ||
  code === '28000' ||
  errno === 3159 ||
  /does not support SSL|SSL required/.test(message);

/** As in libpq, a server that answers and turns down the login ends the search. */
const leavesNextHost = (error: DriverError): boolean =>
  !('sqlMessage' in error || 'severity' in error) || error.code === '57P03';

/** The result of the first attempt that succeeds, going on only after the errors that `goesOn` accepts. */
async function firstOf<Item, Result>(
  items: Item[],
  attempt: (item: Item) => Promise<Result>,
  goesOn: (error: DriverError) => boolean,
): Promise<Result> {
  const errors: DriverError[] = [];
  for (const item of items) {
    try {
      return await attempt(item);
    } catch (error) {
      errors.push(error as DriverError);
      if (!goesOn(error as DriverError)) break;
    }
  }
  // That a server has no TLS says less than why it turned down plain text.
  throw errors.findLast(({ message }) => !/does not support (SSL|secure)/.test(message)) ?? errors[0];
}

function extend(name: 'mysql2' | 'pg', adapt: Adapt): typeof Knex.Client {
  const ownDriver = loadOwnPackage(name);
  const Base = (knexFactory({ client: name }).client as Knex.Client).constructor as typeof Knex.Client;

  return class extends Base {
    /** Knex would load the driver that lies beside it, which may be the project's. */
    _driver(): unknown {
      return ownDriver;
    }

    override async acquireRawConnection(): Promise<unknown> {
      // Knex hides the password from a spread.
      const { route, password, ...common } = this.connectionSettings as Settings & { route?: Route };
      const open = (settings: Settings, role?: Candidate['role']): Promise<unknown> =>
        this.openOne({ ...common, password, ...settings }, route, role);
      if (!route) return open({});
      if (route.chosen) {
        const { settings, tls, role } = await route.chosen;
        return open({ ...settings, ssl: tls[0] }, role);
      }

      let connection: unknown;
      const tryHost = (candidate: Candidate): Promise<Candidate> =>
        firstOf(
          candidate.tls,
          async (ssl) => {
            connection = await open({ ...candidate.settings, ssl }, candidate.role);
            return { ...candidate, tls: [ssl] };
          },
          wantsOtherTls,
        );
      route.chosen = firstOf(route.candidates, tryHost, leavesNextHost);
      await route.chosen.catch((error: unknown) => {
        route.chosen = undefined;
        throw error;
      });
      return connection;
    }

    private async openOne(settings: Settings, route?: Route, role?: Candidate['role']): Promise<unknown> {
      let socket: (() => Socket) | undefined;
      const driver = adapt((this as { driver?: object }).driver as object, route, (own) => (socket = own));
      const attempt = Object.assign(Object.create(this) as this, { driver, connectionSettings: settings });
      try {
        const connection: unknown = await Base.prototype.acquireRawConnection.call(attempt);
        if (role) await checkRole(connection, role);
        this.version = attempt.version;
        // A knexfile's own stream need not be a socket.
        if (!settings.stream) allowFastPaths(connection);
        return connection;
      } catch (error) {
        socket?.().destroy();
        throw error;
      }
    }
  };
}

const made: Partial<Record<Protocol, typeof Knex.Client>> = {};

/** Made on first use, so that only one driver is loaded. */
export function clientFor(protocol: Protocol): typeof Knex.Client {
  return (made[protocol] ??=
    protocol === 'mysql' ? extend('mysql2', adaptMysql) : extend('pg', adaptPostgres));
}

export const isOwnClient = (client: unknown): boolean => Object.values(made).some((own) => own === client);
