/** A driver's options, from a connection string or from a knexfile's `connection`. */
import { usage } from '../../errors.js';
import { parseAddress, type Address, type Protocol } from './address.js';
import { mysqlSettings } from './mysql.js';
import { isAboutSecurity } from './parameters.js';
import { postgresSettings } from './postgres.js';
import { defined, Route, type Settings } from './route.js';

/** The drivers' own options that `isAboutSecurity` would doubt. */
const KNOWN =
  /^(ssl|password(\d|Sha1)?|authPlugins|authSwitchHandler|insecureAuth|allowPublicKeyRetrieval|serverPublicKey|sslnegotiation|enableChannelBinding|scramMaxIterations)$/;

const PG_SSL_WORDS: Settings = { '': undefined, true: true, 'no-verify': { rejectUnauthorized: false } };

export const settingsOf = (address: Address): Settings =>
  address.protocol === 'mysql' ? mysqlSettings(address) : postgresSettings(address);

/** The options go to the driver as they are. A URL among them is read as any other. */
export function settingsFromObject(protocol: Protocol, given: Settings): Settings {
  const { uri, connectionString, ...own } = given;
  const unknown = Object.keys(own).find((name) => isAboutSecurity(name) && !KNOWN.test(name));
  if (unknown !== undefined)
    throw usage(`The driver would ignore the knexfile's ${unknown}. Use its ssl option, or give a URL.`);
  // Knex hides the password of options that it has seen.
  if (given.password !== undefined) own.password = given.password;
  if (protocol === 'mysql' && own.ssl === true) own.ssl = {};
  if (protocol === 'postgres' && typeof own.ssl === 'string') {
    if (!Object.hasOwn(PG_SSL_WORDS, own.ssl))
      throw usage("The knexfile's ssl must be true, false or an object.");
    own.ssl = PG_SSL_WORDS[own.ssl];
  }
  const url = uri ?? connectionString;
  const hasUrl = typeof url === 'string';
  // With no URL, libpq's variables and the limits on waiting still apply.
  const address = hasUrl
    ? parseAddress(url)
    : { hosts: [{ host: own.host as string | undefined }], parameters: [] };
  const { route, ...fromUrl } = settingsOf({ ...address, protocol }) as Settings & { route: Route };
  const place =
    protocol === 'mysql' && defined({ host: own.host, port: own.port, socketPath: own.socketPath });
  const candidates = route.candidates.map((candidate) => ({
    ...candidate,
    settings: { ...candidate.settings, ...place },
    tls: hasUrl || own.ssl === undefined ? withOwnTls(candidate.tls, own.ssl) : [own.ssl],
  }));
  // Where both name the account, pg follows the URL and mysql2 the options.
  const { user, password, database } = fromUrl;
  const account = Object.entries(protocol === 'postgres' ? { user, password, database } : {});
  return {
    ...fromUrl,
    ...own,
    ...Object.fromEntries(account.filter(([, value]) => value !== undefined)),
    route: new Route(candidates, route.extras),
  };
}

/** The `ssl` option makes TLS a must and adds its files, but waives no check that the URL asks for by name. */
function withOwnTls(attempts: unknown[], ssl: unknown): unknown[] {
  if (!ssl) return attempts;
  const [only] = attempts;
  if (attempts.length > 1 || !only || typeof only !== 'object') return [ssl];
  if (typeof ssl === 'string')
    throw usage("The knexfile's ssl names a profile, so its URL cannot ask for TLS too.");
  const asked = only as Settings;
  const own = (ssl === true ? {} : ssl) as Settings;
  const checks = Boolean(asked.rejectUnauthorized) || own.rejectUnauthorized !== false;
  const identity = asked.verifyIdentity === true && { verifyIdentity: true };
  const files = Object.entries(asked).filter(
    ([name]) => asked.rejectUnauthorized || name !== 'checkServerIdentity',
  );
  return [{ ...Object.fromEntries(files), ...own, ...identity, rejectUnauthorized: checks }];
}
