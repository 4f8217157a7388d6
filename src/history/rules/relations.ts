/** How one job's work stands to another's. These rules read the jobs alone, and no table. */
import { isDeepStrictEqual } from 'node:util';
import { columnJobs, hasEnded, hasFinished, stands, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { ConvertSpec } from '../../ledger/specs.js';
import { Pipeline } from '../../values/pipeline.js';
import { convertedAgain } from '../older-formats/adapter.js';

/** A job, or a plan or request that may become one. */
export interface HasSpec {
  spec: ConvertSpec;
}

export const pipelineOf = ({ spec }: HasSpec): Pipeline => Pipeline.of(spec.recipe);

export const repeats = (later: HasSpec, earlier: HasSpec): boolean =>
  pipelineOf(later).repeats(pipelineOf(earlier));

export const givesSameResults = (a: HasSpec, b: HasSpec): boolean =>
  pipelineOf(a).givesSameResults(pipelineOf(b));

export const writtenBy = ({ spec }: HasSpec): string[] => spec.into ?? spec.columns;

export const touchedBy = ({ spec }: HasSpec): string[] =>
  [spec.columns, spec.into ?? [], spec.mediaTypeInto ?? []].flat();

export const overlap = (some: string[], others: string[]): boolean =>
  some.some((name) => others.includes(name));

/** Compares through JSON, as the ledger keeps values, so that an absent field equals an undefined one. */
export const sameJson = (a: unknown, b: unknown): boolean =>
  isDeepStrictEqual(JSON.parse(JSON.stringify([a])), JSON.parse(JSON.stringify([b])));

export const sameColumns = ({ spec: a }: HasSpec, { spec: b }: HasSpec): boolean =>
  sameJson([a.columns, a.into], [b.columns, b.into]);

/** The jobs that stand and wrote to any of these columns. */
export const standingOn = (jobs: Job[], columns: string[]): ColumnJob[] =>
  columnJobs(jobs).filter((job) => stands(job) && overlap(writtenBy(job), columns));

/** The first job that is unfinished, and reads or writes any of these columns. */
export const unfinishedOn = (jobs: Job[], columns: string[]): ColumnJob | undefined =>
  columnJobs(jobs).find((job) => !hasEnded(job) && overlap(touchedBy(job), columns));

/** A job that skips converted cells leaves those of an earlier one that it repeats. Any other job may write over them. */
export function mayHaveOverwritten(later: ColumnJob, earlier: ColumnJob): boolean {
  return (
    later.kind === 'swap' || Boolean(later.spec.into) || convertedAgain(later) || !repeats(later, earlier)
  );
}

/** The jobs that stood on a job's columns when it began, and have been undone since. */
export const undonePredecessors = (jobs: Job[], { spec }: ColumnJob): ColumnJob[] =>
  columnJobs(jobs).filter((job) => spec.follows?.includes(job.id) && !stands(job));

/**
 * Whether an undone job's fingerprints could match values that it did not write. That is so once a job that it had
 * reversed is undone too, since that puts back the very values that this one wrote.
 */
export const hasMisleadingRecords = (jobs: Job[], job: ColumnJob): boolean =>
  !stands(job) &&
  undonePredecessors(jobs, job).some((earlier) => pipelineOf(job).reverses(pipelineOf(earlier)));

/** Whether a job after the one numbered `id`, which converted the column by `done`, has turned all of it back or replaced it. */
export function isReversed(
  id: number,
  done: Pick<Pipeline, 'directions'>,
  column: string,
  standing: ColumnJob[],
): boolean {
  return standing.some(
    (later) =>
      later.id > id &&
      hasFinished(later) &&
      later.spec.where === undefined &&
      !later.result?.leftUnconverted &&
      writtenBy(later).includes(column) &&
      (later.spec.into || pipelineOf(later).reverses(done)),
  );
}
