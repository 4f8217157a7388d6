import type { EarlyEnd } from '../../engine/control.js';
import type { JobEnd } from '../../jobs/columns/rows-beyond.js';
import type { Counts } from '../../ledger/ranges.js';
import type { Plan } from '../../plan/conversion.js';
import { Pipeline } from '../../values/pipeline.js';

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
  counts: Counts,
): ConvertResult {
  const { converted = 0, rejected = 0, unchanged = 0, nulls = 0, bytesBefore = 0, bytesAfter = 0 } = counts;
  const { skipped = 0, cleared = 0, replaced = 0, notText = 0 } = counts;
  return {
    job: job === undefined ? null : String(job),
    status,
    converted,
    rejected,
    unchanged,
    nulls,
    skipped,
    cleared,
    replaced,
    notText: Math.min(notText, rejected),
    mediaTypesDropped: counts.mediaTypesDropped ?? 0,
    bytesBefore,
    bytesAfter,
    rowsBeyond: 0,
    lastKey: null,
    alreadyDone: false,
  };
}

export function forecast(
  { db, spec, pairs }: Plan,
  { longest = 0, notText }: Counts,
): ConvertResult['dryRun'] {
  const allText = !notText && pairs.every(({ target }) => target.family === 'text');
  return {
    longestResult: longest,
    fittingType: db.dialect.ddl.fittingType(
      allText ? 'text' : Pipeline.of(spec.recipe).resultFamily,
      longest,
    ),
    unforeseen: 'A dry run cannot test unique indexes, checks, foreign keys, triggers or the right to write.',
  };
}
