/** The parameters of libpq, JDBC, Prisma and pg, as pg's options. */
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { usage } from '../../errors.js';
import type { Address, Host } from './address.js';
import { BOOLEAN, Parameters } from './parameters.js';
import { accountOf, defined, hostsOf, KEEP_ALIVE_MS, Route, type Role, type Settings } from './route.js';
import { attemptsOf, MODES, readTls, type Tls, type Wish } from './tls.js';

/** pg would wait for ever on a host that does not answer. */
const CONNECT_TIMEOUT_SECONDS = 20;

const PASSED_ON = ['options', 'application_name', 'fallback_application_name'];
const TIMEOUTS = [
  'statement_timeout',
  'lock_timeout',
  'idle_in_transaction_session_timeout',
  'query_timeout',
];

/** The roles to look for, in turn. */
type Roles = Record<string, (Role | undefined)[]>;
const LIBPQ_ROLES: Roles = {
  any: [undefined],
  'read-write': ['read-write'],
  'read-only': ['read-only'],
  primary: ['primary'],
  standby: ['standby'],
  'prefer-standby': ['standby', undefined],
};
const JDBC_ROLES: Roles = {
  any: [undefined],
  primary: ['read-write'],
  master: ['read-write'],
  secondary: ['read-only'],
  preferPrimary: ['read-write', undefined],
  preferSecondary: ['read-only', undefined],
};

/** libpq's variables, and the files that it looks for in the home folder. pg reads those of the host and account. */
function environment(): Record<string, string | undefined> {
  const { env } = process;
  const inHome = (name: string): string | undefined =>
    [join(homedir(), '.postgresql', name)].find((path) => existsSync(path));
  return {
    sslmode: env.PGSSLMODE || (env.PGREQUIRESSL === '1' ? 'require' : undefined),
    sslrootcert: env.PGSSLROOTCERT || inHome('root.crt'),
    sslcert: env.PGSSLCERT || (inHome('postgresql.key') && inHome('postgresql.crt')),
    sslkey: env.PGSSLKEY || inHome('postgresql.key'),
    sslcrl: env.PGSSLCRL || inHome('root.crl'),
    ssl_min_protocol_version: env.PGSSLMINPROTOCOLVERSION,
    ssl_max_protocol_version: env.PGSSLMAXPROTOCOLVERSION,
    sslnegotiation: env.PGSSLNEGOTIATION,
    channel_binding: env.PGCHANNELBINDING,
    gssencmode: env.PGGSSENCMODE,
    require_auth: env.PGREQUIREAUTH,
    target_session_attrs: env.PGTARGETSESSIONATTRS,
    connect_timeout: env.PGCONNECT_TIMEOUT,
  };
}

function wishesOf(parameters: Parameters): Wish[] {
  const asLibpq = parameters.choices('uselibpqcompat', BOOLEAN).at(-1);
  const require: Wish = { use: 'require', usually: asLibpq ? 'none' : 'identity' };
  const on: Wish = { use: 'require', unlessWaived: 'identity' };
  const ssl = { true: on, 1: on, '': on, require, false: MODES.disable, 0: MODES.disable };
  // The environment's mode gives way to any that the URL has.
  const hasOther = parameters.has('ssl', 'requiressl') && !parameters.has('sslmode');
  return [
    ...(hasOther ? [] : parameters.choices<Wish>('sslmode', { ...MODES, require })),
    ...parameters.choices<Wish>('ssl', { ...ssl, 'no-verify': MODES['no-verify'] }),
    ...parameters.choices<Wish>('requiressl', { 1: require, 0: {} }),
    ...parameters.choices<Wish>('sslfactory', {
      'org.postgresql.ssl.NonValidatingFactory': { check: 'none' },
      'org.postgresql.ssl.DefaultJavaSSLFactory': {},
    }),
  ];
}

function tlsAttempts(tls: Tls, host = process.env.PGHOST || 'localhost', asked: boolean): unknown[] {
  const options = {
    ...tls.context,
    rejectUnauthorized: tls.check !== 'none',
    ...(tls.check !== 'identity' && { checkServerIdentity: () => undefined }),
  };
  // No server offers TLS on a socket. On loopback it only costs time, so unless asked for it comes second.
  if (host.startsWith('/') && tls.use !== 'require') return [false];
  const isLocal = !asked && tls.use === 'prefer' && /^(localhost|127\.[\d.]+|::1)$/.test(host);
  return attemptsOf(isLocal ? { ...tls, use: 'allow' } : tls).map((secure) => secure && options);
}

