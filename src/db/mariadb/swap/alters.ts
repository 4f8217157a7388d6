/**
 * A swap's changes to its two columns. Changing nullability rebuilds a table, but changing a default does not. So
 * whichever column inserts leave out is NOT NULL DEFAULT '' where it can be, and otherwise nullable for a while.
 */
import { jobConflict } from '../../../errors.js';
import { hasUniqueIndex, type Alters, type SwapParts } from '../../dialect/swapping.js';
import { namesOf, type Column, type Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import {
  addAsAnnounced,
  advisingByHand,
  alter as alterOnline,
  createDdl,
  definition,
  isCostlierThanAsked,
  literal,
  lockTables,
  rebuildStatement,
} from '../core/ddl.js';
import { quote, type MariadbServer } from '../core/server.js';
import { logTable } from './capture.js';
import { viewsUsing } from './dependents.js';
import { dropIndex, retryingOnDuplicate } from './online.js';
import { hasRowVersions, keepsRowVersions, rebuildsBeforeExchange, splitsExchange } from './row-versions.js';
import { isBlob, renamesIndexes } from './twins.js';

export const canHaveDefault = (server: MariadbServer, column: Column): boolean =>
  // No UUID is empty.
  column.family !== 'uuid' && (!isBlob(column) || server.since({ mariadb: '10.2.1', mysql: '8.0.13' }));

const alter = (session: Session, table: Table, change: Sql): Promise<void> =>
  retryingOnDuplicate(alterOnline(session, table, change));

/** The column as the table has it now. */
const present = (table: Table, { name }: Column): Column =>
  table.columns.find((column) => column.name === name) as Column;

export function createAlters(server: MariadbServer): Alters {
  const invisible = server.since({ mariadb: '10.3.3', mysql: '8.0.23' });
  const asOmittedByInserts = (column: Column): Column => ({
    ...column,
    invisible,
    default: column.nullable ? column.default : (column.default ?? ''),
  });
  // MySQL writes a BLOB's default as an expression, and cannot add a column with one while writes go on.
  const inBrackets = (column: Column): boolean => server.product === 'MySQL' && isBlob(column);

  async function fullDefinition(session: Session, column: Column): Promise<Sql> {
    const value = typeof column.default === 'string' ? await literal(session, column.default) : undefined;
    return sql`${definition(column)}
      ${value ? sql`DEFAULT ${inBrackets(column) ? sql`(${value})` : value}` : NOTHING}
      ${raw(column.invisible ? 'INVISIBLE' : '')}
      ${column.comment ? sql`COMMENT ${await literal(session, column.comment)}` : NOTHING}`;
  }

  /** Next to the column, unless that would turn an instant change into a rebuild, or a rebuild into a copy. */
  async function position(session: Session, { target: { table }, column }: SwapParts): Promise<Sql> {
    const later = table.columns.slice(table.columns.findIndex(({ name }) => name === column.name) + 1);
    if (later.some(({ generated }) => generated)) return NOTHING;
    const [setting] = await session.rows(raw("SHOW VARIABLES LIKE 'innodb_instant_alter_column_allowed'"));
    const anywhere =
      server.since({ mariadb: '10.4', mysql: '8.0.29' }) && String(setting?.[1]) !== 'add_last';
    return anywhere || table.addColumnCost !== 'instant' ? sql`AFTER ${column.sql}` : NOTHING;
  }

  const needsNullable = (parts: SwapParts): boolean =>
    parts.column.nullable ||
    hasUniqueIndex(parts) ||
    !canHaveDefault(server, parts.shadow) ||
    inBrackets(parts.shadow);
  const needsLoosening = (column: Column): boolean => !column.nullable && !canHaveDefault(server, column);

  const setNullable: Alters['setNullable'] = async (session, table, column, nullable) => {
    const now = present(table, column);
    if (now.nullable === nullable) return;
    const change = sql`MODIFY ${now.sql} ${await fullDefinition(session, { ...now, nullable })}`;
    await alter(session, table, change).catch(advisingByHand(table, change, `change ${now.name}`));
  };

  return {
    needsNullable,
    needsLoosening,
    setNullable,

    rebuilds: (parts) =>
      needsLoosening(parts.column) ||
      (!parts.column.nullable && needsNullable(parts)) ||
      rebuildsBeforeExchange(server, parts),

    costs(parts) {
      const { target, column, indexes } = parts;
      const rebuilds = [
        needsLoosening(column) && 'before the exchange',
        !column.nullable && needsNullable(parts) && 'after the exchange',
      ].filter(Boolean);
      const writes = target.table.rebuildBlocksWrites ? 'Writes wait' : 'Writes go on';
      return [
        rebuilds.length > 0 &&
          `${column.name} is NOT NULL, so swap complete rebuilds ${target.table.name} ${rebuilds.join(' and ')}. ${writes}, and until it is done the column accepts NULL.`,
        rebuildsBeforeExchange(server, parts) &&
          `${column.name} has a unique index, so on this server swap complete rebuilds ${target.table.name} before the exchange. Writes go on, and it takes room for a second copy of the table.`,
        indexes.length > 0 &&
          !renamesIndexes(server) &&
          `This server cannot rename an index, so swap complete builds each once more after the exchange. Until then it serves under another name, and an index hint that names it fails.`,
      ].filter((cost) => typeof cost === 'string');
    },

    async addShadow(session, parts) {
      const { target, shadow } = parts;
      const column = asOmittedByInserts({
        ...shadow,
        nullable: needsNullable(parts),
        default: undefined,
        comment: undefined,
      });
      const addition = sql`ADD COLUMN ${shadow.sql} ${await fullDefinition(session, column)}`;
      const place = await position(session, parts);
      await retryingOnDuplicate(addAsAnnounced(session, target.table, sql`${addition} ${place}`));
    },

    async dropShadow(session, table, shadow) {
      const views = await viewsUsing(session, table, shadow);
      if (views.length > 0) return views;
      // Dropping the column alone would leave a composite index, perhaps unique, on its other columns.
      for (const index of table.indexes)
        if (index.columns.includes(shadow.name)) await dropIndex(session, table, index, shadow.name);
      await retryingOnDuplicate(createDdl(server).dropColumn(session, table, shadow));
      return [];
    },

    async rebuildForExchange(session, parts, rebuiltWith) {
      const { table } = parts.target;
      if (!rebuildsBeforeExchange(server, parts)) return undefined;
      const columns = namesOf(table.columns);
      if (String(columns) !== String(rebuiltWith) || (await hasRowVersions(server, session, table)))
        await alter(session, table, raw('FORCE'));
      return columns;
    },

    lock: (session, swaps, ledgerTables) =>
      lockTables(session, [swaps[0].target.table.sql, ...swaps.map(logTable), ...ledgerTables]),

    async exchange(session, swaps) {
      const { table } = swaps[0].target;
      const renames: Sql[] = [];
      for (const { column, shadow, names } of swaps) {
        const fresh = { ...shadow, nullable: present(table, shadow).nullable };
        renames.push(
          sql`CHANGE ${column.sql} ${quote(names.old)} ${await fullDefinition(session, asOmittedByInserts(present(table, column)))}`,
          sql`CHANGE ${shadow.sql} ${column.sql} ${await fullDefinition(session, fresh)}`,
        );
      }
      const indexes = swaps.flatMap((parts) => parts.indexes);
      const indexChanges = [
        ...indexes.map(({ name }) => sql`DROP INDEX ${quote(name)}`),
        ...(renamesIndexes(server) ? indexes : []).map(
          ({ name, twin }) => sql`RENAME INDEX ${quote(twin)} TO ${quote(name)}`,
        ),
      ];
      // Naming the algorithm makes the server fail rather than copy the table under the lock.
      const run = async (changes: Sql[], algorithm: string): Promise<void> => {
        if (changes.length > 0)
          await session.run(sql`ALTER TABLE ${table.sql} ${join(changes)}, ALGORITHM=${raw(algorithm)}`);
      };
      const isSplit = swaps.every((parts) => splitsExchange(server, parts));
      const renamedInstantly =
        isSplit &&
        keepsRowVersions(server) &&
        (await run(renames, 'INSTANT').then(
          () => true,
          (error: unknown) => (isCostlierThanAsked(error) ? false : Promise.reject(error)),
        ));
      if (!renamedInstantly) {
        if (!session.onlyRecordsDdl && (await hasRowVersions(server, session, table)))
          throw jobConflict(
            `A column was added to ${table.name} or dropped from it instantly, after which this server would damage the table in the exchange. Nothing was exchanged. Rebuild it with ${rebuildStatement(table)}, and run this again.`,
          );
        const hasNoCopy = server.since({ mariadb: '10.4' });
        await run(isSplit ? renames : [...renames, ...indexChanges], hasNoCopy ? 'NOCOPY' : 'INPLACE');
      }
      // After a crash at this point, the twins serve under their own names until `Twins.rename` has run.
      if (isSplit) await run(indexChanges, 'INPLACE');
    },

    async tighten(session, { target, column }) {
      if (!column.nullable) await setNullable(session, target.table, column, false);
    },
  };
}
