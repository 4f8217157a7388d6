/** Imports and copies convert values on their way in, and keep no fingerprints. So no other job can skip those cells. */
import type { Direction } from '../../codec/types.js';
import { hasEnded, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { LoadSpec } from '../../ledger/specs.js';
import type { Pipeline } from '../../values/pipeline.js';
import { unfinishedConflict } from '../commands.js';
import { isReversed, pipelineOf, standingOn, writtenBy } from './relations.js';

/** Empty for a job that works within its table. An import tells the same by its flags, and encodes only its last column. */
function loadOf(job: Job): LoadSpec {
  if (job.kind !== 'import') return job.spec as LoadSpec;
  const { columns, flags } = job.spec;
  return { filled: columns, converted: { encode: flags.encode ? columns.slice(-1) : [], decode: [] } };
}

/** The columns that a load has filled with values that this pipeline would convert a second time. */
export function convertedAsBy(job: Job, pipeline: Pipeline): string[] {
  const byDirection = Object.entries(loadOf(job).converted ?? {}) as [Direction, string[]][];
  return byDirection.flatMap(([direction, columns]) =>
    pipeline.repeats({ directions: [direction] }) ? columns : [],
  );
}

/** The loads after a job in place that filled one of its columns with values that it would have converted. */
export function loadsSince(jobs: Job[], job: ColumnJob): Job[] {
  return jobs.filter((load) => {
    const converted = convertedAsBy(load, pipelineOf(job));
    return (
      load.id > job.id &&
      writtenBy(job).some((name) => loadOf(load).filled?.includes(name) && !converted.includes(name))
    );
  });
}

/** Refuses a load that fills `column` by `pipeline`, where an unfinished job would convert those values again. */
export function checkNotConverting(jobs: Job[], column: string, pipeline: Pipeline): void {
  const unfinished = standingOn(jobs, [column]).find(
    (job) => !hasEnded(job) && !job.spec.into && pipelineOf(job).repeats(pipeline),
  );
  if (unfinished) throw unfinishedConflict(unfinished);
}

/** A job that has already converted a load's source column as the load is to convert it. */
export function jobRepeatedByLoad(
  jobs: ColumnJob[],
  column: string,
  pipeline: Pipeline,
): ColumnJob | undefined {
  const standing = standingOn(jobs, [column]);
  return standing.find(
    (job) => pipeline.repeats(pipelineOf(job)) && !isReversed(job.id, pipelineOf(job), column, standing),
  );
}
