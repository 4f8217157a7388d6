import type { Row } from '../cells.js';
import { lengthAt, type FlatRows } from '../flat-rows.js';

/** A page's rows as bytes and offsets. No value of theirs was withheld. */
export interface FlatPage {
  rows: FlatRows;
  /** For each of the source's columns, the field that has its value. */
  places: number[];
  rowAt(index: number): Row;
}

/** Each column's longest value, and the bytes of all. Undefined if any of the fields `withheld` has a length. */
export function measureFlat(
  rows: FlatRows,
  places: number[],
  withheld: number[],
): { longest: number[]; bytes: number } | undefined {
  const offsets = new Int32Array(rows.width);
  const longest = places.map(() => 0);
  let bytes = 0;
  for (let row = 0; row < rows.count; row++) {
    const data = rows.buffers[row];
    rows.locate(row, offsets);
    for (let i = 0; i < withheld.length; i++) if (lengthAt(data, offsets[withheld[i]]) >= 0) return undefined;
    for (let i = 0; i < places.length; i++) {
      const length = Math.max(lengthAt(data, offsets[places[i]]), 0);
      longest[i] = Math.max(longest[i], length);
      bytes += length;
    }
  }
  return { longest, bytes };
}
