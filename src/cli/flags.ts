/** Makes a command's flags from its options, and its options from the flags that were given. */
import type { Options } from 'yargs';
import * as z from 'zod';
import { usage } from '../errors.js';
import { flagName, isSwitch, spellValue } from '../plan/options/command-line.js';
import { OPTION_GROUPS, type Option, type OptionName } from '../plan/options/table.js';
import type { TextForm } from '../plan/options/text-forms.js';

/** A flag, and the library option that it sets. */
interface Flag extends Options {
  option: string;
  form?: TextForm;
  /** May be given more than once. */
  many?: boolean;
}

export type FlagTable = Record<string, Flag>;

/** A command's own words for an option: its help, or more. */
export type Wording<Name extends string> = {
  [N in Name]?: string | (Pick<Option, 'help' | 'absent'> & { group?: string });
};

function choicesOf(schema: z.ZodType): string[] | undefined {
  if (schema instanceof z.ZodEnum) return schema.options.map(String);
  return schema instanceof z.ZodOptional || schema instanceof z.ZodDefault
    ? choicesOf(schema.unwrap() as z.ZodType)
    : undefined;
}

function flagOf(name: string, group: string, option: Option): Flag {
  const { schema, help, form, absent } = option;
  if (isSwitch(option)) return { option: name, group, type: 'boolean', describe: help };
  const { success: isOptional, data: usual } = schema.safeParse(undefined);
  const choices = choicesOf(schema);
  const fallback = isOptional && (absent ?? (usual ? spellValue(option, usual) : ''));
  // yargs hides its own notes along with the types.
  const notes = [!isOptional && 'required', choices?.join(' | '), fallback && `default: ${fallback}`].filter(
    Boolean,
  );
  return {
    ...{ option: name, group, type: 'string', requiresArg: true, demandOption: !isOptional, choices, form },
    many: option.many ?? schema.safeParse(['one', 'another']).success,
    describe: notes.length > 0 ? `${help} [${notes.join('; ')}]` : help,
  };
}

/** For the options that have flags, other than those in `except`. */
export function flagsOf<Name extends OptionName>(
  { shape }: { shape: Record<Name, z.ZodType> },
  wording: Wording<NoInfer<Name>> = {},
  except: readonly NoInfer<Name>[] = [],
): FlagTable {
  const flags: FlagTable = {};
  for (const [group, options] of Object.entries(OPTION_GROUPS)) {
    for (const [name, usual] of Object.entries(options) as [Name, Option][]) {
      if (!shape[name] || !usual.help || except.includes(name)) continue;
      const own: Wording<string>[string] = wording[name];
      const option = { ...usual, schema: shape[name], ...(typeof own === 'string' ? { help: own } : own) };
      flags[flagName(name, option)] = flagOf(name, (typeof own === 'object' && own.group) || group, option);
    }
  }
  return flags;
}

/** A flag that takes text and that only the command line has. */
export const ownFlag = (name: string, group: string, help: string, absent?: string): Flag =>
  flagOf(name, group, { schema: z.string().optional(), help, absent });

export const CONNECTION: FlagTable = {
  url: ownFlag('url', 'Connection:', 'mysql://, mariadb://, postgres:// or pglite:DIR', '$DATABASE_URL'),
  knexfile: ownFlag('knexfile', 'Connection:', 'Connect as this knexfile says', 'one in this folder'),
  env: ownFlag('env', 'Connection:', "The knexfile's environment", '$NODE_ENV, or development'),
};

/** For export and import. */
export const FILE_WORDING = {
  codec: 'The encoding of binary columns in a file of rows, or of a column whose cells are files',
  wrap: { absent: '76 for base64 in a column, else 0' },
  workers: { help: 'Has no effect: the rows of a file go in order, a batch at a time', absent: '' },
};

export const RECODE_WORDING = {
  from: {
    group: 'Codec:',
    help: 'The form that the values have: a codec, a chain of codecs, or a character set',
  },
  to: { group: 'Codec:', help: 'The form that they are to have' },
};

/** A switch that only the command line has. */
export const ownSwitch = (name: string, help: string): Flag =>
  flagOf(name, 'Options:', { schema: z.boolean(), help });

function readValue(flag: string, form: TextForm, text: string): unknown {
  const value = form.read(text);
  if (value !== undefined) return value;
  throw usage(`--${flag} takes ${form.expected}, not ${JSON.stringify(text)}.`);
}

/** The library options for the flags that were given. */
export function optionsFrom(flags: FlagTable, argv: Record<string, unknown>): Record<string, unknown> {
  const entries = Object.entries(flags).flatMap(([name, { option, form, many, type }]) => {
    if (argv[name] === undefined) return [];
    const given = [argv[name]].flat();
    if (!many && given.length > 1) throw usage(`--${name} is given more than once.`);
    if (type === 'string' && given.some((value) => typeof value !== 'string'))
      throw usage(`--${name} needs a value.`);
    const values = given.map((value) => (form ? readValue(name, form, value as string) : value));
    return [[option, many ? values.flat() : values[0]]];
  });
  return Object.fromEntries(entries) as Record<string, unknown>;
}
