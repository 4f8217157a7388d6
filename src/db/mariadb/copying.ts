import type { Copying } from '../copying.js';
import type { Server } from '../dialect.js';
import type { Column } from '../schema.js';
import { join, raw, sql, type Sql } from '../sql.js';
import { definition, roomyColumn } from './ddl.js';
import { quote, type MariadbServer } from './server.js';

/** MariaDB 10.0 ends a key part at 767 bytes, which is 191 characters of utf8mb4. */
const KEY_BYTES = 767;
const KEY_CHARS = 191;

function fromPostgres(column: Column, role: 'key' | 'value'): Partial<Column> | undefined {
  const { family, precision, scale, maxChars } = column;
  const typed = (type: string, rest: Partial<Column> = {}): Partial<Column> => ({
    type,
    base: type.split('(')[0],
    ...rest,
  });
  const text = { ...roomyColumn(column.name, 'text'), fixed: false, normalises: false, members: undefined };
  const varchar = (length: number): Partial<Column> => ({
    ...text,
    ...typed(`varchar(${length})`),
    maxChars: length,
  });
  switch (family) {
    case 'binary':
      return role === 'key'
        ? typed(`varbinary(${KEY_BYTES})`, { maxBytes: KEY_BYTES })
        : roomyColumn(column.name, 'binary');
    case 'text':
    case 'enum':
    case 'json':
      if (maxChars !== undefined && maxChars <= KEY_CHARS) return varchar(maxChars);
      return role === 'key' ? varchar(KEY_CHARS) : text;
    case 'uuid':
      return varchar(36);
    case 'integer':
      return typed(precision === 16 ? 'smallint' : precision === 32 ? 'int' : 'bigint');
    case 'boolean':
      return typed('tinyint(1)', { family: 'integer', precision: 8 });
    case 'decimal': {
      const fits =
        precision !== undefined &&
        scale !== undefined &&
        precision <= 65 &&
        scale >= 0 &&
        scale <= Math.min(precision, 30);
      return fits
        ? typed(`decimal(${precision},${scale})`)
        : typed('decimal(65,30)', { precision: 65, scale: 30 });
    }
    case 'float':
      return typed(precision === 32 ? 'float' : 'double');
    case 'bit':
      return precision !== undefined && precision <= 64 ? typed(`bit(${precision})`) : undefined;
    case 'date':
      return typed('date');
    case 'datetime':
    case 'instant':
      // TIMESTAMP ends in 2038.
      return typed('datetime(6)', { family: 'datetime', scale: 6 });
    case 'time':
      return typed('time(6)', { family: 'interval', scale: 6 });
    default:
      return undefined;
  }
}

function fromOwnKind(server: MariadbServer, column: Column, origin: Server): Partial<Column> | undefined {
  const sameProduct = origin.product === server.product;
  if (column.family === 'uuid' && !(sameProduct && server.since({ mariadb: '10.7', mysql: '99' })))
    return fromPostgres(column, 'key');
  if (column.family === 'json' && !sameProduct) return fromPostgres(column, 'value');
  if (column.collation === undefined) return {};
  // Releases differ in their collations, and in what they call utf8mb3.
  const spellings = (name: string): string[] => [
    name,
    name.replace(/^utf8mb3_/, 'utf8_'),
    name.replace(/^utf8_/, 'utf8mb3_'),
  ];
  const choices = [...spellings(column.collation), ...spellings(`${column.charset}_bin`)];
  const collation = choices.find((name) => server.collations.has(name));
  return collation === undefined ? undefined : { collation };
}

export function createCopying(server: MariadbServer): Copying {
  return {
    mapColumn(column, origin, role) {
      const mapped =
        origin.product === 'PostgreSQL' ? fromPostgres(column, role) : fromOwnKind(server, column, origin);
      return (
        mapped && {
          ...column,
          ...mapped,
          name: column.name,
          sql: quote(column.name),
          nullable: column.nullable,
        }
      );
    },
    async createTable(session, table, key) {
      // Without a default of its own, a NOT NULL TIMESTAMP would be set to the current time by every update.
      const steady = (column: Column): Sql =>
        raw(column.family === 'instant' && !column.nullable ? " DEFAULT '1970-01-01 00:00:01'" : '');
      const columns = table.columns.map(
        (column) => sql`${column.sql} ${definition(column)}${steady(column)}`,
      );
      await session.run(
        sql`CREATE TABLE ${table.sql} (${join(columns)}, PRIMARY KEY (${join(key.map((column) => column.sql))})) ENGINE=InnoDB`,
      );
    },
  };
}
