import { join, type Sql } from './sql.js';

/** Types grouped by what their values mean. `datetime` has no zone; `instant` is a point in time. */
export type Family =
  | 'binary'
  | 'text'
  | 'integer'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'bit'
  | 'date'
  | 'datetime'
  | 'instant'
  | 'time'
  | 'interval'
  | 'enum'
  | 'set'
  | 'uuid'
  | 'json'
  | 'other';

/**
 * How a type departs from the rest of its family. Only a dialect knows types by name.
 * - `year`: an integer of four digits, which the server also reads from one or two.
 * - `large-object`: the number of a value that is stored elsewhere.
 * - `address`: an IP address. One `with-mask` may have a netmask too.
 * - `exact-json`: JSON that is rewritten as it is stored, but keeps every digit of a number.
 * - `calendar-interval`: an interval that has days and months besides a time.
 * - `text-array`: an array of any text.
 */
export type Variant =
  | 'year'
  | 'large-object'
  | 'address'
  | 'address-with-mask'
  | 'exact-json'
  | 'calendar-interval'
  | 'text-array';

export const TIME_UNITS = ['year', 'month', 'day', 'hour', 'minute', 'second'] as const;

export interface Column {
  name: string;
  /** The quoted name. */
  sql: Sql;
  /** The type as it would be declared, with any domain resolved. */
  type: string;
  /** The type without its length or precision. */
  base: string;
  family: Family;
  variant?: Variant;
  /** For an interval that is declared with its fields: it drops whatever is finer than this. */
  finestUnit?: (typeof TIME_UNITS)[number];
  nullable: boolean;
  generated?: boolean;
  autoIncrement?: boolean;
  /** Has ON UPDATE CURRENT_TIMESTAMP. */
  autoUpdated?: boolean;
  /** Left out of `SELECT *`. */
  invisible?: boolean;
  /** The character set in which its values are read and written. */
  charset?: string;
  collation?: string;
  /** What decides the order of its values, beyond `family`, `collation` and `members`. */
  sortedBy?: string;
  /** The server stores any bytes in it, whether or not they are valid in `charset`. */
  unchecked?: boolean;
  maxBytes?: number;
  maxChars?: number;
  /** BINARY(n) pads its values and CHAR(n) trims them. */
  fixed?: boolean;
  /** For an expression that is costly: another, which is at most the length of its value and not far below. */
  leastLength?: Sql;
  /** Digits of a decimal; bits of an integer, a float or a bit string. */
  precision?: number;
  /** Digits after the point, of a decimal or of the seconds. */
  scale?: number;
  unsigned?: boolean;
  /** A float that its server rounds to 22 characters when it casts it to text, as MySQL 8 does. */
  isRoundedAsText?: boolean;
  members?: string[];
  /** The labels of an enum that is a type of its own, or of an array's elements. */
  labels?: string[];
  /** Takes a value in a new row, but no update: GENERATED ALWAYS AS IDENTITY. */
  insertOnly?: boolean;
  /** The server rewrites what is stored, as jsonb does. */
  normalises?: boolean;
  /** Whether its values come back from the server in a form that finds them again exactly. */
  keyable: boolean;
  /** Changes with any ALTER that changes what its bytes mean or how they sort. Only a column of the catalogue has it. */
  signature?: string;
  /** A literal default's text, or `null` for an expression. */
  default?: string | null;
  comment?: string;
}

export interface Index {
  name: string;
  primary: boolean;
  unique: boolean;
  columns: string[];
  /** Covers whole columns of every row, in their own order, so that it can serve a keyset walk. */
  ordered: boolean;
}

export interface TableName {
  schema: string;
  name: string;
}

export const sameTable = (a: TableName, b: TableName): boolean => a.schema === b.schema && a.name === b.name;

export interface Table extends TableName {
  /** The quoted name, with its schema. */
  sql: Sql;
  columns: Column[];
  indexes: Index[];
  estimatedRows: number;
  /** Why its rows cannot be walked, and what to do about it. */
  unreadable?: string;
  /** Why it cannot be written, and what to do about it. */
  unwritable?: string;
  /** The storage engine, if its writes do not commit together with the ledger's. */
  nonTransactional?: string;
  /** Its rows lie in other tables, which need not be of its own kind. */
  hasPartitionTables?: boolean;
  /** What adding a column costs. */
  addColumnCost: 'instant' | 'rebuild' | 'blocking';
  /** Whether writes wait while the server rebuilds it, even if adding a column needs no rebuild. */
  rebuildBlocksWrites?: boolean;
  /** Why the server would refuse to add these columns, and what to do about it. */
  addColumnObstacle?(columns: Column[]): string | undefined;
}

/** Columns that order a table's rows and tell them apart. */
export interface Keyed {
  table: Table;
  key: Column[];
  /** The index that serves that order. */
  index?: string;
}

/** One string for each key column. Only the dialect that made it can read it, and only the server compares it. */
export type Key = string[];

/** The keys above `after`, up to and including `upto`. Null leaves that end open. */
export interface Span {
  after: Key | null;
  upto: Key | null;
}

export const WHOLE_SPAN = { after: null, upto: null } as const;

export interface RowWrite {
  key: Key;
  values: (Buffer | null)[];
}

/** The rows' keys as numbers, if they are single integers, exact as doubles, and ascending. */
export function ascendingNumbers(key: Column[], rows: RowWrite[]): number[] | undefined {
  if (key.length > 1 || key[0].family !== 'integer') return undefined;
  const ids = rows.map((row) => Number(row.key[0]));
  return ids.every((id, i) => Number.isSafeInteger(id) && (i === 0 || id > ids[i - 1])) ? ids : undefined;
}

export function holdsBytes(column: Column): boolean {
  return column.family === 'binary' || column.family === 'text';
}

export function keyId(key: Key): string {
  return key.length === 1 ? key[0] : JSON.stringify(key);
}

export const isAddress = ({ variant }: Column): boolean =>
  variant === 'address' || variant === 'address-with-mask';

export const isDated = ({ family }: Column): boolean => ['date', 'datetime', 'instant'].includes(family);

export const hasSeconds = ({ family }: Pick<Column, 'family'>): boolean =>
  ['datetime', 'instant', 'time', 'interval'].includes(family);

/** An integer that arithmetic and comparisons take at its face value. */
export const isPlainInteger = ({ family, variant }: Column): boolean =>
  family === 'integer' && variant !== 'year';

export const namesOf = (items: { name: string }[]): string[] => items.map(({ name }) => name);

/** One side of a foreign key. */
export interface KeyEnd {
  /** For a partition, the table that it is part of. */
  table: TableName;
  /** The quoted name of the table or partition itself. */
  sql: Sql;
  columns: string[];
}

export interface ForeignKey {
  name: string;
  child: KeyEnd;
  parent: KeyEnd;
}

/** The columns' quoted names, with commas between. */
export const columnList = (columns: Column[]): Sql => join(columns.map((column) => column.sql));

/** Whether an insert must give it a value. */
export const needsValue = (column: Column): boolean =>
  !column.nullable && column.default === undefined && !column.autoIncrement && !column.generated;
