/** The ways to reach a database, in the order in which they are tried. */
import { usage } from '../../errors.js';
import { parsePort, type Address, type Host } from './address.js';
import type { Parameters } from './parameters.js';

/** Options of mysql2 or pg. */
export type Settings = Record<string, unknown>;

/** libpq's `target_session_attrs`. */
export type Role = 'read-write' | 'read-only' | 'primary' | 'standby';

export interface Candidate {
  /** Its host and port. */
  settings: Settings;
  /** The driver's `ssl` option for each attempt. A later one is made only if the server turns down that kind. */
  tls: unknown[];
  role?: Role;
}

export class Route {
  /** The first candidate that answered. Every later connection goes there too, since one job needs one server. */
  chosen?: Promise<Candidate>;

  constructor(
    readonly candidates: Candidate[],
    readonly extras: {
      /** The login must prove that both ends share one TLS channel. */
      bindsChannel?: boolean;
      /** Set in each transaction, since a pooler would hand a session's setting to others. */
      searchPath?: string[];
    } = {},
  ) {}
}

/** The account and database. As in libpq and JDBC, a parameter outranks the rest of the URL. */
export function accountOf(address: Address, parameters: Parameters): Settings {
  return {
    user: parameters.last('user', 'username') ?? address.user,
    password: parameters.last('password', 'password1') ?? address.password,
    database: parameters.last('dbname', 'database') ?? address.database,
  };
}

export function hostsOf(address: Address, parameters: Parameters): Host[] {
  const names = parameters.last('host')?.split(',') ?? address.hosts.map(({ host }) => host);
  const ports = parameters.last('port')?.split(',').map(parsePort) ?? address.hosts.map(({ port }) => port);
  if (ports.length !== 1 && ports.length !== names.length)
    throw usage('The URL must have one port, or one for each host.');
  return names.map((host, i) => ({ host, port: ports[ports.length === 1 ? 0 : i] }));
}

/** Leaves out what is undefined, so that it outranks nothing. */
export const defined = (settings: Settings): Settings =>
  Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));

/** By default a connection whose peer has vanished would be waited on for two hours. */
export const KEEP_ALIVE_MS = 30_000;
