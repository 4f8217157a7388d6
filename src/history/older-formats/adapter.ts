/**
 * All that differs in what earlier releases stored. The rest of colcodec asks here, and knows no release or format.
 *
 * Release 0.1.0 wrote ledger format 1. Its page records have a Bloom filter in place of a fingerprint for each cell,
 * and its jobs say less of their tables.
 *
 * Release 0.2.0 wrote ledger format 2. Its fingerprints depend on the cell's place, it has no marks, and its `into` jobs
 * and swaps have no record of their results.
 */
import type { Dialect } from '../../db/dialect/dialect.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import type { StoredTypes } from '../../ledger/specs.js';
import type { SwapJob } from '../../ledger/swap-names.js';
import { jobCommand } from '../commands.js';
import { type ColumnOrder, keepsOrder } from '../rules/key-order.js';
import { type FormatOneHead, readFormatOne } from './bloom-record.js';

/** The head of a page record that does not name its format. */
export type OlderHead = FormatOneHead;
export const readOlderRecord = readFormatOne;

/** Format 2 seeded each fingerprint with FNV-1a of its row, and of its column's number in the job. */
export function seedOf(format: number, row: string, column: number): bigint | undefined {
  if (format !== 2) return undefined;
  let place = 0x811c9dc5 ^ column;
  for (let i = 0; i < row.length; i++) place = Math.imul(place ^ row.charCodeAt(i), 0x01000193);
  return BigInt(place >>> 0);
}

/** Whether the job's results can be found by their values alone. */
export const hasMarks = ({ spec }: ColumnJob): boolean => Boolean(spec.marked);

/** Whether the job's page records tell of its results. */
export const hasRecords = (job: ColumnJob): boolean => hasMarks(job) || isInPlace(job);

/** Undefined for a job of format 1, and for a swap of format 2. */
export const typesAtStart = ({ spec }: ColumnJob): StoredTypes | undefined => spec.spelling;

/** Whether the job's records tell each value that it wrote from any other. */
export const hasExactRecords = (job: ColumnJob): boolean => typesAtStart(job) !== undefined;

/** Whether it converted cells whatever their history. Format 1 did not record --again, and allowed no overlap without it. */
export const convertedAgain = (job: ColumnJob): boolean => Boolean(job.spec.again) || !hasExactRecords(job);

/** Whether checkpoints taken under the `stored` order hold now. Format 1 stored less, and only that much is compared. */
export function sameKeyOrder(stored: string, now: string): boolean {
  const [before, after] = [stored, now].map((text) => JSON.parse(text) as ColumnOrder[]);
  return (
    before.length === after.length &&
    before.every((column, i) => keepsOrder(column, after[i].slice(0, column.length) as ColumnOrder))
  );
}

/** For a swap, whose log has copies of the key's columns: a new enum member would not fit the log. */
export function identicalKeyOrder(stored: string, now: string): boolean {
  const [before, after] = [stored, now].map((text) => JSON.parse(text) as unknown[][]);
  return JSON.stringify(after.map((column, i) => column.slice(0, before[i]?.length))) === stored;
}

/** For what format 1 did not store: a swap's definition, and a copy's shape and conversions. */
export const hasChanged = (stored: string | undefined, now: string | undefined): boolean =>
  stored !== undefined && stored !== now;

const isFormatOneSwap = ({ spec }: SwapJob): boolean => spec.definition === undefined;

/** Format 1 did not record that a swap was about to exchange its columns. */
export const mayHaveExchanged = (job: SwapJob): boolean =>
  job.spec.exchanging !== undefined || isFormatOneSwap(job);

/** Whether it may be colcodec that made the column nullable. Under format 1 it did so wherever a BLOB has no default. */
export function mayBeLoosened({ swapping, ddl }: Dialect, job: SwapJob): boolean {
  const blob = { ...ddl.roomyColumn('blob', 'binary'), nullable: job.spec.nullable };
  return job.spec.loosened ?? (isFormatOneSwap(job) && swapping.alters.needsLoosening(blob));
}

const purge = (job: ColumnJob): string => jobCommand('forget', job, { force: true, purge: true });

/** What the user is told about a job in place that has no exact records. */
export const INEXACT_RECORDS = {
  whenSkipping: ({ id }: ColumnJob): string =>
    `Job ${id} is of ledger format 1, so a small value written over one of its cells may be skipped too.`,
  whenVerifying: ({ id }: ColumnJob): string =>
    `Job ${id} is of ledger format 1, which has no fingerprint for each cell. A wrong value under about 700 bytes may pass.`,
  whenUndoing: ({ id }: ColumnJob): string =>
    `Job ${id} is of ledger format 1, which has no fingerprint for each cell. A value under about 700 bytes that was written over one of its cells may go unnoticed, and be converted back too; one under 16 bytes most likely will.`,
  toConvertRestored: (job: ColumnJob): string =>
    `If it holds no value that the job wrote, drop the job's records, and then run this again. Any such value would be ${job.spec.recipe.direction}d a second time: ${purge(job)}`,
  cannotUndoRestored: (job: ColumnJob): string =>
    `The job is of ledger format 1, so undo could not tell which values are its own. To drop its records and any originals in them, which leaves the table as it is: ${purge(job)}`,
};
