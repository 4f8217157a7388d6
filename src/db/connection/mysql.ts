/** The parameters of MySQL's and MariaDB's clients, JDBC, Prisma, Go and mysql2, as mysql2's options. */
import { usage } from '../../errors.js';
import type { Address } from './address.js';
import { BOOLEAN, Parameters } from './parameters.js';
import { accountOf, defined, hostsOf, KEEP_ALIVE_MS, Route, type Settings } from './route.js';
import { attemptsOf, MODES, readFile, readTls, type Wish } from './tls.js';

const SSL_MODES: Record<string, Wish> = {
  DISABLED: MODES.disable,
  PREFERRED: MODES.prefer,
  REQUIRED: MODES.require,
  VERIFY_IDENTITY: MODES['verify-full'],
  ...MODES,
  trust: MODES['no-verify'],
};

const GO_MODES: Record<string, Wish> = {
  true: MODES['verify-full'],
  1: MODES['verify-full'],
  false: MODES.disable,
  0: MODES.disable,
  'skip-verify': MODES['no-verify'],
  preferred: MODES.prefer,
};

/** mysql2's own options that bear on what colcodec does. It overrides the character set, and those that shape results. */
const PASSED_ON = [
  ...['compress', 'connectAttributes', 'enableKeepAlive', 'flags', 'keepAliveInitialDelay', 'localAddress'],
  ...['insecureAuth', 'maxAllowedPacket', 'maxPreparedStatements', 'disableEval'],
];

function parseJson(text: string | undefined): unknown {
  try {
    return text && JSON.parse(text);
  } catch {
    return text;
  }
}

/** mysql2's `ssl`: its own options as JSON, or the name of its profile for Amazon RDS. */
function ownTlsOptions(parameters: Parameters): unknown {
  const text = parameters.last('ssl')?.replace('+', ' ');
  if (text === 'Amazon RDS') return text;
  if (!text?.startsWith('{')) return undefined;
  const options = parseJson(parameters.last('ssl'));
  if (typeof options !== 'object') throw usage("The URL's ssl starts as JSON, but is not valid JSON.");
  return options;
}

function wishesOf(parameters: Parameters, { forMariadb }: Address, own: unknown): Wish[] {
  const toggle = (name: string, yes: Wish, no: Wish = {}): Wish[] =>
    parameters.choices(name, BOOLEAN).map((on) => (on ? yes : no));
  const { rejectUnauthorized, verifyIdentity } = Object(own) as Settings;
  const ownWish: Wish = rejectUnauthorized === false ? MODES['no-verify'] : MODES.require;
  return [
    ...parameters.choices('ssl-mode', SSL_MODES),
    ...parameters.choices('tls', GO_MODES),
    ...(own ? [verifyIdentity ? MODES['verify-full'] : ownWish] : []),
    ...(own ? [] : toggle('ssl', { use: 'require', unlessWaived: 'identity' }, MODES.disable)),
    ...toggle('useSSL', { use: 'require', unlessWaived: forMariadb ? 'identity' : undefined }, MODES.disable),
    ...toggle('requireSSL', MODES.require),
    ...toggle('ssl_disabled', MODES.disable),
    ...toggle('verifyServerCertificate', MODES['verify-ca'], { check: 'none' }),
    ...toggle('ssl_verify_cert', MODES['verify-ca'], { check: 'none' }),
    ...toggle('trustServerCertificate', { check: 'none' }),
    ...toggle('ssl-verify-server-cert', MODES['verify-full'], { check: 'none' }),
    ...toggle('ssl_verify_identity', MODES['verify-full']),
  ];
}

export function turnsTlsOff(address: Address): boolean {
  const parameters = new Parameters(address.parameters);
  return wishesOf(parameters, address, ownTlsOptions(parameters)).some(({ use }) => use === 'off');
}

/** The driver's `ssl` option for each attempt. */
function tlsAttempts(parameters: Parameters, address: Address): unknown[] {
  const own = ownTlsOptions(parameters);
  const wishes = wishesOf(parameters, address, own);
  const tls = readTls(
    parameters,
    wishes,
    address.forJdbc && !address.forMariadb ? MODES.prefer : MODES.disable,
  );
  const options = {
    ...tls.context,
    rejectUnauthorized: tls.check !== 'none',
    verifyIdentity: tls.check === 'identity',
  };
  if (own === undefined) return attemptsOf(tls).map((secure) => secure && options);
  if (typeof own === 'string') {
    if (wishes.length === 1 && !parameters.has('sslaccept') && Object.keys(tls.context).length === 0)
      return [own];
    throw usage(
      "The URL's ssl names a profile, which no other parameter can add to. Give ssl-ca in its place.",
    );
  }
  const { rejectUnauthorized } = own as Settings;
  const checks = options.rejectUnauthorized || rejectUnauthorized !== false;
  return [{ ...own, ...options, rejectUnauthorized: checks }];
}

/** Go's `5s`, Prisma's seconds, or the milliseconds of JDBC and mysql2. */
function connectTimeout({ parameters }: Address): number | undefined {
  const [name, value] = parameters.findLast(([name]) => /^(connect[-_]?)?timeout$/i.test(name)) ?? [];
  const [, amount, unit] = /^(\d+)(ms|s|m)?$/.exec(value ?? '') ?? [];
  const units: Record<string, number> = { ms: 1, s: 1000, m: 60_000 };
  return amount === undefined
    ? undefined
    : Number(amount) * units[unit ?? (name === 'connectTimeout' ? 'ms' : 's')];
}

export function mysqlSettings(address: Address): Settings {
  const parameters = new Parameters(address.parameters);
  const flag = (...names: string[]): boolean | undefined =>
    names.flatMap((name) => parameters.choices(name, BOOLEAN)).at(-1);
  const socket = parameters
    .last('socketPath', 'socket', 'unix_socket', 'unix_sock', 'localSocket')
    ?.replace(/^\((.*)\)$/, '$1');
  const tls = tlsAttempts(parameters, address);
  const candidates = hostsOf(address, parameters).map(({ host, port }) => {
    const isPath = host?.startsWith('/');
    return {
      settings: defined({ host: isPath ? undefined : host, port, socketPath: isPath ? host : socket }),
      tls,
    };
  });
  const keyFile = parameters.last('server-public-key-path', 'serverRSAPublicKeyFile');
  const passedOn = Object.fromEntries(PASSED_ON.map((name) => [name, parseJson(parameters.last(name))]));
  const settings = defined({
    keepAliveInitialDelay: KEEP_ALIVE_MS,
    ...defined(passedOn),
    ...accountOf(address, parameters),
    password2: parameters.last('password2'),
    password3: parameters.last('password3'),
    connectTimeout: connectTimeout(address),
    allowPublicKeyRetrieval: flag('allowPublicKeyRetrieval', 'get-server-public-key'),
    serverPublicKey: keyFile
      ? readFile(keyFile, "the server's public key")
      : parameters.last('serverPublicKey'),
    enableCleartextPlugin: flag('enableCleartextPlugin', 'allowCleartextPasswords'),
    route: new Route(candidates),
  });
  // Go's default, which its DSNs often spell out.
  parameters.choices('allowNativePasswords', { true: true });
  parameters.refuseUnread();
  return settings;
}
