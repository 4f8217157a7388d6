import { columnCharset } from '../../../codec/charsets.js';
import type { Values } from '../../dialect/dialect.js';
import { holdsBytes, type Column, type Key } from '../../schema.js';
import { join, NOTHING, raw, sql, type Sql } from '../../sql.js';
import { misordered } from './padded-keys.js';
import { quote, type MariadbServer } from './server.js';

/** A key part holds the bytes that the server sent, one character for each, so no character set can lose any. */
const bytesOf = (part: string): Buffer => Buffer.from(part, 'latin1');

/** Not bound: through a STATEMENT binary log, a bound key that is not UTF-8 fails to find its row on the replica. */
const hexLiteral = (part: string): Sql => raw(`X'${bytesOf(part).toString('hex')}'`);

function integerLiteral(part: string): Sql {
  if (!/^-?\d+$/.test(part)) throw new Error('An integer key holds something else.');
  return raw(part);
}

/** Bound, so that the statement's text stays the same. */
export const integerParameter = (value: number): Sql => sql`CAST(${String(value)} AS SIGNED)`;

function floatText(column: Column): Sql {
  // A FLOAT prints with six digits, and a FLOAT(M,D) with D decimals. As a plain DOUBLE it prints in full.
  const double = sql`${column.sql} + 0e0`;
  // Without a length, the text could be cut: see bytes.ts.
  const textOf = (value: Sql): Sql => sql`CAST(${value} AS CHAR(100) CHARACTER SET utf8mb4)`;
  if (!column.isRoundedAsText) return textOf(double);
  // JSON has every digit, but also a fraction for a whole number. Text that was rounded up past the largest DOUBLE reads as that.
  const isExact = sql`ABS(${double}) < 1e308 AND ${textOf(double)} + 0e0 = ${double}`;
  return sql`IF(${isExact}, ${textOf(double)}, ${textOf(sql`CAST(${double} AS JSON)`)})`;
}

function select(column: Column): Sql {
  switch (column.family) {
    case 'binary':
    case 'text':
      // MariaDB labels a column that has CHECK (json_valid(…)) as JSON, which mysql2 then parses. This drops the label.
      return sql`${column.sql} COLLATE ${quote(column.collation ?? 'binary')}`;
    case 'enum':
    case 'set':
    case 'integer':
      return column.sql;
    case 'decimal':
      return sql`CAST(${column.sql} + 0 AS BINARY)`;
    case 'float':
      return floatText(column);
    case 'bit':
      return sql`LPAD(BIN(${column.sql} + 0), ${column.precision ?? 1}, '0')`;
    case 'other':
      return column.keyable
        ? sql`CAST(${column.sql} AS CHAR CHARACTER SET utf8mb4)`
        : sql`CAST(${column.sql} AS BINARY)`;
    default:
      return sql`CAST(${column.sql} AS CHAR CHARACTER SET utf8mb4)`;
  }
}

/** A constant of the column's own type and collation, so that it compares exactly and uses the index. */
function keyConstant(column: Column, part: string, spell = hexLiteral): Sql {
  switch (column.family) {
    case 'integer':
    case 'enum':
      return integerLiteral(part);
    case 'decimal':
      return sql`CAST(${part} AS DECIMAL(${column.precision ?? 65}, ${column.scale ?? 0}))`;
    case 'binary':
      return spell(part);
    case 'text':
      return sql`CONVERT(${spell(part)} USING ${raw(charsetName(column))}) COLLATE ${quote(column.collation ?? '')}`;
    default:
      return sql`CONVERT(${part} USING latin1)`;
  }
}

/** As `keyConstant`, but bound. Bytes go as hex, which any binary log can spell. */
function keyParameter(column: Column, part: string): Sql {
  if (column.family === 'integer')
    return sql`CAST(${part} AS ${raw(column.unsigned ? 'UNSIGNED' : 'SIGNED')})`;
  return keyConstant(column, part, (bytes) => sql`UNHEX(${bytesOf(bytes).toString('hex')})`);
}

/** MariaDB 10.0 takes `utf8mb3` in some places only, and a later server may mean utf8mb4 by `utf8`. */
function charsetName({ charset = 'binary', collation }: Column): string {
  return collation?.startsWith('utf8_') ? 'utf8' : charset;
}

type Constant = (column: Column, part: string) => Sql;
type Operator = '>' | '>=' | '<' | '<=';

export function equals(key: Column[], value: Key, constant: Constant = keyConstant): Sql {
  return join(
    key.map((column, i) => sql`${column.sql} = ${constant(column, value[i])}`),
    ' AND ',
  );
}

