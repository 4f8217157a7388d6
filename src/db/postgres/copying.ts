import type { Copying } from '../copying.js';
import type { Column } from '../schema.js';
import { join, sql } from '../sql.js';
import { definition, newName } from './ddl.js';
import { quote } from './server.js';

function fromMariadb(column: Column): Partial<Column> | undefined {
  const { family, precision = 0, scale, maxChars } = column;
  const typed = (type: string, base = type.split('(')[0]): Partial<Column> => ({ type, base });
  switch (family) {
    case 'binary':
      return typed('bytea');
    case 'text':
    case 'enum':
    case 'set':
      return {
        ...typed(maxChars ? `character varying(${maxChars})` : 'text'),
        family: 'text',
        charset: 'utf8mb4',
      };
    case 'integer': {
      const needed = precision + (column.unsigned ? 1 : 0);
      if (needed > 64) return { ...typed('numeric(20,0)'), family: 'decimal', precision: 20, scale: 0 };
      const [type, bits] = needed <= 16 ? ['smallint', 16] : needed <= 32 ? ['integer', 32] : ['bigint', 64];
      return { ...typed(type), precision: bits };
    }
    case 'decimal':
      return typed(`numeric(${precision},${scale})`);
    case 'float':
      return { ...typed(precision === 32 ? 'real' : 'double precision'), scale: undefined };
    case 'bit':
      return typed(`bit(${precision})`, '"bit"');
    case 'datetime':
      return { ...typed('timestamp'), scale: 6 };
    case 'instant':
      return { ...typed('timestamptz'), scale: 6 };
    case 'interval':
      return { ...typed('interval'), scale: 6 };
    case 'date':
    case 'uuid':
    case 'json':
      return typed(family);
    default:
      return undefined;
  }
}

const BUILT_IN =
  /^(inet|cidr|macaddr8?|xml|tsvector|money|bit varying|time with time zone|\w+range|point|line|lseg|box|path|polygon|circle|(smallint|integer|bigint|numeric|real|double precision|boolean|text|character varying|bytea|uuid|date|jsonb?|timestamp with(out)? time zone)\[\])$/;

function fromOwnKind(column: Column): Partial<Column> | undefined {
  // The target may lack a user-defined type or an extension.
  if (column.family === 'enum' || column.base === 'citext')
    return { type: 'text', base: 'text', family: 'text' };
  return column.family !== 'other' || BUILT_IN.test(column.base) ? {} : undefined;
}

export const copying: Copying = {
  mapColumn(column, origin) {
    const own = origin.product === 'PostgreSQL';
    const mapped = own ? fromOwnKind(column) : fromMariadb(column);
    const reset = !own && {
      maxBytes: undefined,
      fixed: false,
      members: undefined,
      unsigned: false,
      normalises: false,
    };
    return mapped && { ...column, ...reset, ...mapped, sql: newName(column.name) };
  },
  async createTable(session, table, key) {
    const columns = table.columns.map((column) => sql`${column.sql} ${definition(column)}`);
    await session.run(
      sql`CREATE TABLE ${quote(table.schema)}.${newName(table.name)} (${join(columns)}, PRIMARY KEY (${join(key.map((column) => column.sql))}))`,
    );
  },
};
