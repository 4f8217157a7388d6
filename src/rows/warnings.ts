/** Gives a problem its place. */
import type { Dialect, KeyedIn } from '../db/dialect/dialect.js';
import type { Column, Key } from '../db/schema.js';
import type { Problem, Warning } from '../events.js';
import { cellId, type Reject } from '../ledger/rejects.js';

/** A whole row has no `column`, and a file's record may lack its `key`. In a table without a key, a row is known by its number. */
export function warningAt(
  place: KeyedIn,
  key: Key | undefined,
  column: string | undefined,
  { code, ...rest }: Problem,
): Warning {
  const shown = key && (place.key.length > 0 ? showKey(place.dialect, place.key, key) : { row: key[0] });
  return { code, table: place.table.name, column, key: shown, ...rest };
}

/** The warning as the ledger keeps it. */
export function rejectAt(place: KeyedIn, key: Key, column: string | undefined, problem: Problem): Reject {
  return { cell: cellId(key, column ?? ''), key, warning: warningAt(place, key, column, problem) };
}

export function showKey({ values }: Dialect, columns: Column[], key: Key): Record<string, string> {
  return Object.fromEntries(columns.map((column, i) => [column.name, values.showKeyPart(column, key[i])]));
}
