import type { Ddl } from '../../dialect/dialect.js';
import { holdsAnyValue } from '../../reading/keys.js';
import type { Column } from '../../schema.js';
import type { Session } from '../../session.js';
import { raw, sql, type Sql } from '../../sql.js';
import { columnOfType, roomyColumn } from '../catalog/column-type.js';
import { oidOf } from '../catalog/conditions.js';
import { publications } from '../catalog/publications.js';
import { lockTable } from './locks.js';
import { labelOf } from './transaction.js';

export const definition = (column: Column): Sql => raw(`${column.type}${column.nullable ? '' : ' NOT NULL'}`);

/** For VACUUM and for CONCURRENTLY, which cannot run in a transaction. */
export async function outsideTransaction(session: Session, statement: Sql): Promise<void> {
  await session.run(raw('COMMIT'));
  const label = raw(session.id ? labelOf(session.id) : '');
  await session.run(sql`${label} ${statement}`).finally(() => session.run(raw('BEGIN')));
}

export const ddl: Ddl = {
  roomyColumn,
  columnOfType,
  publications,
  fittingType: (family) => (family === 'binary' ? 'bytea' : 'text'),
  async missingRight(session, table) {
    const [owner] = await session.texts(
      sql`SELECT relowner::regrole::text FROM pg_class WHERE oid = ${oidOf(table)} AND NOT pg_has_role(relowner, 'USAGE')`,
    );
    return owner && `the rights of its owner, ${owner}`;
  },
  async addColumn(session, table, column) {
    await lockTable(session, table);
    await session.run(sql`ALTER TABLE ${table.sql} ADD COLUMN ${column.sql} ${definition(column)}`);
  },
  async dropColumn(session, table, column) {
    await lockTable(session, table);
    await session.run(sql`ALTER TABLE ${table.sql} DROP COLUMN ${column.sql}`);
  },
  async dropColumnIfEmpty(session, table, column) {
    await lockTable(session, table);
    if (await holdsAnyValue(session, table, column)) return false;
    await ddl.dropColumn(session, table, column);
    return true;
  },
};
