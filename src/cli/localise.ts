import type { Flags } from '../ledger/specs.js';
import { commandLine, shellQuote } from '../plan/options/command-line.js';

/** The start of a suggested command that takes connection flags. */
const SUGGESTION =
  /(?<=^ *|: |`)colcodec (?:undo|forget|rejects|status|verify|encode|decode|recode|apply|import|swap \w+)(?= --| PLANFILE|`|$)/g;

/**
 * Adds to each command in a line the connection flags without which it would reach another database. A URL that may
 * hold a password gives way to a word that fails. PLANFILE gives way to the file that this command was given.
 */
export function localiser({ url, knexfile, env, file }: Record<string, unknown>): (line: string) => string {
  const elsewhere =
    typeof url === 'string' && Boolean(process.env.DATABASE_URL) && process.env.DATABASE_URL !== url;
  const flags = { url: elsewhere && (/:.*:.*@|\?/.test(url) ? 'THE_SAME_URL' : url), knexfile, env } as Flags;
  return (line) =>
    line
      .replace(SUGGESTION, (start) => commandLine(start.slice('colcodec '.length), {}, flags))
      .replaceAll(' PLANFILE', (word) => (typeof file === 'string' ? ` ${shellQuote(file)}` : word));
}
