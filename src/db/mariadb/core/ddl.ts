import { unsupported } from '../../../errors.js';
import type { Ddl } from '../../dialect/dialect.js';
import { DatabaseError, hasServerCode } from '../../failure.js';
import { holdsAnyValue } from '../../reading/keys.js';
import type { Column, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import { columnOfType } from '../catalog/column-type.js';
import { mayAlter } from '../catalog/grants.js';
import { quote, type MariadbServer } from './server.js';
import type { MariadbSession } from './session.js';

const LONGEST = 2 ** 32 - 1;

/** A string literal for DDL, where nothing can be bound. */
export async function literal(session: Session, text: string): Promise<Sql> {
  const [mode = ''] = await session.texts(raw('SELECT @@session.sql_mode'));
  const escaped = mode.includes('NO_BACKSLASH_ESCAPES') ? text : text.replaceAll('\\', '\\\\');
  return raw(`'${escaped.replaceAll("'", "''")}'`);
}

/** The column's type, collation and nullability. */
export function definition(column: Column): Sql {
  const collation = column.collation ? sql` COLLATE ${quote(column.collation)}` : NOTHING;
  return sql`${raw(column.type)}${collation} ${raw(column.nullable ? 'NULL' : 'NOT NULL')}`;
}

/** Makes the server fail rather than block writes, where it has been announced that it will not. */
export function alter(session: Session, table: Table, changes: Sql): Promise<number> {
  return session.run(
    sql`ALTER TABLE ${table.sql} ${changes}${raw(table.rebuildBlocksWrites ? '' : ', LOCK=NONE')}`,
  );
}

export async function lockTables(session: Session, tables: Sql[]): Promise<void> {
  (session as MariadbSession).holdsTableLocks = true;
  await session.run(sql`LOCK TABLES ${join(tables.map((table) => sql`${table} WRITE`))}`);
}

export const rebuildStatement = (table: Table): string => `ALTER TABLE ${table.sql.parts[0]} FORCE`;

/** MySQL's limits on instant changes to a table's columns. */
const INSTANT_LIMITS = [4092, 4157, 4158];
/** Those, and an algorithm or lock that is not possible. */
const COSTS_MORE = [...INSTANT_LIMITS, 1845, 1846];

export const isCostlierThanAsked = (error: unknown): error is DatabaseError =>
  hasServerCode(error, ...COSTS_MORE);

/** Handles the failure of an `alter` that the server could make only by blocking writes. */
export const advisingByHand =
  (table: Table, change: Sql, deed: string) =>
  (error: unknown): never => {
    if (!isCostlierThanAsked(error)) throw error;
    const statement = `ALTER TABLE ${table.sql.parts[0]} ${change.parts[0].trim().replace(/\n */g, '')}`;
    throw unsupported(
      `This server cannot ${deed} while writes go on. Do that at a quiet time, with ${statement}, and run this again.`,
    );
  };

const ER_DUP_FIELDNAME = 1060;

/** The catalogue does not show all that a table has been through, such as a FULLTEXT index that was dropped. */
export async function addAsAnnounced(session: Session, table: Table, addition: Sql): Promise<void> {
  const statement = sql`ALTER TABLE ${table.sql} ${addition}`;
  try {
    await (table.addColumnCost === 'instant'
      ? session.run(sql`${statement}, ALGORITHM=INSTANT`)
      : alter(session, table, addition));
  } catch (error) {
    // No lock keeps another node of a cluster from adding it first. The next attempt finds it there.
    if (hasServerCode(error, ER_DUP_FIELDNAME))
      throw new DatabaseError('busy', error.message, error.serverCode);
    if (!isCostlierThanAsked(error)) throw error;
    const why = INSTANT_LIMITS.includes(Number(error.serverCode))
      ? "The table has reached the server's limit on instant changes."
      : error.message;
    throw unsupported(
      `Adding the column to ${table.name} would cost more than was announced, so it was not added. ${why} Rebuild the table at a quiet time, with ${rebuildStatement(table)}, and run this again.`,
    );
  }
}

export function roomyColumn(name: string, family: 'binary' | 'text'): Column {
  const type = family === 'binary' ? 'longblob' : 'longtext';
  const text = family === 'text' && { charset: 'utf8mb4', collation: 'utf8mb4_bin' };
  return {
    name,
    sql: quote(name),
    type,
    base: type,
    family,
    nullable: true,
    keyable: false,
    maxBytes: LONGEST,
    ...text,
  };
}

export function createDdl(server: MariadbServer): Ddl {
  return {
    roomyColumn,
    columnOfType: (name, type) => columnOfType(server, name, type),
    // DDL goes through the binary log with the rows.
    publications: async () => [],
    fittingType: (family, bytes) =>
      (bytes < 2 ** 16 ? '' : bytes < 2 ** 24 ? 'MEDIUM' : 'LONG') + (family === 'binary' ? 'BLOB' : 'TEXT'),
    missingRight: async (session, table) =>
      (await mayAlter(session, table)) ? undefined : 'the ALTER privilege',
    async addColumn(session, table, column) {
      await addAsAnnounced(session, table, sql`ADD COLUMN ${column.sql} ${definition(column)}`);
    },
    async dropColumnIfEmpty(session, table, column) {
      await lockTables(session, [table.sql]);
      if (await holdsAnyValue(session, table, column)) return false;
      await session.run(sql`ALTER TABLE ${table.sql} DROP COLUMN ${column.sql}`);
      return true;
    },
    async dropColumn(session, table, column) {
      const drop = sql`DROP COLUMN ${column.sql}`;
      await alter(session, table, drop).catch(advisingByHand(table, drop, `drop ${column.name}`));
    },
  };
}
