/** Reads and sets a session's variables. */
import type { Session, SessionId } from '../../session.js';
import { raw } from '../../sql.js';
import { allOf } from '../../statement-queue.js';

export type Settings = Record<string, string | null>;

export function assign(session: Session, settings: Settings, ...more: string[]): Promise<number> {
  const literal = (value: string | null): string =>
    value === null ? 'NULL' : /^\d+$/.test(value) ? value : `'${value.replaceAll("'", "''")}'`;
  const list = Object.entries(settings).map(([name, value]) => `@@session.${name} = ${literal(value)}`);
  return session.run(raw(`SET ${[...list, ...more].join(', ')}`));
}

/** The upper bits of UUID_SHORT() are the server's id and the second in which it started. */
export const SERVER_START = "CONCAT_WS(' ', @@hostname, @@port, UUID_SHORT() >> 24)";

/** `onAnswer` hears which session of which server has answered. */
export async function current(
  session: Session,
  names: string[],
  onAnswer?: (id: SessionId) => void,
): Promise<Settings> {
  const [[server, connection, ...values]] = await session.rows(
    raw(
      `SELECT ${SERVER_START}, CONNECTION_ID(), ${names.map((name) => `@@session.${name}`).join(', ')} LIMIT 1`,
    ),
  );
  onAnswer?.({ server: String(server), name: String(connection) });
  return Object.fromEntries(names.map((name, i) => [name, values[i]?.toString() ?? null]));
}

/** Runs the statement that `send` issues under these settings, and then puts them back. */
export async function withSettings<T>(
  session: Session,
  settings: Settings,
  send: () => Promise<T>,
): Promise<T> {
  const before = current(session, Object.keys(settings));
  try {
    return (await allOf([before, assign(session, settings), send()]))[2];
  } finally {
    await assign(session, await before);
  }
}
