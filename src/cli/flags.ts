import type { Options } from 'yargs';
import { CODEC_NAMES } from '../codec/codecs.js';
import { REPAIRS } from '../codec/types.js';
import { ColcodecError } from '../errors.js';
import { parseDuration, parseSize } from '../plan/units.js';

/** A flag, and the library option that it sets. */
export interface Flag extends Options {
  /** The default is the flag's name in camel case. */
  option?: string;
  parse?: (text: string, flag: string) => unknown;
  /** May be given more than once. */
  many?: boolean;
}
export type Flags = Record<string, Flag>;

function parser(read: (text: string) => unknown, expected: string): Flag['parse'] {
  return (text, flag) => {
    const value = read(text);
    if (value === undefined)
      throw new ColcodecError('USAGE', `--${flag} takes ${expected}, not ${JSON.stringify(text)}.`);
    return value;
  };
}

export const text = (describe: string, rest: Flag = {}): Flag => ({
  type: 'string',
  requiresArg: true,
  describe,
  ...rest,
});
export const toggle = (describe: string): Flag => ({ type: 'boolean', describe });
export const whole = (describe: string, defaultDescription?: string): Flag =>
  text(describe, {
    defaultDescription,
    parse: parser((given) => (/^\d+$/.test(given) ? Number(given) : undefined), 'a whole number'),
  });
const time = (option: string, describe: string, defaultDescription?: string): Flag =>
  text(describe, {
    option,
    defaultDescription,
    parse: parser(parseDuration, 'a duration such as 250ms, 30s or 1h30m'),
  });

export function grouped(group: string, flags: Flags): Flags {
  return Object.fromEntries(Object.entries(flags).map(([name, flag]) => [name, { group, ...flag }]));
}

export const CONNECTION = grouped('Connection:', {
  url: text('mysql://, mariadb://, postgres:// or pglite:DIR', { defaultDescription: '$DATABASE_URL' }),
  knexfile: text('Connect as this knexfile says', { defaultDescription: 'one in this folder' }),
  env: text("The knexfile's environment", { defaultDescription: '$NODE_ENV, or development' }),
  schema: text("The table's schema; on MariaDB and MySQL, its database"),
});

export const JOB = { job: text("The job's number", { demandOption: true }) };
export const KEY = {
  key: text('A column of the unique index to walk; repeat for each', {
    many: true,
    defaultDescription: 'the primary key',
  }),
};
export const WHERE = { where: text('An SQL condition that picks the rows') };
export const DIRECTION = text('Which way to convert', { choices: ['encode', 'decode'] });
export const SIDE_EFFECTS = {
  'allow-side-effects': toggle('Go on although triggers, cascades or generated columns would act'),
};

const codec = text('The encoding', { choices: CODEC_NAMES, defaultDescription: 'base64' });
export const ENCODING = grouped('Codec:', {
  codec,
  wrap: whole('Characters per line; 0 for one line', '76 for base64, else 0'),
  pad: toggle('--no-pad leaves out the = padding'),
  lower: toggle('Write hex or base32 in lower case'),
  charset: text('Encode the text in this character set, not as it is stored'),
});
export const DECODING = grouped('Codec:', {
  codec,
  strict: toggle('Accept only canonical text and line breaks'),
  repair: text(`Mend malformed values: all, or some of ${REPAIRS.join(', ')}`, {
    many: true,
    parse: (list) => list.split(',').map((name) => name.trim()),
  }),
  pad: toggle('--no-pad accepts text without padding'),
  lower: toggle('Accept base32 in lower case, as hex always is'),
  charset: text('The character set of the decoded bytes, for a text column'),
});
export const MEDIA_TYPE = grouped('Codec:', {
  'media-type-into': text(
    "With --repair data-uri: keep each URI's media type in this column, made if missing",
  ),
});
export const CODING = {
  ...ENCODING,
  ...DECODING,
  ...grouped('Codec:', {
    pad: toggle('--no-pad: the text has no padding'),
    lower: toggle('The hex or base32 is in lower case'),
    charset: text('The character set of the side that is not encoded'),
  }),
};

export const PACING = grouped('Pacing:', {
  'batch-rows': whole('The most rows in a batch', '25000'),
  'batch-bytes': text('The most bytes that a batch reads, apart from one large cell', {
    defaultDescription: '32MiB',
    parse: parser(parseSize, 'a size such as 512K or 4MiB'),
  }),
  workers: whole('Batches at once', '2'),
  sleep: time('sleepMs', 'Wait this long between batches'),
  'max-runtime': time('maxRuntimeMs', 'Stop after this long, with exit code 4'),
  'retry-for': time('retryForMs', 'Keep retrying a batch for this long', '1m'),
  'max-load': whole('Pause while the server runs more statements than this'),
  replica: text('The URL of a replica to watch; may be repeated', { many: true }),
  'max-lag': time('maxLagMs', 'Pause while a replica is further behind than this', '5s'),
});

export const ON_SERVER = grouped('Pacing:', {
  'on-server': toggle("Let the server convert the cells for which its function gives colcodec's result"),
});

export const SHARD = grouped('Pacing:', {
  shard: text('Take share K of N, as K/N, with K from 1', {
    parse: parser((given) => {
      const match = /^(\d+)\/(\d+)$/.exec(given);
      return match ? { index: Number(match[1]), count: Number(match[2]) } : undefined;
    }, 'K/N, such as 1/4'),
  }),
});

/** yargs hides these notes along with the types, so they go into the descriptions. */
export function withNotes(flags: Flags): Flags {
  const entries = Object.entries(flags).map(([name, flag]): [string, Flag] => {
    const notes = [
      flag.demandOption && 'required',
      flag.choices?.join(' | '),
      flag.defaultDescription && `default: ${flag.defaultDescription}`,
    ].filter(Boolean);
    return [name, notes.length > 0 ? { ...flag, describe: `${flag.describe} [${notes.join('; ')}]` } : flag];
  });
  return Object.fromEntries(entries);
}

export const camel = (name: string): string =>
  name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());

/** The library options for the flags that were given. */
export function optionsFrom(flags: Flags, argv: Record<string, unknown>): Record<string, unknown> {
  const entries = Object.entries(flags).flatMap(([name, { option = camel(name), parse, many, type }]) => {
    if (argv[name] === undefined) return [];
    const given = [argv[name]].flat();
    if (!many && given.length > 1) throw new ColcodecError('USAGE', `--${name} is given more than once.`);
    if (type === 'string' && given.some((value) => typeof value !== 'string'))
      throw new ColcodecError('USAGE', `--${name} needs a value.`);
    const values = given.map((value) => (parse ? parse(value as string, name) : value));
    return [[option, many ? values.flat() : values[0]]];
  });
  return Object.fromEntries(entries) as Record<string, unknown>;
}
