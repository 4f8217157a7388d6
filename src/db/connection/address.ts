/** Takes a connection string apart. No error quotes it, since it may hold a password. */
import { usage, type ColcodecError } from '../../errors.js';

export type Protocol = 'mysql' | 'postgres';

export interface Host {
  /** A name, an IP address, or the path of a socket. */
  host?: string;
  port?: number;
}

export interface Address {
  protocol: Protocol;
  /** Written for MariaDB's own connectors, which read `useSSL` more strictly than MySQL's. */
  forMariadb?: boolean;
  /** Written for JDBC. MySQL's connector prefers TLS unless it is told otherwise. */
  forJdbc?: boolean;
  user?: string;
  password?: string;
  hosts: Host[];
  database?: string;
  parameters: [name: string, value: string][];
}

/** With SQLAlchemy's `+driver`. */
const SCHEME = /^(jdbc:)?(mysql2?|mariadb|pg|postgres(?:ql)?)(?:\+\w+)?:\/\//i;
/** Go's `user:password@tcp(host:port)/db?...`, where the password is not escaped. */
const GO = /^(?:([^:]*)(?::(.*))?@)?(?:tcp[46]?|unix)\(([^)]*)\)\/([^?]*)(?:\?(.*))?$/s;
/** One of libpq's `name=value` or `name='a value'`. */
const KEYWORD = /\s*(\w+)\s*=\s*(?:'((?:[^'\\]|\\.)*)'|((?:[^\s'\\]|\\.)*))\s*/gsy;
/** Parameters whose values are names or paths, where `@` and `+` can stand for themselves. */
const LITERAL = /^(user(name)?|password\d?|host|(unix_)?sock(et)?(Path)?|ssl.*|app.*name)$/i;

const malformed = (): ColcodecError =>
  usage('The database URL is malformed. Percent-encode any of @ : / ? # % in the user name or password.');

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined;
  } catch {
    throw malformed();
  }
}

function cut(text: string, at: number): [string, string?] {
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}

export function parsePort(text: string | undefined): number | undefined {
  if (!text) return undefined;
  if (!/^\d+$/.test(text) || Number(text) < 1 || Number(text) > 65535) throw malformed();
  return Number(text);
}

function parseHost(text: string): Host {
  // MySQL Shell writes a socket in round brackets.
  const parts = /^(?:\[([^\]]+)\]|\((\/[^)]*)\)|([^:[\]()\s]*))(?::([^:]*))?$/.exec(text);
  if (!parts) throw malformed();
  return { host: decode(parts[1] ?? parts[2] ?? parts[3]), port: parsePort(parts[4]) };
}

/** `?a=1?sslmode=…`, `;password=…` or `/shop&sslmode=…` would be ignored, or quoted by the server as part of a name. */
function checkSeparators(text = ''): void {
  if (/[?;&][\w.-]+=/.test(text))
    throw usage('The database URL is malformed. Put ? before its first parameter, and & between the others.');
}

function parseQuery(query = '', plusIsSpace = false): Address['parameters'] {
  return query
    .split('&')
    .filter(Boolean)
    .map((pair) => {
      const [name, value = ''] = cut(pair, pair.indexOf('='));
      const literal = LITERAL.test(name);
      if (!/password|^sessionVariables$/i.test(name) && !value.startsWith('{')) checkSeparators(value);
      // Any other @ after the host means that a password was cut short at its ?.
      if (!literal && pair.includes('@')) throw malformed();
      return [decode(name) ?? '', decode(literal && !plusIsSpace ? value : value.replaceAll('+', ' ')) ?? ''];
    });
}

function parseUrl(text: string, isJdbc: boolean): Omit<Address, 'protocol'> {
  const parts = /^([^/?#]*\(\/[^)@]*\)|[^/?#]*)(?:\/([^?#@]*))?(?:\?([^#]*))?$/s.exec(text);
  if (!parts) throw malformed();
  const [, authority, path, query] = parts;
  checkSeparators(path);
  const at = authority.lastIndexOf('@');
  const account = authority.slice(0, Math.max(at, 0));
  const [user, password] = cut(account, account.indexOf(':'));
  return {
    user: decode(user),
    password: decode(password),
    hosts: authority
      .slice(at + 1)
      .split(',')
      .map(parseHost),
    database: decode(path),
    parameters: parseQuery(query, isJdbc),
  };
}

function parseGo(text: string): Omit<Address, 'protocol'> | undefined {
  const parts = GO.exec(text);
  if (!parts) return undefined;
  const [, user, password, place, database, query] = parts;
  const hosts = [place.startsWith('/') ? { host: place } : parseHost(place)];
  return { user, password, hosts, database: decode(database), parameters: parseQuery(query) };
}

function parseKeywords(text: string): Address | undefined {
  const pairs = [...text.matchAll(KEYWORD)];
  if (pairs.map(([whole]) => whole).join('') !== text) return undefined;
  if (!pairs.some(([, name]) => /^(host|hostaddr|dbname|service)$/.test(name))) return undefined;
  // .NET's `host=a;port=1` would pass for one long host name, password and all.
  if (pairs.some(([, name, , bare]) => name !== 'password' && /;\w[\w ]*=/.test(bare ?? '')))
    return undefined;
  const parameters = pairs.map(([, name, quoted, bare]): [string, string] => [
    name,
    (quoted ?? bare).replace(/\\(.)/gs, '$1'),
  ]);
  return { protocol: 'postgres', hosts: [{}], parameters };
}

export function parseAddress(given: string): Address {
  const text = given.trim();
  const scheme = SCHEME.exec(text);
  if (scheme) {
    const rest = text.slice(scheme[0].length);
    const protocol = /^m/i.test(scheme[2]) ? 'mysql' : 'postgres';
    const forJdbc = Boolean(scheme[1]);
    const parts = (protocol === 'mysql' && parseGo(rest)) || parseUrl(rest, forJdbc);
    return { protocol, forJdbc, forMariadb: /mariadb/i.test(scheme[2]), ...parts };
  }
  const go = /^[\w+:]+:\/\//.test(text) ? undefined : parseGo(text);
  const address = go ? { protocol: 'mysql' as const, ...go } : parseKeywords(text);
  if (address) return address;
  throw usage(
    'The database URL must start with mysql://, mariadb://, postgres://, postgresql:// or pglite:DIR.',
  );
}
