import type { Column, Key } from '../schema.js';
import { join, raw, sql, type Sql } from '../sql.js';

const TYPE_OID = { bytea: 17, text: 25 };

/** A one-dimensional array parameter in binary format, which needs no quoting and no hex. */
export function arrayOf(type: 'bytea' | 'text', items: readonly (Buffer | string | null)[]): Sql {
  let size = 20;
  for (const item of items)
    size += 4 + (item === null ? 0 : typeof item === 'string' ? item.length * 3 : item.length);
  const out = Buffer.allocUnsafe(size);
  // Dimensions, "may hold NULL", element type, length, first index.
  let at = [1, 1, TYPE_OID[type], items.length, 1].reduce(
    (offset, word) => out.writeInt32BE(word, offset),
    0,
  );
  for (const item of items) {
    let length = -1;
    if (typeof item === 'string') {
      length = out.write(item, at + 4);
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

/** Keys as arguments of `unnest`, with the names of its columns and a row of them in the key's types. */
export function keyArrays(key: Column[], keys: Key[]): { arrays: Sql[]; names: Sql[]; row: Sql } {
  const names = key.map((_, i) => raw(`k${i}`));
  return {
    arrays: key.map((_, i) =>
      arrayOf(
        'text',
        keys.map((value) => value[i]),
      ),
    ),
    names,
    row: join(key.map((column, i) => typed(column, sql`colcodec_rows.${names[i]}`))),
  };
}
