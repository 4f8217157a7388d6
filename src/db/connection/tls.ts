/** What a connection's parameters ask of TLS, in terms that both drivers can be given. */
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { SecureContextOptions, SecureVersion } from 'node:tls';
import { usage } from '../../errors.js';
import type { Parameters } from './parameters.js';

/** Each from the weakest to the strongest. `allow` tries plain text first, and `prefer` TLS. */
const USES = ['off', 'allow', 'prefer', 'require'] as const;
const CHECKS = ['none', 'authority', 'identity'] as const;

type Use = (typeof USES)[number];
type Check = (typeof CHECKS)[number];

/** What one parameter asks for. */
export interface Wish {
  use?: Use;
  check?: Check;
  /** The check to make if no parameter names one, and no authority is given. */
  usually?: Check;
  /** As `usually`, also where an authority is given. */
  unlessWaived?: Check;
}

export interface Tls {
  use: Use;
  check: Check;
  context: SecureContextOptions;
}

/** libpq's names. Connectors for both families have taken them over. */
export const MODES = {
  disable: { use: 'off' },
  allow: { use: 'allow' },
  prefer: { use: 'prefer' },
  require: { use: 'require' },
  'no-verify': { use: 'require', check: 'none' },
  'verify-ca': { check: 'authority' },
  'verify-full': { check: 'identity' },
} satisfies Record<string, Wish>;

/** Prisma's `sslaccept`. */
const ACCEPT: Record<string, Wish> = {
  strict: { check: 'identity' },
  accept_invalid_certs: { check: 'none' },
};

const VERSIONS: SecureVersion[] = ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3'];
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/cert.pem',
];
const AUTHORITY = ['sslrootcert', 'ssl-ca', 'serverSslCert'];
const FILES = [...AUTHORITY, 'sslcert', 'sslkey', 'sslidentity', 'sslcrl'];

export function readFile(path: string, what: string): Buffer {
  // Prisma's paths start from its own folder.
  const found = [path, join('prisma', path)].find((each) => existsSync(each)) ?? path;
  try {
    return readFileSync(found);
  } catch (error) {
    throw usage(
      `The file of ${what} cannot be read (${(error as NodeJS.ErrnoException).code}). Check its path.`,
    );
  }
}

/** Undefined leaves it to the authorities that Node brings. */
function systemAuthorities(): Buffer[] | undefined {
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  const bundle = SSL_CERT_FILE || SYSTEM_BUNDLES.find((path) => existsSync(path));
  if (!bundle) return undefined;
  return [bundle, NODE_EXTRA_CA_CERTS || []].flat().map((path) => readFile(path, "the system's authorities"));
}

function readVersions(parameters: Parameters): SecureContextOptions {
  const find = (name: string): SecureVersion => {
    const version = VERSIONS.find((known) => known.toLowerCase() === name.trim().toLowerCase());
    if (!version) throw usage(`A version of TLS must be one of: ${VERSIONS.join(', ')}.`);
    return version;
  };
  const list = parameters
    .last('tls-version', 'tlsVersions', 'enabledTLSProtocols')
    ?.split(',')
    .map(find)
    .sort();
  const min = parameters.last('ssl_min_protocol_version') ?? list?.[0];
  const max = parameters.last('ssl_max_protocol_version') ?? list?.at(-1);
  return { ...(min && { minVersion: find(min) }), ...(max && { maxVersion: find(max) }) };
}

function readContext(parameters: Parameters, system: boolean): SecureContextOptions {
  const file = (...names: string[]): Buffer | undefined => {
    const path = parameters.last(...names);
    return path === undefined
      ? undefined
      : readFile(path, names.find((name) => parameters.has(name)) ?? names[0]);
  };
  const certificate = file('sslcert');
  const key = file('sslkey') ?? (certificate?.includes('PRIVATE KEY') ? certificate : undefined);
  // With no key to go with it, `sslcert` is Prisma's: the server's authority.
  const ca = system ? systemAuthorities() : (file(...AUTHORITY) ?? (key ? undefined : certificate));
  const context = {
    ca,
    key,
    cert: key && certificate,
    pfx: file('sslidentity'),
    crl: file('sslcrl'),
    passphrase: parameters.last('sslpassword'),
    ciphers: parameters.last('ssl-cipher'),
    ...readVersions(parameters),
  };
  return Object.fromEntries(Object.entries(context).filter(([, value]) => value !== undefined));
}

const strongest = <T>(order: readonly T[], values: (T | undefined)[]): T | undefined =>
  order.findLast((each) => values.includes(each));

/** Grants the strongest of the wishes. `unasked` applies where there is none. */
export function readTls(parameters: Parameters, own: Wish[], unasked: Wish): Tls {
  const wishes = [...own, ...parameters.choices('sslaccept', ACCEPT)];
  const system = parameters.last(...AUTHORITY) === 'system';
  const named = strongest(
    CHECKS,
    wishes.map(({ check }) => check),
  );
  const uses = wishes.map(({ use, check = 'none' }) => (check === 'none' ? use : 'require'));
  if (uses.includes('off') && uses.includes('require'))
    throw usage("The URL's parameters both ask for TLS and turn it off. Keep one of them.");
  if (uses.includes('off')) {
    parameters.all(...FILES, 'sslpassword', 'ssl-cipher');
    readVersions(parameters);
    return { use: 'off', check: 'none', context: {} };
  }

  const context = readContext(parameters, system);
  const implied = parameters.has(...FILES, 'sslaccept') || context.minVersion || context.ciphers;
  const use = system ? 'require' : (strongest(USES, uses) ?? (implied ? 'require' : (unasked.use ?? 'off')));
  const hasOwnAuthority = !system && context.ca !== undefined;
  const usual = strongest(CHECKS, [
    ...wishes.map(({ usually }) => usually),
    // A file alone asks for TLS without saying how strictly.
    use === 'require' && !uses.includes('require') ? unasked.usually : undefined,
  ]);
  const check =
    named ??
    strongest(
      CHECKS,
      wishes.map(({ unlessWaived }) => unlessWaived),
    ) ??
    (system ? 'identity' : hasOwnAuthority ? 'authority' : (usual ?? 'none'));
  // Anyone can have a certificate from a public authority, so only the name in it proves anything.
  return { use, check: check === 'authority' && !hasOwnAuthority ? 'identity' : check, context };
}

/** Whether to use TLS, for each attempt in turn. */
export const attemptsOf = ({ use }: Tls): boolean[] =>
  ({ off: [false], allow: [false, true], prefer: [true, false], require: [true] })[use];
