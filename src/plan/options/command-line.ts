/** Spells the commands that messages and results suggest. The library returns them too, so this is not in `cli/`. */
import type { Flags } from '../../ledger/specs.js';
import { OPTIONS, type Option, type OptionName } from './table.js';

/** For a POSIX shell. */
export function shellQuote(word: string): string {
  return /^[\w./,:@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** Options as the library takes them. One that is false or undefined is left out, unless that turns a switch off. */
export type PrintedOptions = { [Name in OptionName]?: unknown };

export const flagName = (name: string, { flag }: Pick<Option, 'flag'>): string =>
  flag ?? name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);

export const isSwitch = ({ schema }: Option): boolean => schema.safeParse(true).success;

export const spellValue = ({ form }: Option, value: unknown): string =>
  form?.spell?.(value as never) ?? String(value);

/** The flags that set these options, in their order. An import's job stores the result, so its form must stay. */
export function flagsFor(options: PrintedOptions): Flags {
  const entries = Object.entries(options).map(([name, value]) => {
    const option: Option = OPTIONS[name as OptionName];
    const flag = flagName(name, option);
    if (isSwitch(option)) return option.isOn ? [`no-${flag}`, value === false] : [flag, value === true];
    if (value === undefined || value === false) return [flag, undefined];
    return [flag, Array.isArray(value) && !option.form ? value : spellValue(option, value)];
  });
  return Object.fromEntries(entries) as Flags;
}

/** `more` are flags that are spelt already. */
export function commandLine(command: string, options: PrintedOptions, more: Flags = {}): string {
  const flags = { ...flagsFor(options), ...more };
  const words = Object.entries(flags).flatMap(([flag, value]) => {
    if (typeof value === 'boolean' || value === undefined) return value ? [`--${flag}`] : [];
    // A value that starts with a dash would be read as a flag.
    return [value].flat().map((one) => `--${flag}${one.startsWith('-') ? '=' : ' '}${shellQuote(one)}`);
  });
  return ['colcodec', command, ...words].join(' ');
}