function compareOne(column: Column, operator: Operator, part: string, constant: Constant): Sql {
  if (column.family !== 'enum') return sql`${column.sql} ${raw(operator)} ${constant(column, part)}`;
  // An ENUM sorts by its members' numbers, but the optimizer makes ranges only of equalities. 0 is the error value.
  const all = Array.from({ length: (column.members?.length ?? 0) + 1 }, (_, i) => i);
  const cut = Number(part) + Number(operator === '>' || operator === '<=');
  const matching = operator.startsWith('>') ? all.slice(cut) : all.slice(0, cut);
  return matching.length > 0 ? sql`${column.sql} IN (${join(matching)})` : raw('1 = 0');
}

/** Spelt out, because `(a, b) > (?, ?)` scans the index from its start. */
function compare(key: Column[], operator: Operator, value: Key, constant: Constant = keyConstant): Sql {
  const [first, ...rest] = key;
  if (rest.length === 0) return compareOne(first, operator, value[0], constant);
  const beyond = compareOne(first, operator.startsWith('>') ? '>' : '<', value[0], constant);
  return sql`(${beyond} OR (${equals([first], value, constant)} AND ${compare(rest, operator, value.slice(1), constant)}))`;
}

export function between(key: Column[], first: Key, last: Key): Sql {
  return sql`${compare(key, '>=', first, keyParameter)} AND ${compare(key, '<=', last, keyParameter)}`;
}

function among(key: Column[], keys: Key[]): Sql {
  if (key.length === 1)
    return sql`${key[0].sql} IN (${join(keys.map(([part]) => keyConstant(key[0], part)))})`;
  return sql`(${join(
    keys.map((value) => sql`(${equals(key, value)})`),
    ' OR ',
  )})`;
}

export const values: Values = {
  select,
  length: (column) => sql`LENGTH(${holdsBytes(column) ? column.sql : select(column)})`,

  selectKey: (column) => (column.family === 'enum' ? sql`${column.sql} + 0` : select(column)),
  toKeyPart: (field) => (Buffer.isBuffer(field) ? field.toString('latin1') : String(field)),
  keyPartOf(column, value) {
    if (column.family !== 'enum') return value.toString('latin1');
    return String(
      (column.members ?? []).indexOf(columnCharset(column.charset ?? 'ascii').decode(value) ?? '') + 1,
    );
  },
  valueOf(column, part) {
    if (column.family !== 'enum') return bytesOf(part);
    const member = column.members?.[Number(part) - 1] ?? '';
    return columnCharset(column.charset ?? 'ascii').encode(member) ?? Buffer.from(member);
  },
  showKeyPart(column, part) {
    if (column.family === 'enum') return column.members?.[Number(part) - 1] ?? '';
    if (column.family !== 'binary' && column.family !== 'text') return part;
    const text =
      column.charset === undefined ? undefined : columnCharset(column.charset).decode(bytesOf(part));
    return text ?? `0x${bytesOf(part).toString('hex')}`;
  },
  from: ({ table, index }) =>
    sql`${table.sql} ${index === undefined ? NOTHING : sql`FORCE INDEX (${quote(index)})`}`,
  compare,
  among,
  // Keys of 3,072 bytes still fit a packet of 1 MiB.
  maxKeys: 150,
  lockRows: raw('FOR UPDATE'),
  shareRows: raw('LOCK IN SHARE MODE'),
  isZeroDate: (column) => sql`${column.sql} = '0000-00-00 00:00:00'`,
  now({ family }, snapshotAt) {
    const utc =
      snapshotAt === undefined
        ? 'UTC_TIMESTAMP(6)'
        : `CAST('${new Date(snapshotAt).toISOString().slice(0, -1).replace('T', ' ')}' AS DATETIME(6))`;
    // A copy's session is in UTC.
    return raw(
      family === 'instant'
        ? utc
        : `LEAST(${utc}, COALESCE(CONVERT_TZ(${utc}, '+00:00', @@global.time_zone), ${utc}))`,
    );
  },
  earlier: (column, part, amount) =>
    column.family === 'integer' || column.family === 'decimal'
      ? sql`CAST(${part} AS DECIMAL(65, ${column.scale ?? 0})) - ${amount}`
      : sql`COALESCE(CAST(${part} AS DATETIME(6)) - INTERVAL ${Math.round(amount * 1000)} MICROSECOND, '0000-00-00')`,
};

export const valuesFor = ({ product, valueLimit }: MariadbServer): Values => ({
  ...values,
  maxKeyBytes: valueLimit.bytes,
  misordered: product === 'MariaDB' ? misordered : undefined,
});
