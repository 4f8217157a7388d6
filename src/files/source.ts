/** What an import reads from: a file of rows, or a folder. */
import type { Allocate } from '../codec/memory.js';
import type { Budget } from '../db/cells.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';

/** UTF-8 text, or a file's bytes; null for NULL; undefined if the record leaves the column out. */
export type Field = Buffer | null | undefined;

/** Where a record starts. Only the source that gave it can read it. */
export interface Place {
  offset: number;
  line: number;
}

export interface SourceRecord {
  file: string;
  line?: number;
  /** They go with the source's columns. */
  fields: Field[];
  /** Why it cannot be read. Some of its fields may be there all the same. */
  fault?: Problem;
}

export interface RecordPage {
  records: SourceRecord[];
  /** Where the next page starts. */
  next: Place;
  last: boolean;
  bytes: number;
}

export interface PageBudget extends Budget {
  /** What a record's fields add to its bytes once they are converted. */
  growthOf?(fields: Field[]): number;
}

/** It has been read through once by the time it is open, so whatever refuses it as a whole has done so. */
export interface RecordSource {
  columns: Column[];
  /** Changes when the records do. */
  digest: string;
  count: number;
  start: Place;
  page(place: Place, budget: PageBudget, allocate: Allocate): Promise<RecordPage>;
  close(): void;
}

/** Tells the user, once for each topic, of something that was assumed. */
export type Note = (topic: string, message: string) => void;
