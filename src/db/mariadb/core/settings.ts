/** Reads and sets a session's variables. */
import type { Session } from '../../session.js';
import { raw } from '../../sql.js';

export type Settings = Record<string, string | null>;

export function assign(session: Session, settings: Settings, ...more: string[]): Promise<number> {
  const literal = (value: string | null): string =>
    value === null ? 'NULL' : /^\d+$/.test(value) ? value : `'${value.replaceAll("'", "''")}'`;
  const list = Object.entries(settings).map(([name, value]) => `@@session.${name} = ${literal(value)}`);
  return session.run(raw(`SET ${[...list, ...more].join(', ')}`));
}

export async function current(session: Session, names: string[]): Promise<Settings> {
  const [values] = await session.rows(
    raw(`SELECT ${names.map((name) => `@@session.${name}`).join(', ')} LIMIT 1`),
  );
  return Object.fromEntries(names.map((name, i) => [name, values[i]?.toString() ?? null]));
}
