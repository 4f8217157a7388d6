import { hasSeconds, TIME_UNITS, type Column, type Family, type Variant } from '../../schema.js';
import { raw, sql, type Sql } from '../../sql.js';
import { quote } from '../core/server.js';

/** By `pg_type.typname`: the family, and the bits of a number. */
const TYPES: Record<string, [Family, number?]> = {
  bytea: ['binary'],
  text: ['text'],
  varchar: ['text'],
  bpchar: ['text'],
  citext: ['text'],
  int2: ['integer', 16],
  int4: ['integer', 32],
  int8: ['integer', 64],
  numeric: ['decimal'],
  float4: ['float', 32],
  float8: ['float', 64],
  bool: ['boolean'],
  bit: ['bit'],
  date: ['date'],
  timestamp: ['datetime'],
  timestamptz: ['instant'],
  time: ['time'],
  interval: ['interval'],
  uuid: ['uuid'],
  json: ['json'],
  jsonb: ['json'],
};

/** Of the row `a` of pg_attribute. A table or a column that is made again gets another. */
export const SIGNATURE = raw("concat_ws(' ', a.attrelid, a.attnum, a.atttypid, a.atttypmod, a.attcollation)");

/** A relation's columns, with each domain followed down to its base type. */
export function columnsQuery(oid: Sql): Sql {
  return sql`WITH RECURSIVE resolved AS (
      SELECT attnum, atttypid AS type, atttypmod AS typmod, attnotnull AS required
      FROM pg_attribute WHERE attrelid = ${oid} AND attnum > 0 AND NOT attisdropped
      UNION ALL
      SELECT r.attnum, t.typbasetype, t.typtypmod, r.required OR t.typnotnull
      FROM resolved r JOIN pg_type t ON t.oid = r.type AND t.typtype = 'd')
    SELECT a.attname AS name, t.typname, t.typtype, r.required, a.attgenerated AS generated, a.attidentity AS identity,
      ${SIGNATURE} AS signature,
      format_type(r.type, r.typmod) AS type, format_type(r.type, -1) AS base, pg_type_is_visible(t.oid) AS visible,
      (SELECT json_agg(enumlabel ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid IN (t.oid, t.typelem)) AS labels,
      col_description(a.attrelid, a.attnum) AS comment, pg_get_expr(d.adbin, d.adrelid) AS default
    FROM resolved r JOIN pg_type t ON t.oid = r.type AND t.typtype <> 'd'
      JOIN pg_attribute a ON a.attrelid = ${oid} AND a.attnum = r.attnum
      LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
    ORDER BY a.attnum`;
}

function defaultOf(expression: string | undefined, family: Family): Column['default'] {
  if (expression === undefined || expression.startsWith('NULL::')) return undefined;
  const text = /^'((?:[^']|'')*)'::[\w ]+$/.exec(expression)?.[1].replaceAll("''", "'");
  if (text === undefined || family !== 'binary') return text ?? null;
  return Buffer.from(text.replace(/^\\+x/, ''), 'hex').toString();
}

const VARIANTS = new Map<string, Variant>([
  ['oid', 'large-object'],
  ['inet', 'address-with-mask'],
  ['jsonb', 'exact-json'],
  ['interval', 'calendar-interval'],
]);

export function variantOf({
  type,
  base,
}: Pick<Column, 'type' | 'base'>): Pick<Column, 'variant' | 'finestUnit'> {
  return {
    variant: type === 'text[]' ? 'text-array' : VARIANTS.get(base),
    finestUnit: base === 'interval' ? TIME_UNITS.findLast((unit) => type.includes(unit)) : undefined,
  };
}

export function parseColumn(row: Record<string, string>): Column {
  const known = Object.hasOwn(TYPES, row.typname) ? TYPES[row.typname] : undefined;
  const [family, bits] = known ?? [row.typtype === 'e' ? 'enum' : 'other'];
  const [first, second] = (/\((.*)\)/.exec(row.type)?.[1].split(',') ?? []).map(Number) as (
    number | undefined
  )[];
  return {
    name: row.name,
    sql: quote(row.name),
    type: row.type,
    base: row.base,
    family,
    ...variantOf({ type: row.type, base: row.base }),
    nullable: row.required === 'f',
    generated: Boolean(row.generated),
    autoIncrement: Boolean(row.identity),
    insertOnly: row.identity === 'a',
    labels: row.labels === undefined ? undefined : (JSON.parse(row.labels) as string[]),
    charset: ['text', 'enum', 'json'].includes(family) ? 'utf8mb4' : undefined,
    maxChars: family === 'text' ? first : undefined,
    fixed: row.typname === 'bpchar',
    precision: bits ?? (hasSeconds({ family }) ? undefined : first),
    scale: hasSeconds({ family }) ? (first ?? 6) : second,
    normalises: row.typname === 'jsonb',
    // Off the search path, an extension's type would sort by its own rules but compare by those of text.
    keyable: family !== 'float' && family !== 'json' && (family === 'enum' || row.visible === 't'),
    signature: row.signature,
    default: defaultOf(row.default, family),
    comment: row.comment,
  };
}
