import { LONGEST_LINE, type LineField, type Lines } from '../../dialect/bulk.js';
import { columnList, isDated, type Column } from '../../schema.js';
import { and, join, joinedBy, raw, sql, type Sql } from '../../sql.js';
import { roomyColumn } from '../catalog/column-type.js';
import type { PostgresSession } from '../core/session.js';
import { values } from '../core/values.js';

/** The backslash comes first. */
const ESCAPES = [
  String.raw`E'\\', E'\\\\'`,
  String.raw`E'\t', E'\\t'`,
  String.raw`E'\n', E'\\n'`,
  String.raw`E'\r', E'\\r'`,
];

function fieldOf({ column, isRequired }: LineField): Sql {
  const value = values.select(column);
  // A search is refused under some collations.
  const text =
    column.family === 'text'
      ? ESCAPES.reduce((inner, pair) => sql`replace(${inner}, ${raw(pair)})`, sql`${value} COLLATE "C"`)
      : value;
  return isRequired ? text : sql`coalesce(${text}::text, ${raw(String.raw`E'\\N'`)})`;
}

function canBeSpelt({ column, isRequired, needsOrdinaryDate }: LineField): Sql[] {
  const isOrdinary = sql`(${values.select(column)} BETWEEN '1000-01-01' AND '9999-12-31 23:59:59.999999') IS NOT FALSE`;
  return [
    ...(isRequired ? [sql`${column.sql} IS NOT NULL`] : []),
    ...(isDated(column) && needsOrdinaryDate ? [isOrdinary] : []),
  ];
}

function lineOf(fields: LineField[]): Column {
  const texts = fields.filter(({ column }) => column.family === 'text');
  const length = join(
    [raw('0::bigint'), ...texts.map(({ column }) => sql`coalesce(${values.length(column)}, 0)`)],
    ' + ',
  );
  const isSpelt = and(sql`${length} <= ${LONGEST_LINE}`, ...fields.flatMap(canBeSpelt));
  return {
    ...roomyColumn('line', 'text'),
    sql: sql`(CASE WHEN ${isSpelt} THEN ${joinedBy(raw('chr(9)'), fields.map(fieldOf))} || chr(10) END)`,
    leastLength: sql`least(${length}, ${LONGEST_LINE})`,
  };
}

export const lines: Lines = {
  lineOf,
  takesBytesAsHex: true,
  canLoad: (session) => (session as PostgresSession).canCopy,
  load: (session, table, columns, text) =>
    (session as PostgresSession).copyFrom(sql`COPY ${table.sql} (${columnList(columns)}) FROM STDIN`, text),
};
