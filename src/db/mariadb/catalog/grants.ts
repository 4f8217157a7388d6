/** What the account may do, from SHOW GRANTS: information_schema leaves out what a role gives. */
import { hasServerCode } from '../../failure.js';
import type { Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw } from '../../sql.js';

const NAME = '(\\*|`(?:[^`]|``)*`|"(?:[^"]|"")*"|[^\\s.]+)';
const GRANT = new RegExp(`^GRANT (.+?) ON ${NAME}\\.${NAME} TO `, 's');

const unquoted = (name: string): string =>
  /^["`]/.test(name) ? name.slice(1, -1).replaceAll(name[0].repeat(2), name[0]) : name;

/** A grant on a whole database names it as LIKE would. Case is ignored, since some servers ignore it. */
function isLike(pattern: string, name: string): boolean {
  const source = pattern.replace(/\\?[^]/g, (piece) =>
    piece === '%' ? '.*' : piece === '_' ? '.' : piece.slice(-1).replace(/[$()*+.?[\\\]^{|}]/, '\\$&'),
  );
  return new RegExp(`^${source}$`, 'is').test(name);
}

/** Where the account has any of these privileges. */
async function scopesOf(session: Session, wanted: string[]): Promise<{ schema: string; name: string }[]> {
  const grants = await session.texts(raw('SHOW GRANTS'));
  return grants.flatMap((grant) => {
    const [, privileges = '', schema, name] = GRANT.exec(grant) ?? [];
    const has = privileges.split(/, ?/).some((one) => one === 'ALL PRIVILEGES' || wanted.includes(one));
    return has ? { schema, name } : [];
  });
}

/** Whether the account has any of these for the whole server. */
export async function hasGlobalPrivilege(session: Session, ...privileges: string[]): Promise<boolean> {
  return (await scopesOf(session, privileges)).some(({ schema }) => schema === '*');
}

export async function mayAlter(session: Session, table: Table): Promise<boolean> {
  return (await scopesOf(session, ['ALTER'])).some(({ schema, name }) => {
    if (name === '*') return schema === '*' || isLike(unquoted(schema), table.schema);
    return (
      `${unquoted(schema)}.${unquoted(name)}`.toLowerCase() === `${table.schema}.${table.name}`.toLowerCase()
    );
  });
}

/** No privilege, and no such view. */
const NOT_VISIBLE = [1142, 1227, 1109, 1146];

/** Undefined if the account lacks the privilege to read it, or the server has no such view. */
export function ifVisible<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => {
    if (hasServerCode(error, ...NOT_VISIBLE)) return undefined;
    throw error;
  });
}
