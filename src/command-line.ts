/** Spells the commands that messages and results suggest. The library returns them too, so this is not in `cli/`. */

/** For a POSIX shell. */
function shellQuote(word: string): string {
  return /^[\w./,:@%+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export type Flags = Record<string, string | string[] | boolean | undefined>;

export function commandLine(command: string, flags: Flags): string {
  const words = Object.entries(flags).flatMap(([flag, value]) => {
    if (typeof value === 'boolean' || value === undefined) return value ? [`--${flag}`] : [];
    // A value that starts with a dash would be read as a flag.
    return [value].flat().map((one) => `--${flag}${one.startsWith('-') ? '=' : ' '}${shellQuote(one)}`);
  });
  return ['colcodec', command, ...words].join(' ');
}
