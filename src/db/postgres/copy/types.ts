/** PostgreSQL's types as a copy's source, and the types of a table that a copy makes there. */
import type { CopyTypes, Design, Read } from '../../dialect/copying.js';
import type { Column, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { sql, type Sql } from '../../sql.js';
import { MAX_COLUMNS, SYSTEM_COLUMNS } from '../catalog/catalog.js';
import { newName } from '../catalog/column-type.js';
import { variantOf } from '../catalog/columns.js';

/** Types whose text says all that there is to a value. An extension's may come with its schema. */
const COMMON =
  /\[\]$|range$|^(inet|cidr|macaddr8?|xml|tsvector|tsquery|jsonpath|pg_lsn|name|"char"|bit varying|"bit"|interval|time with time zone|point|line|lseg|box|path|polygon|circle)$|(^|\.)(hstore|ltree|geometry|geography|vector)$/;
/** The longest text of those that have one. */
const TEXT_LENGTHS: Record<string, number> = { inet: 49, cidr: 49, macaddr: 17, macaddr8: 23, interval: 80 };

function readAs({ name, nullable, generated }: Column, expression: Sql, type: Partial<Column>): Column {
  const base = type.base ?? 'text';
  return {
    name,
    nullable,
    generated,
    sql: expression,
    type: base,
    base,
    family: 'text',
    keyable: true,
    ...type,
  };
}

function asText(column: Column): Column {
  if (column.family === 'text') return column;
  return readAs(column, sql`(${column.sql}::text)`, {
    charset: 'utf8mb4',
    maxChars: TEXT_LENGTHS[column.base],
  });
}

function asPortable(column: Column): Column | undefined {
  if (column.base !== 'money') return COMMON.test(column.base) ? asText(column) : undefined;
  // Its own text depends on the locale.
  const decimal = {
    type: 'numeric(21,2)',
    base: 'numeric',
    family: 'decimal',
    precision: 21,
    scale: 2,
  } as const;
  return readAs(column, sql`(${column.sql}::numeric)`, decimal);
}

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
      return column.base.startsWith('inet') ? typed('inet') : undefined;
  }
}

async function fromOwnKind(read: Read, column: Column): Promise<Partial<Column> | undefined> {
  // The target may lack a user-defined type or an extension.
  const plain = { labels: undefined, keyable: true };
  if (column.family === 'enum' || column.base === 'citext')
    return { ...plain, type: 'text', base: 'text', family: 'text' };
  if (column.labels) return { ...plain, type: 'text[]', base: 'text[]' };
  if (column.family !== 'other') return {};
  // to_regtype fails on a schema that the account may not use.
  const [visible] = await read((session) =>
    session.texts(
      sql`SELECT pg_type_is_visible(oid) FROM pg_type WHERE format_type(oid, -1) = ${column.base}`,
    ),
  );
  return visible === undefined || column.base.startsWith('reg') ? undefined : { keyable: visible === 't' };
}

async function mapColumns(read: Read, { columns, origin }: Design): Promise<(Column | undefined)[]> {
  const own = origin.product === 'PostgreSQL';
  const reset = !own && {
    maxBytes: undefined,
    collation: undefined,
    fixed: false,
    members: undefined,
    unsigned: false,
    normalises: false,
  };
  const all = [];
  for (const column of columns) {
    const mapped = own ? await fromOwnKind(read, column) : fromMariadb(column);
    all.push(
      mapped && {
        ...column,
        ...reset,
        ...mapped,
        ...variantOf({ ...column, ...mapped }),
        sql: newName(column.name),
      },
    );
  }
  return all;
}

async function flawOf(session: Session, table: Table): Promise<string | undefined> {
  newName(table.name);
  newName(table.schema);
  const reserved = table.columns.find(({ name }) => SYSTEM_COLUMNS.includes(name));
  if (reserved) return `PostgreSQL keeps the column name ${reserved.name} for itself. Rename it with to`;
  if (table.columns.length > MAX_COLUMNS)
    return `PostgreSQL takes at most ${MAX_COLUMNS} columns. Leave some out with omit: true`;
  const [allowed] = await session.texts(
    sql`SELECT coalesce((SELECT has_schema_privilege(oid, 'CREATE') FROM pg_namespace WHERE nspname = ${table.schema}),
      has_database_privilege(current_database(), 'CREATE'))`,
  );
  return allowed === 't'
    ? undefined
    : `this account may not make tables in the schema ${table.schema}. Make the schema if it is missing, and grant CREATE on it`;
}

export const copyTypes: CopyTypes = {
  asText,
  asPortable,
  asLargeObject: (column) =>
    column.variant === 'large-object'
      ? readAs(column, sql`lo_get(NULLIF(${column.sql}, 0))`, {
          base: 'bytea',
          family: 'binary',
          nullable: true,
        })
      : undefined,
  mapColumns,
  flawOf,
};
