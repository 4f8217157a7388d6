/** The types of MariaDB and MySQL as a copy's source, and the types of a table that a copy makes there. */
import type { CopyTypes, Design } from '../../dialect/copying.js';
import type { Server } from '../../dialect/server.js';
import type { Column, Table } from '../../schema.js';
import { sql, type Sql } from '../../sql.js';
import { MAX_INNODB_COLUMNS } from '../catalog/add-column.js';
import { collationSpellings } from '../catalog/column-type.js';
import { variantOf } from '../catalog/columns.js';
import { roomyColumn } from '../core/ddl.js';
import { quote, type MariadbServer } from '../core/server.js';
import { values } from '../core/values.js';
import { bytesOf, exceededMeasure, KEY_BYTES, keyPartBytes, MOST_KEY_PARTS } from './limits.js';

/** Longer text that is in no index becomes LONGTEXT, which leaves the row's room to other columns. */
const VARCHAR_CHARS = 191;
const MOST_NAME_CHARS = 64;

const isSpatial = ({ base }: Column): boolean => /geom|point|linestring|polygon/.test(base);
const typed = (type: string, rest: Partial<Column> = {}): Partial<Column> => ({
  type,
  base: type.split('(')[0],
  ...rest,
});
const longtext = (): Partial<Column> => ({
  ...roomyColumn('', 'text'),
  maxChars: undefined,
  fixed: false,
  normalises: false,
  members: undefined,
  labels: undefined,
});
const varchar = (length: number): Partial<Column> => ({
  ...longtext(),
  ...typed(`varchar(${length})`, { maxChars: length, maxBytes: 4 * length }),
});

function readAs({ name, nullable, generated }: Column, expression: Sql, family: 'binary' | 'text'): Column {
  return { ...roomyColumn(name, family), nullable, generated, sql: expression };
}

function asText(column: Column): Column {
  if (column.family === 'text') return column;
  const text = isSpatial(column)
    ? sql`ST_AsText(${column.sql})`
    : column.family === 'binary' || (column.family === 'other' && !column.keyable)
      ? sql`HEX(${column.sql})`
      : values.select(column);
  return readAs(column, sql`CONVERT(${text} USING utf8mb4)`, 'text');
}

function asPortable(column: Column): Column | undefined {
  if (column.family !== 'other') return undefined;
  // A geometry is stored as its SRID and its well-known binary form, a vector as its floats.
  if (!column.keyable) return readAs(column, values.select(column), 'binary');
  return { ...asText(column), ...typed('varchar(45)', { maxChars: 45, maxBytes: 180 }) };
}

/** `room` is the bytes that the column may take in the key, or undefined if it is not part of that. */
function fromPostgres(column: Column, room?: number, longest = VARCHAR_CHARS): Partial<Column> | undefined {
  const { family, precision, scale, maxChars = Infinity } = column;
  switch (family) {
    case 'binary':
      return room ? typed(`varbinary(${room})`, { maxBytes: room }) : roomyColumn('', 'binary');
    case 'text':
    case 'enum':
    case 'json':
      if (room) return varchar(Math.min(maxChars, Math.floor(room / 4)));
      if (family === 'enum') return varchar(63);
      return maxChars <= longest ? varchar(maxChars) : longtext();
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
  const isKept = (versions: Parameters<MariadbServer['since']>[0]): boolean =>
    origin.product === server.product && server.since(versions);
  if (column.family === 'uuid' && !isKept({ mariadb: '10.7' })) return varchar(36);
  if (column.family === 'json' && !isKept({ mysql: '5.7' })) return longtext();
  if (column.base.startsWith('inet') && !isKept({ mariadb: column.base === 'inet4' ? '10.10' : '10.5' }))
    return undefined;
  if (column.collation === undefined) return {};
  // Releases differ in their collations.
  // The server lists a UCA 14 collation once for all character sets.
  const known = (name: string): boolean =>
    server.collations.has(name) || server.collations.has(name.replace(/^\w+?_(?=uca\d)/, ''));
  const collation = [column.collation, `${column.charset}_bin`].flatMap(collationSpellings).find(known);
  return collation === undefined ? undefined : { collation };
}

function renamed(column: Column, mapped: Partial<Column> | undefined): Column | undefined {
  const { name, nullable } = column;
  return (
    mapped && {
      ...column,
      ...mapped,
      ...variantOf({ ...column, ...mapped }),
      isRoundedAsText: undefined,
      name,
      sql: quote(name),
      nullable,
    }
  );
}

/** Shares the key's bytes among its columns. Those that need less leave the rest to the others. */
function shareKey(server: MariadbServer, key: Column[]): Map<Column, number> {
  const need = (column: Column): number =>
    bytesOf(renamed(column, fromPostgres(column, keyPartBytes(server))) ?? column);
  let left = KEY_BYTES;
  const sorted = key.toSorted((a, b) => need(a) - need(b));
  return new Map(
    sorted.map((column, i) => {
      const room = Math.min(need(column), Math.floor(left / (key.length - i)));
      left -= room;
      return [column, room];
    }),
  );
}

function mapForeign(server: MariadbServer, { columns, key, indexed }: Design): (Column | undefined)[] {
  const rooms = shareKey(
    server,
    columns.filter(({ name }) => key.includes(name)),
  );
  const indexable = Math.floor(keyPartBytes(server) / 4);
  const mapped = columns.map((column) =>
    renamed(
      column,
      fromPostgres(column, rooms.get(column), indexed.includes(column.name) ? indexable : undefined),
    ),
  );
  // While the row is too wide, the VARCHAR that frees the most becomes LONGTEXT, one in an index last.
  const all = mapped.filter((column) => column !== undefined);
  for (let measure = exceededMeasure(all); measure; measure = exceededMeasure(all)) {
    const size = measure;
    const gain = (column: Column): number => size(column) - size({ ...column, ...longtext() });
    const [widest] = all
      .filter((column) => column.base === 'varchar' && !key.includes(column.name) && gain(column) > 0)
      .sort(
        (a, b) => Number(indexed.includes(a.name)) - Number(indexed.includes(b.name)) || gain(b) - gain(a),
      );
    if (!widest) break;
    Object.assign(widest, renamed(widest, longtext()));
  }
  return mapped;
}

function flawOf(server: MariadbServer, table: Table, key: Column[], origin: Server): string | undefined {
  const { product } = server;
  const long = [table, ...table.columns].find(
    ({ name }) => [...name].length > MOST_NAME_CHARS || name.endsWith(' '),
  );
  if (long) return `${product} does not take the name "${long.name}". Rename it with to`;
  // A row that fitted a server of this family may be over the estimate, which errs on the safe side.
  if (
    table.columns.length > MAX_INNODB_COLUMNS ||
    (origin.product === 'PostgreSQL' && exceededMeasure(table.columns))
  )
    return `its ${table.columns.length} columns do not fit a row of ${product}. Leave some out with omit: true`;
  if (key.length > MOST_KEY_PARTS || key.some((column) => bytesOf(column) > keyPartBytes(server)))
    return `its key is too long for an index of ${product} ${server.version}. Choose another key, or mode: replace`;
  return undefined;
}

export function createCopyTypes(server: MariadbServer): CopyTypes {
  return {
    asText,
    asPortable,
    asLargeObject: () => undefined,
    mapColumns: async (_, design) =>
      design.origin.product === 'PostgreSQL'
        ? mapForeign(server, design)
        : design.columns.map((column) => renamed(column, fromOwnKind(server, column, design.origin))),
    flawOf: async (_, table, key, origin) => flawOf(server, table, key, origin),
  };
}
