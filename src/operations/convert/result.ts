import type { EarlyEnd } from '../../engine/control.js';
import type { JobEnd } from '../../jobs/columns/rows-beyond.js';
import { figuresOf, type CellCount, type Counts } from '../../ledger/counts.js';
import type { Plan } from '../../plan/conversion.js';

export interface ConvertResult extends JobEnd {
  /** Null for a dry run of a new job, and for a run that ended before its job began. */
  job: string | null;
  /** `shard-done`: this shard's ranges are done, and others are not. */
  status: 'done' | 'shard-done' | EarlyEnd;
  /** Counts are of cells, for the whole job. */
  converted: number;
  rejected: number;
  /** Cells whose `into` target already held the result. */
  unchanged: number;
  nulls: number;
  /** Cells that an earlier job had converted. */
  skipped: number;
  /** Values of an `into` target that became NULL, and that gave way to another result. */
  cleared: number;
  replaced: number;
  /** Results that were rejected because they are not text, though their column is. */
  notText: number;
  /** Decoded data: URIs whose media type no column keeps. */
  mediaTypesDropped: number;
  /** The size of the converted and unchanged cells. */
  bytesBefore: number;
  bytesAfter: number;
  /** The job had finished before this run, which wrote nothing. */
  alreadyDone: boolean;
  /** Only in a dry run. */
  dryRun?: {
    longestResult: number;
    /** The smallest type that holds every result. */
    fittingType: string;
    unforeseen: string;
  };
}

export function convertResult(
  job: number | undefined,
  status: ConvertResult['status'],
  counts: Counts<CellCount>,
): ConvertResult {
  return {
    job: job === undefined ? null : String(job),
    status,
    ...figuresOf(counts, 'converted', 'rejected', 'unchanged', 'nulls', 'skipped', 'cleared', 'replaced'),
    notText: Math.min(counts.notText ?? 0, counts.rejected ?? 0),
    ...figuresOf(counts, 'mediaTypesDropped', 'bytesBefore', 'bytesAfter'),
    rowsBeyond: 0,
    lastKey: null,
    alreadyDone: false,
  };
}

export function forecast(
  { db, pipeline, pairs }: Plan,
  { longest = 0, notText }: Counts<CellCount>,
): ConvertResult['dryRun'] {
  const allText = !notText && pairs.every(({ target }) => target.family === 'text');
  return {
    longestResult: longest,
    fittingType: db.dialect.ddl.fittingType(allText ? 'text' : pipeline.resultFamily, longest),
    unforeseen: 'A dry run cannot test unique indexes, checks, foreign keys, triggers or the right to write.',
  };
}
