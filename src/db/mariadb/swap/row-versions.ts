/**
 * From 8.0.29, MySQL adds and drops columns instantly by keeping several versions of a table's rows. An INPLACE ALTER
 * that renames a column and changes an index loses where those versions keep each column. The table reads right until
 * its definition is next loaded, and is corrupt from then on. A rebuild leaves one version, and so ends the risk.
 *
 * A replica repeats the ALTER, and may be a later release or have other versions of its rows than this server. So the
 * exchange takes the same care on every MySQL.
 */
import { hasUniqueIndex, type Damage, type SwapParts } from '../../dialect/swapping.js';
import type { Table, TableName } from '../../schema.js';
import type { Records, Session } from '../../session.js';
import { raw } from '../../sql.js';
import { hasGlobalPrivilege } from '../catalog/grants.js';
import { rebuildStatement } from '../core/ddl.js';
import type { MariadbServer } from '../core/server.js';

export const keepsRowVersions = (server: MariadbServer): boolean => server.since({ mysql: '8.0.29' });

/**
 * From 8.0.12, MySQL shows which columns it has added instantly. Until 8.0.29 the ALTER does no harm on the server
 * itself, but a replica of a later release has the same history, and is corrupted by the primary's next ALTER.
 */
export const showsDamage = (server: MariadbServer): boolean =>
  keepsRowVersions(server) || (server.hasBinaryLog && server.since({ mysql: '8.0.12' }));

/** After a crash between two statements, a unique index would still be on the old column, and turn down valid writes. */
export const splitsExchange = (server: MariadbServer, parts: SwapParts): boolean =>
  server.product === 'MySQL' && !hasUniqueIndex(parts);

/** A table that cannot take a column instantly gets no row versions, here or on a replica. A server before 8.0.12 does not show that. */
export const rebuildsBeforeExchange = (server: MariadbServer, parts: SwapParts): boolean =>
  server.product === 'MySQL' &&
  !splitsExchange(server, parts) &&
  (parts.target.table.addColumnCost === 'instant' || !server.since({ mysql: '8.0.12' }));

/**
 * InnoDB writes any other character as `@` and four hex digits, or for many letters as `@` and two characters. It adds
 * `@@@` to a name that Windows reserves, such as `aux`.
 */
const innodbPattern = (name: string): string =>
  `${name.replace(/\W/g, (char) => `@(${char.charCodeAt(0).toString(16).padStart(4, '0')}|..)`)}(@@@)?`;

/** The columns of the table or its partitions, if it has several versions of its rows. It takes the PROCESS privilege. */
async function versionedColumns(
  server: MariadbServer,
  session: Session,
  { schema, name }: TableName,
): Promise<Records> {
  const pattern = new RegExp(`^${innodbPattern(schema)}/${innodbPattern(name)}(#p#.*)?$`, 'i');
  const tables = await session.records(
    raw(`SELECT NAME AS name, TABLE_ID AS id FROM information_schema.INNODB_TABLES
      WHERE INSTANT_COLS > 0 ${keepsRowVersions(server) ? 'OR TOTAL_ROW_VERSIONS > 0' : ''}`),
  );
  const ids = tables.filter((table) => pattern.test(table.name)).map(({ id }) => id);
  if (ids.length === 0) return [];
  return session.records(
    raw(`SELECT NAME AS name, HAS_DEFAULT AS addedInstantly FROM information_schema.INNODB_COLUMNS
      WHERE TABLE_ID IN (${ids.join()})`),
  );
}

export const hasRowVersions = async (
  server: MariadbServer,
  session: Session,
  table: TableName,
): Promise<boolean> =>
  keepsRowVersions(server) && (await versionedColumns(server, session, table)).length > 0;

/** The swapped column was added instantly, and counts as such until the table is rebuilt. */
export async function damageFromExchange(
  server: MariadbServer,
  session: Session,
  table: Table,
  swapped: string,
): Promise<Damage | undefined> {
  const remedy = rebuildStatement(table);
  if (!(await hasGlobalPrivilege(session, 'PROCESS'))) return { remedy, hiddenWithout: 'PROCESS' };
  const columns = await versionedColumns(server, session, table);
  const own = columns.filter(({ name }) => name.toLowerCase() === swapped.toLowerCase());
  // If it has been renamed, it can be any of them.
  const suspects = own.length > 0 ? own : columns;
  return suspects.some(({ addedInstantly }) => addedInstantly === '1') ? { remedy } : undefined;
}
