/** How one job's work stands to another's. These rules read the jobs alone, and no table. */
import { isDeepStrictEqual } from 'node:util';
import { sameTable } from '../../db/schema.js';
import { columnJobs, hasEnded, hasFinished, stands, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { ConvertSpec } from '../../ledger/specs.js';
import { type Layers, repeatsLayers, followedBy } from '../../values/layers.js';
import { isUuidCodec, Pipeline } from '../../values/pipeline.js';
import type { Recipe } from '../../values/recipe.js';
import { convertedAgain } from '../older-formats/adapter.js';

/** A job, or a plan or request that may become one. */
export interface HasSpec {
  spec: ConvertSpec;
}

const pipelines = new WeakMap<Recipe, Pipeline>();

export function pipelineOf({ spec: { recipe } }: HasSpec): Pipeline {
  if (!pipelines.has(recipe)) pipelines.set(recipe, Pipeline.of(recipe));
  return pipelines.get(recipe) as Pipeline;
}

export function repeats(later: HasSpec, earlier: HasSpec): boolean {
  // What was decoded into the type uuid reads as a UUID's text again.
  const readsUuid =
    earlier.spec.type === 'uuid' &&
    later.spec.type !== 'uuid' &&
    pipelineOf(later).first.direction === 'decode';
  return !(readsUuid && isUuidCodec(later.spec.recipe)) && pipelineOf(later).repeats(pipelineOf(earlier));
}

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

/** The same for a request. Jobs that take different fields out of one document are not in each other's way. */
export function unfinishedInTheWay(jobs: Job[], request: HasSpec): ColumnJob | undefined {
  const changedBy = ({ spec }: HasSpec): string[] =>
    [spec.into ?? spec.columns, spec.mediaTypeInto ?? []].flat();
  const sharesOnlySource = (job: ColumnJob): boolean =>
    [job, request].every(({ spec }) => spec.recipe.jsonPath !== undefined) &&
    !overlap(changedBy(job), touchedBy(request)) &&
    !overlap(changedBy(request), touchedBy(job));
  return unfinishedOn(
    columnJobs(jobs).filter((job) => !sharesOnlySource(job)),
    touchedBy(request),
  );
}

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
  !stands(job) && undonePredecessors(jobs, job).some((earlier) => !repeats(job, earlier));

/** A conversion that has been made, by a job of any kind. */
export interface PastConversion {
  id: number;
  layers: Layers;
}

export const conversionOf = (job: ColumnJob): PastConversion => ({
  id: job.id,
  layers: pipelineOf(job).layers,
});

/**
 * Whether later jobs have replaced the whole column, or have turned it back so far that `wanted` would no longer repeat the
 * conversion `done`. `standing` is newest first.
 */
export function isReversed(
  done: PastConversion,
  wanted: Layers,
  column: string,
  standing: ColumnJob[],
): boolean {
  const whole = standing.filter(
    (later) =>
      later.id > done.id &&
      hasFinished(later) &&
      later.spec.where === undefined &&
      !later.result?.leftUnconverted &&
      writtenBy(later).includes(column),
  );
  let together = done.layers;
  for (const later of whole.reverse()) {
    const { into, reverts } = later.spec;
    if (into || reverts === done.id) return true;
    // The one has left all other jobs' cells alone, and the other has skipped these.
    if (reverts !== undefined || repeatsLayers(pipelineOf(later).layers, together)) continue;
    together = followedBy(together, pipelineOf(later).layers);
    if (!repeatsLayers(wanted, together)) return true;
  }
  return false;
}

/**
 * A later job that has converted this one's results further, as by inflating what it had decoded. The request would still
 * repeat this job, and no fingerprint shows it those cells.
 */
export const hidingJob = (request: HasSpec, job: ColumnJob, standing: ColumnJob[]): ColumnJob | undefined =>
  standing.find(
    (later) =>
      later.id > job.id &&
      overlap(writtenBy(later), writtenBy(job)) &&
      !repeats(later, job) &&
      !repeats(request, later) &&
      repeatsLayers(pipelineOf(request).layers, followedBy(pipelineOf(job).layers, pipelineOf(later).layers)),
  );

/** The job that turns this one back, or has done so. */
export const reverterOf = (job: ColumnJob, history: ColumnJob[]): ColumnJob | undefined =>
  history.find(
    (other) => other.spec.reverts === job.id && sameTable(other.table, job.table) && stands(other),
  );

/** A job and the one that has turned it back cancel out. */
export function isInForce(job: ColumnJob, history: ColumnJob[]): boolean {
  if (!stands(job) || job.spec.reverts !== undefined) return false;
  const reverter = reverterOf(job, history);
  return !reverter || !hasFinished(reverter);
}
