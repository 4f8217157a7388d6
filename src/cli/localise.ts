import type { Flags } from '../ledger/specs.js';
import { commandLine } from '../plan/options/command-line.js';

/** The start of a suggested command that takes connection flags. */
const SUGGESTION =
  /(?<=^ *|: |`)colcodec (?:undo|forget|rejects|status|verify|encode|decode|import|swap \w+)(?= --|`|$)/g;

/**
 * Adds to each command in a line the connection flags without which it would reach another database. A URL that may
 * hold a password gives way to a word that fails.
 */
export function localiser({ url, knexfile, env }: Record<string, unknown>): (line: string) => string {
  const elsewhere =
    typeof url === 'string' && Boolean(process.env.DATABASE_URL) && process.env.DATABASE_URL !== url;
  const flags = { url: elsewhere && (/:.*:.*@|\?/.test(url) ? 'THE_SAME_URL' : url), knexfile, env } as Flags;
  return (line) =>
    line.replace(SUGGESTION, (start) => commandLine(start.slice('colcodec '.length), {}, flags));
}
