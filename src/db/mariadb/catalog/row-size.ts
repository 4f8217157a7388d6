/** The two limits on the size of a table's rows. Sizes err on the low side, so that no table that fits is refused. */
import type { Column } from '../../schema.js';
import type { MariadbServer } from '../core/server.js';

const MAX_ROW_BYTES = 65_535;
/** A record's header, and InnoDB's own two columns. */
const RECORD_OVERHEAD = 5 + 13;
/** What stays in the page of a long value: a pointer, and in the older formats 768 bytes too. MySQL counts two pointers. */
const IN_PAGE = { Dynamic: 21, Compact: 790, Redundant: 790 } as Record<string, number | undefined>;
const IN_MYSQL_PAGE: typeof IN_PAGE = { ...IN_PAGE, Dynamic: 41 };

const FIXED_BYTES: Record<string, number> = {
  ...{ tinyint: 1, smallint: 2, mediumint: 3, int: 4, bigint: 8, float: 4, double: 8 },
  ...{ date: 3, time: 3, timestamp: 4, datetime: 5, uuid: 16, inet6: 16 },
};
const LONG_BYTES: Record<string, number> = { tiny: 9, '': 10, medium: 11, long: 12 };

/** Undefined for a type whose values lie within the row. */
const pointerBytes = ({ base }: Column): number | undefined =>
  base === 'json' ? LONG_BYTES.long : /blob$|text$/.test(base) ? LONG_BYTES[base.slice(0, -4)] : undefined;

function ownBytes({ base, family, maxBytes = 0, precision = 0, fixed }: Column): number {
  if (family === 'text' || family === 'binary') return maxBytes + (fixed ? 0 : maxBytes > 255 ? 2 : 1);
  return family === 'decimal' ? Math.ceil((precision * 4) / 9) : (FIXED_BYTES[base] ?? 1);
}

const total = (columns: Column[], bytesOf: (column: Column) => number): number =>
  columns.reduce(
    (sum, column) => sum + bytesOf(column),
    Math.ceil(columns.filter(({ nullable }) => nullable).length / 8),
  );

export function rowSizeObstacle(columns: Column[]): string | undefined {
  if (total(columns, (column) => pointerBytes(column) ?? ownBytes(column)) <= MAX_ROW_BYTES) return undefined;
  return `its rows would be over ${MAX_ROW_BYTES} bytes. Change a long VARCHAR to TEXT, or convert in place`;
}

/** `table` is its row of information_schema.TABLES. */
export function pageSizeObstacle(
  server: MariadbServer,
  table: Record<string, string>,
  columns: Column[],
): string | undefined {
  const isMysql = server.product === 'MySQL';
  const longBytes = (isMysql ? IN_MYSQL_PAGE : IN_PAGE)[table.ROW_FORMAT];
  if (table.ENGINE !== 'InnoDB' || server.variables.get('innodb_strict_mode') !== 'ON' || !longBytes)
    return undefined;
  const inPage = (column: Column): number =>
    pointerBytes(column) !== undefined
      ? longBytes
      : isMysql || ownBytes(column) > 256
        ? Math.min(ownBytes(column), longBytes)
        : ownBytes(column);
  // Two records must fit a page.
  const limit = Math.min(Number(server.variables.get('innodb_page_size')) / 2 - 66, 16_383);
  const stored = columns.filter(({ generated }) => !generated);
  if (RECORD_OVERHEAD + total(stored, inPage) < limit) return undefined;
  const advice =
    table.ROW_FORMAT === 'Dynamic'
      ? 'Change some VARCHAR columns to TEXT'
      : 'Change it to ROW_FORMAT=DYNAMIC';
  return `its rows would be over InnoDB's ${limit} bytes. ${advice}, or convert in place`;
}
