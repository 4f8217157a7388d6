/** InnoDB's limits on the size of a row and of a key, for the tables that a copy makes. */
import type { Column } from '../../schema.js';
import type { MariadbServer } from '../core/server.js';

export const KEY_BYTES = 3072;
export const MOST_KEY_PARTS = 16;
/** Half a page of 16 KiB, less a row's header. */
const PAGE_ROW_BYTES = 8000;
/** The server's own limit, in which a BLOB or TEXT counts only as a pointer. */
const DECLARED_ROW_BYTES = 65_000;

/** Older servers make tables in the COMPACT format, which ends a key part at 767 bytes. */
export const keyPartBytes = (server: MariadbServer): number =>
  server.since({ mariadb: '10.2.2', mysql: '5.7.9' }) ? KEY_BYTES : 767;

export const isLob = ({ base }: Column): boolean => /(blob|text|json)$/.test(base);

/** The most that a value takes. */
export function bytesOf({ family, maxBytes, precision = 0, members }: Column): number {
  if (members) return 8;
  if (family === 'decimal') return Math.ceil(precision / 2) + 1;
  if (family === 'integer' || family === 'float') return Math.ceil(precision / 8);
  return maxBytes ?? (family === 'uuid' || family === 'other' ? 16 : 8);
}

/** A value that may pass 255 bytes can move out of the page, and leaves at most 40 bytes there. */
const pageBytes = (column: Column): number =>
  isLob(column) || bytesOf(column) > 255 ? 41 : bytesOf(column) + 1;
const declaredBytes = (column: Column): number => (isLob(column) ? 12 : bytesOf(column) + 2);

/** How each column counts toward a limit that the row is over. Undefined if the row fits. */
export function exceededMeasure(columns: Column[]): ((column: Column) => number) | undefined {
  const total = (measure: (column: Column) => number): number =>
    columns.reduce((sum, column) => sum + measure(column) + 1 / 8, 0);
  if (total(declaredBytes) > DECLARED_ROW_BYTES) return declaredBytes;
  return total(pageBytes) > PAGE_ROW_BYTES ? pageBytes : undefined;
}
