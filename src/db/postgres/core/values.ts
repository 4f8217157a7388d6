import type { Values } from '../../dialect/dialect.js';
import { columnList, holdsBytes, type Column } from '../../schema.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { typed, unnestKeys } from './arrays.js';

function select(column: Column): Sql {
  switch (column.family) {
    case 'text':
    case 'json':
    case 'other':
      // This drops the spaces that pad a char(n).
      return sql`${column.sql}::text`;
    case 'boolean':
      return sql`${column.sql}::int`;
    case 'float':
      return sql`${column.sql}::float8`;
    case 'instant':
      return sql`(${column.sql} AT TIME ZONE 'UTC')`;
    default:
      return column.sql;
  }
}

const columnRow = (key: Column[]): Sql => sql`(${columnList(key)})`;

/** A key part is the server's own text for the value. A key with an instant is only used in a UTC session. */
export const values: Values = {
  // As text, a value that is not UTF-8 would fail the whole statement.
  select: (column) => (column.unchecked ? sql`convert_to(${select(column)}, 'SQL_ASCII')` : select(column)),
  length: (column) =>
    column.family === 'uuid'
      ? sql`octet_length(${column.sql}::text)`
      : sql`octet_length(${holdsBytes(column) && !column.fixed && column.base !== 'citext' ? column.sql : select(column)})`,

  selectKey(column) {
    if (column.family === 'binary') return sql`${column.sql}::text`;
    return column.family === 'text' || column.family === 'instant' ? select(column) : column.sql;
  },
  toKeyPart: (field) => String(field),
  keyPartOf(column, value) {
    if (column.family === 'boolean') return value.toString() === '1' ? 't' : 'f';
    return column.family === 'binary' ? `\\x${value.toString('hex')}` : value.toString();
  },
  valueOf(column, part) {
    if (column.family === 'boolean') return Buffer.from(part === 't' ? '1' : '0');
    return column.family === 'binary' ? Buffer.from(part.slice('\\x'.length), 'hex') : Buffer.from(part);
  },
  showKeyPart: (column, part) => (column.family === 'binary' ? `0${part.slice(1)}` : part),
  from: ({ table }) => table.sql,
  compare: (key, operator, value) =>
    sql`${columnRow(key)} ${raw(operator)} (${join(key.map((column, i) => typed(column, sql`${value[i]}::text`)))})`,
  among(key, keys) {
    const list = sql`SELECT ${unnestKeys(key, keys)}`;
    return key.length === 1 && !key[0].base.endsWith(']')
      ? sql`${key[0].sql} = ANY (ARRAY(${list}))`
      : sql`${columnRow(key)} IN (${list})`;
  },
  maxKeys: 10_000,
  // This lock lets the application go on inserting rows that refer to these.
  lockRows: raw('FOR NO KEY UPDATE'),
  shareRows: raw('FOR KEY SHARE'),
  now: ({ family }) =>
    raw(
      family === 'instant'
        ? 'now()'
        : "least(now() AT TIME ZONE 'UTC', now() AT TIME ZONE (SELECT reset_val FROM pg_settings WHERE name = 'TimeZone'))",
    ),
  earlier: (column, part, amount) =>
    column.family === 'integer' || column.family === 'decimal'
      ? sql`${typed(column, sql`${part}::text`)} - ${amount}::bigint`
      : sql`${typed(column, sql`${part}::text`)} - ${amount} * interval '1 millisecond'`,
};
