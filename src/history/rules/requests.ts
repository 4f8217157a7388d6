/** Decides from a table's jobs whether a request resumes one, reports one, begins one or is refused. */
import { type ColcodecError, jobConflict } from '../../errors.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { plural } from '../../plural.js';
import type { Layers } from '../../values/layers.js';
import type { Pipeline } from '../../values/pipeline.js';
import { unfinishedConflict } from '../commands.js';
import { convertedAsBy, layersOfLoad } from './loads.js';
import {
  conversionOf,
  givesSameResults,
  type HasSpec,
  hidingJob,
  isReversed,
  mayHaveOverwritten,
  pipelineOf,
  repeats,
  sameColumns,
  sameJson,
  standingOn,
  undonePredecessors,
  unfinishedInTheWay,
  writtenBy,
} from './relations.js';

export interface JobRequest extends HasSpec {
  kind: ColumnJob['kind'];
  again: boolean;
  /** A finished `into` job is not begun anew, as for a plan's entry, or for the last of several shards to start. */
  once?: boolean;
  /** Whether the request can tell which cells a job converted, and so skip them. */
  canSkip?: (job: ColumnJob) => boolean;
}

function isSameJob(job: ColumnJob, request: JobRequest): boolean {
  const [stored, wanted] = [job, request].map(({ spec }) => [
    spec.recipe,
    spec.where,
    spec.key,
    spec.mediaTypeInto,
  ]);
  return job.kind === request.kind && sameColumns(job, request) && sameJson(stored, wanted);
}

/** `what` follows "has already encoded". */
export function repeatRefusal(id: number | string, { verb }: Pipeline, what: string): ColcodecError {
  const wanted = verb === 'recode' ? 'convert' : verb;
  return jobConflict(
    `Job ${id} has already ${verb}d ${what}. To ${wanted} only other rows, choose them with --where and add --again, in place or with --into. ` +
      `Alone, --again would ${wanted} every value, so those of job ${id} a second time.`,
  );
}

function refuseRepeat(job: ColumnJob, how: string): never {
  throw repeatRefusal(job.id, pipelineOf(job), `${job.table.name}.${job.spec.columns.join(', ')}${how}`);
}

/** A rerun of `into` would convert a source that has itself been converted since. */
function checkSourceUnconverted(jobs: Job[], request: JobRequest): void {
  const filled = standingOn(jobs, writtenBy(request)).find((job) => sameColumns(job, request));
  const [latest] = standingOn(jobs, request.spec.columns);
  if (filled && latest?.id > filled.id && !latest.spec.into && repeats(request, latest))
    refuseRepeat(latest, ` in place, since job ${filled.id} filled ${writtenBy(request).join(', ')} from it`);
}

function checkNoRepeat(standing: ColumnJob[], request: JobRequest): void {
  const { kind, spec, canSkip } = request;
  for (const job of standing) {
    const converted = writtenBy(job).filter(
      (name) =>
        spec.columns.includes(name) &&
        !isReversed(conversionOf(job), pipelineOf(request).layers, name, standing),
    );
    if (!repeats(request, job) || converted.length === 0) continue;
    const partial = standing.find((later) => later.id > job.id && later.result?.leftUnconverted);
    const left = partial
      ? `, and job ${partial.id} left ${plural(partial.result?.leftUnconverted ?? 0, 'cell')} so. Take those again with --retry-rejects, or undo it`
      : '';
    if (job.spec.into) refuseRepeat(job, ` into ${converted.join(', ')}${left}`);
    if (job.kind === 'swap') refuseRepeat(job, ` by a swap${left}`);
    if (spec.into) refuseRepeat(job, ' in place');
    if (kind === 'swap')
      refuseRepeat(job, ' in place, and a swap cannot skip those cells. Undo that job first');
    if (!canSkip?.(job))
      refuseRepeat(
        job,
        ` with the key (${job.spec.key.join(', ')}). This run has another key, or the key's type or a character set has changed, so it cannot tell which cells to skip`,
      );
    const hiding = hidingJob(request, job, standing);
    if (hiding) refuseRepeat(job, `, and job ${hiding.id} has converted those values further`);
    // Its cells would be skipped with only some of their layers converted.
    if (spec.where === undefined && pipelineOf(job).steps.length !== pipelineOf(request).steps.length)
      refuseRepeat(job, ' with other layers. To use these in their place, undo that job first');
    if (job.spec.where !== spec.where) continue;
    if (spec.mediaTypeInto && pipelineOf(job).takesDataUris && !job.spec.mediaTypeInto)
      refuseRepeat(job, ' without keeping media types. To keep them, undo that job first');
    if (job.state === 'done' && !givesSameResults(job, request))
      refuseRepeat(job, ' with other options. To use these in their place, undo that job first');
  }
}

function checkNotLoaded(jobs: Job[], standing: ColumnJob[], request: JobRequest): void {
  const pipeline = pipelineOf(request);
  for (const job of jobs) {
    const column = convertedAsBy(job, pipeline).find(
      (name) =>
        request.spec.columns.includes(name) &&
        !isReversed(
          { id: job.id, layers: layersOfLoad(job, name) as Layers },
          pipeline.layers,
          name,
          standing,
        ),
    );
    if (column === undefined) continue;
    throw repeatRefusal(
      job.id,
      pipeline,
      `the values that it ${job.kind === 'import' ? 'imported' : 'copied'} into ${job.table.name}.${column}`,
    );
  }
}

/** The job that a request resumes or reports, or undefined if it is a new one. `jobs` are the table's, newest first. */
export function jobForRequest(jobs: Job[], request: JobRequest): ColumnJob | undefined {
  const { spec, again, once } = request;
  const unfinished = unfinishedInTheWay(jobs, request);
  if (unfinished && isSameJob(unfinished, request) && goesForward(unfinished)) return unfinished;
  if (unfinished) throw unfinishedConflict(unfinished);
  if (again) return undefined;

  const standing = standingOn(jobs, writtenBy(request));
  const done = standing.find((job) => job.state === 'done' && isSameJob(job, request));
  const isCurrent =
    done &&
    !standing.some((job) => job.id > done.id && mayHaveOverwritten(job, done)) &&
    undonePredecessors(jobs, done).length === 0;
  if (isCurrent && (!spec.into || once)) return done;
  if (spec.into) checkSourceUnconverted(jobs, request);
  const onSource = standingOn(jobs, spec.columns);
  checkNoRepeat(onSource, request);
  checkNotLoaded(jobs, onSource, request);
  return undefined;
}

const goesForward = ({ state }: Job): boolean => state !== 'undoing' && state !== 'aborting';
