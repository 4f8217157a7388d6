import { joined, type Allocate } from '../../../codec/memory.js';
import type { Column, Key } from '../../schema.js';
import { join, raw, sql, type Sql } from '../../sql.js';

const TYPE_OID = { int4: 23, text: 25 };
const ARRAY_HEADER = 20;

/** A one-dimensional array in binary format, which needs no quoting. Each item is to follow as a length and bytes. */
function beginArray(out: Buffer, type: keyof typeof TYPE_OID, count: number): void {
  // Dimensions, "holds NULL", element type, length, first index.
  [1, 0, TYPE_OID[type], count, 1].forEach((word, i) => out.writeInt32BE(word, 4 * i));
}

/** For a short ASCII key, a loop beats a call into Node. */
function writeText(out: Buffer, text: string, at: number): number {
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return out.write(text, at);
    out[at + i] = code;
  }
  return text.length;
}

function textArray(items: string[]): Sql {
  const out = Buffer.allocUnsafe(items.reduce((size, { length }) => size + 4 + 3 * length, ARRAY_HEADER));
  beginArray(out, 'text', items.length);
  let at = ARRAY_HEADER;
  for (const item of items) {
    const length = writeText(out, item, at + 4);
    at = out.writeInt32BE(length, at) + length;
  }
  return sql`${out.subarray(0, at)}::text[]`;
}

function intArray(items: Int32Array, allocate: Allocate): Sql {
  const out = allocate(ARRAY_HEADER + 8 * items.length);
  beginArray(out, 'int4', items.length);
  const view = new DataView(out.buffer, out.byteOffset + ARRAY_HEADER, 8 * items.length);
  for (let i = 0; i < items.length; i++) {
    view.setInt32(8 * i, 4);
    view.setInt32(8 * i + 4, items[i]);
  }
  return sql`${out}::int4[]`;
}

/** Casts text to the column's type, leaving out its length: an explicit cast would cut what an assignment refuses. */
export function typed(column: Column, text: Sql): Sql {
  return sql`${text}::${raw(column.base)}`;
}

/** Select-list items that yield a row for each key. `unnest` streams from there; in FROM, it would first fill a store. */
export function unnestKeys(key: Column[], keys: Key[]): Sql {
  return join(
    key.map((column, i) => typed(column, sql`unnest(${textArray(keys.map((value) => value[i]))})`)),
  );
}

/** A column's values as parameters. */
export interface Packed {
  /** An array of where each value starts: from 1, and 0 at a gap. */
  starts: Sql;
  /** An array of their lengths, with -1 for NULL. */
  lengths: Sql;
  /** The value with that start and length, in the column's type. */
  value(start: Sql, length: Sql): Sql;
}

/**
 * Lays the values end to end in one `bytea`. An array of them would be copied twice more by the server, into memory
 * that it must fault in anew for each statement. An undefined value leaves a gap.
 */
export function pack(column: Column, values: (Buffer | null | undefined)[], allocate: Allocate): Packed {
  const [starts, lengths] = [new Int32Array(values.length), new Int32Array(values.length)];
  const bytes = joined(values, allocate);
  for (let i = 0, at = 0; i < values.length; i++) {
    const value = values[i];
    if (value === undefined) continue;
    starts[i] = at + 1;
    lengths[i] = value === null ? -1 : value.length;
    at += value?.length ?? 0;
  }
  return {
    starts: intArray(starts, allocate),
    lengths: intArray(lengths, allocate),
    value(start, length) {
      const slice = sql`substring(${bytes}::bytea FROM ${start} FOR NULLIF(${length}, -1))`;
      return typed(column, column.family === 'binary' ? slice : sql`convert_from(${slice}, 'UTF8')`);
    },
  };
}
