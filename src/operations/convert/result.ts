import { recordDdl } from '../../db/ddl-recorder.js';
import type { Work } from '../../db/link.js';
import type { EarlyEnd } from '../../engine/control.js';
import { type Forecast, forecast } from '../../jobs/columns/forecast.js';
import type { JobEnd } from '../../jobs/columns/rows-beyond.js';
import { figuresOf, type CellCount, type Counts } from '../../ledger/counts.js';
import { columnsToAdd } from '../../plan/conversion.js';
import type { Run } from './options.js';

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
  dryRun?: Forecast;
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

export async function forecastOf(run: Run, counts: Counts<CellCount>): Promise<Forecast> {
  const { context, plan, settings, examples } = run;
  const columns = columnsToAdd(plan);
  const addColumns: Work<void> = async (session) => {
    for (const column of columns) await plan.db.dialect.ddl.addColumn(session, plan.table, column);
  };
  return forecast(context, plan, counts, {
    isRebuilt: columns.length > 0 && plan.table.addColumnCost !== 'instant',
    sql: settings.sql ? await context.read((session) => recordDdl(session, addColumns)) : undefined,
    examples,
  });
}
