/** Takes a row's cells through their steps. Convert, swap, copy, import and export all use this. */
import type { Allocate } from '../codec/memory.js';
import type { Cell } from '../db/cells.js';
import type { Server } from '../db/dialect/server.js';
import type { Problem } from '../events.js';
import { overServerLimit, tooLarge } from '../values/fit.js';
import type { ColumnSteps } from '../values/steps.js';

/** A cell's new value; null for NULL; why it is rejected; or undefined for a cell that is left out. */
export type Result<Value = Buffer> = Value | null | Problem | undefined;

/** Each list goes with the columns. */
export interface Converted<Value = Buffer> {
  results: Result<Value>[];
  suspects: (Problem | undefined)[] | undefined;
  /** Of the data: URIs that were decoded. */
  mediaTypes: (string | undefined)[] | undefined;
}

export class RowConverter<Value = Buffer> {
  private suspect: Problem | undefined;
  private readonly warn = (problem: Problem): void => void (this.suspect = problem);

  constructor(private readonly columns: ColumnSteps<Value>[]) {}

  /** A cell that is undefined is left out. Cells beyond the columns are ignored. */
  convert(cells: readonly (Cell | undefined)[], allocate?: Allocate): Converted<Value> {
    const { columns } = this;
    const row: Converted<Value> = {
      results: new Array<undefined>(columns.length),
      suspects: undefined,
      mediaTypes: undefined,
    };
    for (let i = 0; i < columns.length; i++) {
      const { convert, ifNull = null, mediaTypeOf } = columns[i];
      const cell = cells[i];
      if (cell === undefined) continue;
      this.suspect = undefined;
      const result = typeof cell === 'number' ? tooLarge(cell) : cell && convert(cell, this.warn, allocate);
      row.results[i] = result ?? ifNull;
      if (this.suspect) (row.suspects ??= [])[i] = this.suspect;
      const mediaType = mediaTypeOf && Buffer.isBuffer(result) && mediaTypeOf(cell as Buffer);
      if (mediaType) (row.mediaTypes ??= [])[i] = mediaType;
    }
    return row;
  }
}

/** What a value takes in a statement, beyond its own bytes. */
export const BYTES_PER_VALUE = 16;

/** Why a whole row cannot be inserted by one statement, if it cannot. */
export function rowTooLarge(
  values: readonly (Buffer | null | undefined)[],
  server: Server,
): Problem | undefined {
  let bytes = 0;
  for (const value of values) bytes += (value?.length ?? 0) + BYTES_PER_VALUE;
  return overServerLimit(bytes, server);
}
