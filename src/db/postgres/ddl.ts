import { ColcodecError } from '../../errors.js';
import type { Ddl } from '../dialect.js';
import type { Column } from '../schema.js';
import { raw, sql, type Sql } from '../sql.js';
import { oidOf } from './catalog.js';
import { quote } from './server.js';
import { lockTable } from './swap/locks.js';

const MAX_NAME_BYTES = 63;

/** The server would cut a longer name without an error. */
export function newName(name: string): Sql {
  if (Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new ColcodecError(
      'USAGE',
      `The name ${name} is longer than PostgreSQL's ${MAX_NAME_BYTES} bytes. Choose a shorter one.`,
    );
  }
  return quote(name);
}

export const definition = (column: Column): Sql => raw(`${column.type}${column.nullable ? '' : ' NOT NULL'}`);

function roomyColumn(name: string, family: 'binary' | 'text'): Column {
  const type = family === 'binary' ? 'bytea' : 'text';
  const charset = family === 'text' ? 'utf8mb4' : undefined;
  return { name, sql: newName(name), type, base: type, family, charset, nullable: true, keyable: true };
}

export const ddl: Ddl = {
  roomyColumn,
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
};
