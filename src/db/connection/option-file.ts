/** What `~/.my.cnf` and `MYSQL_PWD` add to a URL that has no password, read as MySQL's and MariaDB's clients read them. */
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { usage } from '../../errors.js';
import type { Address } from './address.js';
import { mysqlSettings, turnsTlsOff } from './mysql.js';
import { Parameters } from './parameters.js';
import { accountOf } from './route.js';

type Options = Address['parameters'];

const GROUPS = /^(client(-mariadb|-server)?|mysql|mariadb-client)$/i;
const DEEPEST_INCLUDE = 10;
const ESCAPES: Record<string, string> = { b: '\b', t: '\t', n: '\n', r: '\r', s: ' ' };
/** Up to the first `#` that is not between quotes. */
const BEFORE_COMMENT = /^(?:"(?:[^"\\]|\\.?)*"?|'(?:[^'\\]|\\.?)*'?|[^#"'])*/;
const ABOUT_TLS = /ssl|^tls|certificate$/i;
/** The other TLS options only say how it is to be done, if it is. */
const ASKS_FOR_TLS = /^ssl(-(mode|ca|capath|cert|key|crl|fp|fplist|verify-server-cert))?$/;
/** The values with which an option waives TLS or a check. */
const WAIVES = /^(false|0|off|no|disabled|preferred)$/i;
const ABOUT_SERVER_KEY = /server-public-key/;
const ABOUT_PLACE = /^(host|port|socket(path)?|unix_sock(et)?|localSocket)$/i;

function valueOf(text: string): string {
  const unquoted = /^(["']).*\1$/.test(text) ? text.slice(1, -1) : text;
  return unquoted.replace(/\\([btnrs"'\\])/g, (_, char: string) => ESCAPES[char] ?? char);
}

function linesOf(path: string): string[] {
  try {
    // The clients pass over a file that anyone could have written.
    if (!existsSync(path) || (process.platform !== 'win32' && statSync(path).mode & 0o002)) return [];
    return readFileSync(path, 'utf8').split(/\r\n?|\n/);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw usage(`${path} cannot be read (${code}). Mend that, or put the password in the URL.`);
  }
}

function includedBy(directive: string, path: string): string[] {
  if (directive === 'include') return [path];
  const names = existsSync(path) && statSync(path).isDirectory() ? readdirSync(path).sort() : [];
  return names.filter((name) => name.endsWith('.cnf')).map((name) => join(path, name));
}

/** The options of the clients' groups, in order. One with no value has `true`, except `password`, which then has none. */
export function readOptionFile(path: string, depth = 0): Options {
  const options: Options = [];
  let isForClients = false;
  for (const line of linesOf(path).map((each) => each.trim())) {
    const [, directive, included] = /^!(include|includedir)\s+(.+)/.exec(line) ?? [];
    const [, group] = /^\[(.*?)\]/.exec(line) ?? [];
    if (directive && depth < DEEPEST_INCLUDE) {
      options.push(...includedBy(directive, included).flatMap((each) => readOptionFile(each, depth + 1)));
    } else if (group !== undefined) {
      isForClients = GROUPS.test(group.trim());
    } else if (isForClients && /^\w/.test(line)) {
      const [, name, value] =
        /^(?:loose[-_])?([^=]*)(?:=(.*))?/.exec(BEFORE_COMMENT.exec(line)?.[0] ?? '') ?? [];
      const bare = name.trim() === 'password' ? '' : 'true';
      options.push([name.trim(), value === undefined ? bare : valueOf(value.trim())]);
    }
  }
  return options;
}

function withoutPrefix([name, value]: Options[0]): Options[0] {
  const [, prefix, rest] = /^(?:(skip|disable|enable)[-_])?(.*)/.exec(name) ?? [];
  return [rest.replaceAll('_', '-'), prefix === 'skip' || prefix === 'disable' ? 'false' : value];
}

/** The last of each name, with `skip-ssl` as `ssl=false` and `enable-ssl` as `ssl=true`. */
const settled = (options: Options): Options => [...new Map(options.map(withoutPrefix))];

/** So that a fault in the file is not blamed on the URL. */
function checkAlone(parameters: Options): void {
  try {
    mysqlSettings({ protocol: 'mysql', hosts: [{}], parameters });
  } catch (error) {
    const fault = (error as Error).message.replace("The URL's", 'The');
    throw usage(`In ~/.my.cnf: ${fault} With a password in the URL, that file is not read.`);
  }
}

/** A port from the file could be another server's, so the URL's word on the place counts as a whole. */
function placeFrom(options: Options, address: Address): Options {
  const urlNamesPlace =
    address.parameters.some(([name]) => ABOUT_PLACE.test(name)) ||
    address.hosts.some(({ host, port }) => host ?? port);
  if (urlNamesPlace) return [];
  const file = new Parameters(options);
  const usesSocket =
    (file.last('host') ?? 'localhost') === 'localhost' && !/tcp/i.test(file.last('protocol') ?? '');
  return options.filter(([name]) => ABOUT_PLACE.test(name) && (name !== 'socket' || usesSocket));
}

/**
 * The URL's `ssl-mode` decides how much of the certificate is checked, so it replaces the file's options that decide the
 * same. `ssl-ca` is one of them unless the mode asks for a check, since naming an authority turns the check on.
 */
function isReplacedBy(mode: string | undefined, name: string): boolean {
  if (mode === undefined) return false;
  return /^ssl(-verify-server-cert)?$/.test(name) || (/^ssl-ca/.test(name) && !/verify[-_]/i.test(mode));
}

/** Beside a URL that speaks of TLS, the file can ask for more, but not for less. */
function tlsFrom(options: Options, address: Address): Options {
  const mode = new Parameters(address.parameters).last('ssl-mode');
  const tls = options.filter(([name]) => ABOUT_TLS.test(name) && !isReplacedBy(mode, name));
  if (address.parameters.some(([name]) => ABOUT_TLS.test(name)))
    return turnsTlsOff(address) ? [] : tls.filter(([, value]) => !WAIVES.test(value));
  return tls.some(([name]) => ASKS_FOR_TLS.test(name)) ? tls : [];
}

/** The file's password is for the file's user, if it names one. */
export function withOptionFile(address: Address): Address {
  const options = settled(readOptionFile(join(homedir(), '.my.cnf')));
  const file = new Parameters(options);
  const url = new Parameters(address.parameters);
  const leftOpen = options.filter(([name, value]) => value !== '' && !url.has(name));
  const added = [
    ...placeFrom(options, address),
    ...tlsFrom(leftOpen, address),
    ...leftOpen.filter(([name]) => ABOUT_SERVER_KEY.test(name)),
  ];
  checkAlone(added);
  const user = (accountOf(address, url).user as string | undefined) ?? file.last('user');
  const isForUser = (file.last('user') ?? user) === user;
  return {
    ...address,
    user,
    password: (isForUser ? file.last('password', 'pass') : undefined) ?? (process.env.MYSQL_PWD || undefined),
    parameters: [...added, ...address.parameters],
  };
}
