import { fresh, type Allocate } from '../../codec/types.js';
import type { Column, Key } from '../schema.js';
import { join, raw, sql, type Sql } from '../sql.js';

const TYPE_OID = { bytea: 17, text: 25 };

/** For a short ASCII key, a loop beats a call into Node. */
function writeText(out: Buffer, text: string, at: number): number {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return out.write(text, at);
    out[at + i] = code;
  }
  return text.length;
}

/** A one-dimensional array parameter in binary format, which needs no quoting and no hex. */
function arrayOf(type: 'bytea' | 'text', items: readonly (Buffer | string | null)[], allocate = fresh): Sql {
  let size = 20;
  for (const item of items)
    size += 4 + (item === null ? 0 : typeof item === 'string' ? item.length * 3 : item.length);
  const out = allocate(size);
  // Dimensions, "may hold NULL", element type, length, first index.
  let at = [1, 1, TYPE_OID[type], items.length, 1].reduce(
    (offset, word) => out.writeInt32BE(word, offset),
    0,
  );
  for (const item of items) {
    let length = -1;
    if (typeof item === 'string') {
      length = writeText(out, item, at + 4);
    } else if (item !== null) {
      out.set(item, at + 4);
      length = item.length;
    }
    at = out.writeInt32BE(length, at) + Math.max(length, 0);
  }
  return sql`${out.subarray(0, at)}::${raw(type)}[]`;
}

/** Casts text to the column's type, leaving out its length: an explicit cast would cut what an assignment refuses. */
export function typed(column: Column, text: Sql): Sql {
  return sql`${text}::${raw(column.base)}`;
}

/**
 * Select-list items that yield a row for each value. `unnest` streams from there; in FROM, it would first copy
 * every value into a store.
 */
export function unnestValues(columns: Column[], rows: (Buffer | null)[][], allocate: Allocate): Sql[] {
  return columns.map((column, i) =>
    typed(
      column,
      sql`unnest(${arrayOf(
        column.family === 'binary' ? 'bytea' : 'text',
        rows.map((row) => row[i]),
        allocate,
      )})`,
    ),
  );
}

export function unnestKeys(key: Column[], keys: Key[]): Sql {
  return join(
    key.map((column, i) =>
      typed(
        column,
        sql`unnest(${arrayOf(
          'text',
          keys.map((value) => value[i]),
        )})`,
      ),
    ),
  );
}