/** Prisma's `schema` is one name as it is spelt. JDBC's and Go's lists are read as SQL reads them. */
function searchPathOf(parameters: Parameters): string[] | undefined {
  const schema = parameters.last('schema');
  const list = parameters.last('currentSchema', 'search_path')?.match(/"(?:[^"]|"")*"|[^,\s]+/g);
  const unquote = (name: string): string =>
    name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name.toLowerCase();
  return schema === undefined ? list?.map(unquote) : [schema];
}

/** pg8000's `unix_sock`, as Cloud SQL's examples have it. It names the socket, where libpq names its folder. */
function socketOf(parameters: Parameters): Host[] | undefined {
  const path = parameters.last('unix_sock');
  if (path === undefined) return undefined;
  const [, folder, port] = /^(\/.*)\/\.s\.PGSQL\.(\d+)$/.exec(path) ?? [];
  if (folder) return [{ host: folder, port: Number(port) }];
  throw usage("The URL's unix_sock must be a socket's full path, which ends in /.s.PGSQL. and the port.");
}

function refuseUnsupported(parameters: Parameters): void {
  for (const name of ['service', 'hostaddr', 'socketFactory']) {
    if (parameters.has(name))
      throw usage(`colcodec does not read the URL's ${name}. Give the host in its place.`);
  }
  for (const name of ['PGSERVICE', 'PGHOSTADDR', 'PGSSLCRLDIR', 'PGREQUIREPEER', 'PGSSLCERTMODE']) {
    if (process.env[name])
      throw usage(`colcodec cannot honour ${name}. Unset it, and put what it stands for in the URL.`);
  }
  if (parameters.last('require_auth'))
    throw usage(
      'colcodec cannot enforce require_auth. Remove it; channel_binding=require does enforce SCRAM.',
    );
  if (parameters.choices('gssencmode', { disable: false, prefer: false, require: true }).includes(true))
    throw usage('colcodec has no GSSAPI encryption. Use sslmode=verify-full in place of gssencmode=require.');
  parameters.choices('sslsni', { 1: true });
}

export function postgresSettings(address: Address): Settings {
  const parameters = new Parameters(address.parameters, environment());
  refuseUnsupported(parameters);
  const binding = parameters.choices('channel_binding', { disable: 0, prefer: 1, require: 2 }).at(-1) ?? 1;
  const negotiation = parameters.choices('sslnegotiation', { postgres: 'postgres', direct: 'direct' }).at(-1);
  const wishes = [
    ...wishesOf(parameters),
    ...(binding === 2 || negotiation === 'direct' ? [MODES.require] : []),
  ];
  const tls = readTls(parameters, wishes, { use: 'prefer', usually: 'identity' });
  const roles = [
    ...parameters.choices('target_session_attrs', LIBPQ_ROLES),
    ...parameters.choices('targetServerType', JDBC_ROLES),
  ].at(-1) ?? [undefined];
  const hosts = socketOf(parameters) ?? hostsOf(address, parameters);
  const candidates = roles.flatMap((role) =>
    hosts.map(({ host, port }) => ({
      settings: defined({ host, port }),
      tls: tlsAttempts(tls, host, wishes.length > 0),
      role,
    })),
  );
  const settings = defined({
    ...Object.fromEntries(PASSED_ON.map((name) => [name, parameters.last(name)])),
    ...Object.fromEntries(TIMEOUTS.map((name) => [name, parameters.number(name)])),
    ...accountOf(address, parameters),
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEP_ALIVE_MS,
    connectionTimeoutMillis: 1000 * (parameters.number('connect_timeout') ?? CONNECT_TIMEOUT_SECONDS),
    sslnegotiation: negotiation,
    // pg cannot bind a channel for every kind of certificate, so it is asked to only on request.
    enableChannelBinding: binding === 2 || (binding === 1 && parameters.has('channel_binding')),
    route: new Route(candidates, { bindsChannel: binding === 2, searchPath: searchPathOf(parameters) }),
  });
  parameters.refuseUnread();
  return settings;
}
