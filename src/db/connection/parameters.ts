/** A connection's parameters. Clients spell one name in several ways, so case, `-` and `_` do not count. */
import { usage } from '../../errors.js';
import type { Address } from './address.js';

const fold = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');

const ABOUT_SECURITY =
  /ssl|tls|cert|crypt|secur|verif|trust|auth|gss|krb|kerb|sasl|scram|key|pass|pwd|binding|peer|cipher|crl|identity|fingerprint|token|ssh|^ca/;

/** Ignoring one of these would connect to the default host in place of the one that was meant. */
const ABOUT_PLACE =
  /^(unix)?sock(et)?(path|factory)?$|^cloudsqlinstance$|^(named)?pipe$|defaults?(extra)?file$/;

export const isAboutSecurity = (name: string): boolean =>
  ABOUT_SECURITY.test(fold(name).replace(/^cache/, ''));

export const BOOLEAN = {
  true: true,
  1: true,
  yes: true,
  on: true,
  false: false,
  0: false,
  no: false,
  off: false,
};

export class Parameters {
  private readonly read = new Set<string>();

  /** `defaults` come from the environment, and count where the parameter is not given. */
  constructor(
    private readonly given: Address['parameters'],
    private readonly defaults: Record<string, string | undefined> = {},
  ) {}

  has(...names: string[]): boolean {
    return this.given.some(([name]) => names.map(fold).includes(fold(name)));
  }

  /** Every value given under any of these names. */
  all(...names: string[]): string[] {
    const wanted = names.map(fold);
    for (const name of wanted) this.read.add(name);
    const values = this.given.filter(([name]) => wanted.includes(fold(name))).map(([, value]) => value);
    const fallback = this.defaults[names[0]];
    return values.length === 0 && fallback ? [fallback] : values;
  }

  last(...names: string[]): string | undefined {
    return this.all(...names).at(-1) || undefined;
  }

  /** What each value of the parameter means. A value that is not listed is refused. */
  choices<T>(name: string, meanings: Record<string, T>): T[] {
    return this.all(name).map((value) => {
      const known = Object.keys(meanings).find((choice) => fold(choice) === fold(value));
      if (known !== undefined) return meanings[known];
      const source = this.has(name) ? `The URL's ${name}` : `The ${name} that the environment sets`;
      throw usage(`${source} must be one of: ${Object.keys(meanings).join(', ')}.`);
    });
  }

  number(name: string): number | undefined {
    const value = this.last(name);
    if (value === undefined || /^\d+$/.test(value)) return value === undefined ? value : Number(value);
    throw usage(`The URL's ${name} must be a whole number.`);
  }

  /** Others, such as another client's pool size, are ignored. */
  refuseUnread(): void {
    const [place] =
      this.given.find(([name]) => !this.read.has(fold(name)) && ABOUT_PLACE.test(fold(name))) ?? [];
    if (place)
      throw usage(
        `colcodec does not read the URL's ${place}. Give the host, or the socket's path, in its place.`,
      );
    const at = this.given.findIndex(([name]) => !this.read.has(fold(name)) && isAboutSecurity(name));
    if (at < 0) return;
    // What follows a password may be the rest of it, after an & that was not escaped.
    const afterPassword = this.given.slice(0, at).some(([name]) => /password/i.test(name));
    const [name] = this.given[at];
    const which = afterPassword || !/^[\w.-]+$/.test(name) ? `number ${at + 1}` : name;
    throw usage(
      `The URL's parameter ${which} may be about security, and colcodec cannot honour it. Remove it, or use one that docs/connecting.md lists.`,
    );
  }
}
