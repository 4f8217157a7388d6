/** Decides from a table's jobs whether a request resumes one, reports one, begins one or is refused. */
import { isDeepStrictEqual } from 'node:util';
import type { Direction } from '../../codec/types.js';
import { ColcodecError } from '../../errors.js';
import { columnJobs, hasEnded, stands, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { ConvertSpec } from '../../ledger/specs.js';
import { unfinishedConflict } from '../commands.js';
import { convertedBy, loadedRefusal, loadJobs } from './loads.js';

export const writtenBy = ({ columns, into }: ConvertSpec): string[] => into ?? columns;
export const touchedBy = ({ columns, into = [], mediaTypeInto }: ConvertSpec): string[] =>
  [columns, into, mediaTypeInto ?? []].flat();
export const overlap = (some: string[], others: string[]): boolean =>
  some.some((name) => others.includes(name));

/** Through JSON, as the ledger keeps it, so that an absent field equals an undefined one. */
export const same = (a: unknown, b: unknown): boolean =>
  isDeepStrictEqual(JSON.parse(JSON.stringify([a])), JSON.parse(JSON.stringify([b])));

export const sameCells = (a: ConvertSpec, b: ConvertSpec): boolean =>
  same([a.columns, a.into], [b.columns, b.into]);
export const sameDirection = (a: ConvertSpec, b: ConvertSpec): boolean =>
  a.recipe.direction === b.recipe.direction;
const sameWork = (a: ConvertSpec, b: ConvertSpec): boolean =>
  sameCells(a, b) &&
  same([a.recipe, a.where, a.key, a.mediaTypeInto], [b.recipe, b.where, b.key, b.mediaTypeInto]);

/** Whether two jobs turn a value that both accept into the same result. */
export function sameResults(a: ConvertSpec, b: ConvertSpec): boolean {
  const lenient = { strict: false, repairs: [] };
  return same({ ...a.recipe, ...lenient }, { ...b.recipe, ...lenient });
}

/** The jobs that stand and wrote to any of these columns. */
export const standingOn = (jobs: Job[], columns: string[]): ColumnJob[] =>
  columnJobs(jobs).filter((job) => stands(job) && overlap(writtenBy(job.spec), columns));

/** Whether a later job can have written over what `earlier` wrote. One that skips converted cells cannot. */
export function canCover({ kind, spec }: ColumnJob, earlier: ColumnJob): boolean {
  return (
    kind === 'swap' ||
    !spec.spelling ||
    Boolean(spec.into ?? spec.again) ||
    !sameDirection(spec, earlier.spec)
  );
}

/** The jobs that stood on a job's columns when it began, and have been undone since. */
export const undoneBeneath = (jobs: Job[], { spec }: ColumnJob): ColumnJob[] =>
  columnJobs(jobs).filter((job) => spec.follows?.includes(job.id) && !stands(job));

export interface Request {
  kind: ColumnJob['kind'];
  spec: ConvertSpec;
  again: boolean;
  /** One of several processes, of which a late one must not begin the job anew. */
  sharded?: boolean;

  /** Whether the request can tell which cells a job converted, and so skip them. */
  canSkip?: (job: ColumnJob) => boolean;
}

function repeatRefusal(job: ColumnJob, why: string): ColcodecError {
  const { recipe, columns } = job.spec;
  return new ColcodecError(
    'JOB_CONFLICT',
    `Job ${job.id} has already ${recipe.direction}d ${job.table.name}.${columns.join(', ')}${why}. ` +
      `--again would ${recipe.direction} every value, so those of job ${job.id} a second time.`,
  );
}

/** Whether a later job has turned the whole column back. */
export const isReversed = (job: ColumnJob, column: string, standing: ColumnJob[]): boolean =>
  isReversedSince(job.id, job.spec.recipe.direction, column, standing);

function isReversedSince(job: number, direction: Direction, column: string, standing: ColumnJob[]): boolean {
  return standing.some(
    ({ id, state, result, spec }) =>
      id > job &&
      (state === 'done' || result?.finished) &&
      spec.where === undefined &&
      writtenBy(spec).includes(column) &&
      (spec.into || spec.recipe.direction !== direction),
  );
}

/** A rerun of `into` would convert a source that has itself been converted since. */
function checkSourceUnconverted(history: ColumnJob[], { spec }: Request): void {
  const filled = standingOn(history, writtenBy(spec)).find((job) => sameCells(job.spec, spec));
  const [latest] = standingOn(history, spec.columns);
  if (filled && latest?.id > filled.id && !latest.spec.into && sameDirection(latest.spec, spec))
    throw repeatRefusal(
      latest,
      ` in place, since job ${filled.id} filled ${writtenBy(spec).join(', ')} from it`,
    );
}

function checkNoRepeat(standing: ColumnJob[], { kind, spec, canSkip }: Request): void {
  for (const job of standing) {
    const open = writtenBy(job.spec).filter(
      (name) => spec.columns.includes(name) && !isReversed(job, name, standing),
    );
    if (!sameDirection(job.spec, spec) || open.length === 0) continue;
    if (job.spec.into) throw repeatRefusal(job, ` into ${open.join(', ')}`);
    if (job.kind === 'swap') throw repeatRefusal(job, ' by a swap');
    if (kind === 'swap')
      throw repeatRefusal(job, ' in place, and a swap cannot skip those cells. Undo that job first');
    if (!canSkip?.(job)) {
      const why = `, but with the key (${job.spec.key.join(', ')}), key types and character sets of its time. Only with those can its cells be skipped`;
      throw repeatRefusal(job, why);
    }
    const droppedTypes = job.spec.recipe.repairs.includes('data-uri') && !job.spec.mediaTypeInto;
    if (spec.mediaTypeInto && droppedTypes && job.spec.where === spec.where)
      throw repeatRefusal(job, ' without keeping media types. To keep them, undo that job first');
    if (job.state === 'done' && job.spec.where === spec.where && !sameResults(job.spec, spec))
      throw repeatRefusal(job, ' with other options. To use these in their place, undo that job first');
  }
}

function checkNotLoaded(jobs: Job[], standing: ColumnJob[], { spec }: Request): void {
  const { direction } = spec.recipe;
  for (const job of loadJobs(jobs)) {
    const column = convertedBy(job, direction).find(
      (name) => spec.columns.includes(name) && !isReversedSince(job.id, direction, name, standing),
    );
    if (column !== undefined) throw loadedRefusal(job, column, direction);
  }
}

/** For an import or a copy that writes converted values to `columns`, where an unfinished job would convert them again. */
export function checkNotConverting(jobs: Job[], columns: string[], direction: Direction): void {
  const unfinished = standingOn(jobs, columns).find(
    (job) => !hasEnded(job) && !job.spec.into && job.spec.recipe.direction === direction,
  );
  if (unfinished) throw unfinishedConflict(unfinished);
}

/** The job that a request resumes or reports, or undefined if it is a new one. `jobs` are the table's, newest first. */
export function matchHistory(jobs: Job[], request: Request): ColumnJob | undefined {
  const { kind, spec, again, sharded } = request;
  const history = columnJobs(jobs);
  const isSame = (job: ColumnJob): boolean => job.kind === kind && sameWork(job.spec, spec);

  const unfinished = history.find((job) => !hasEnded(job) && overlap(touchedBy(job.spec), touchedBy(spec)));
  if (unfinished) {
    if (isSame(unfinished) && unfinished.state !== 'undoing' && unfinished.state !== 'aborting')
      return unfinished;
    throw unfinishedConflict(unfinished);
  }
  if (again) return undefined;

  const standing = standingOn(history, writtenBy(spec));
  const done = standing.find((job) => job.state === 'done' && isSame(job));
  const isCurrent =
    done &&
    !standing.some((job) => job.id > done.id && canCover(job, done)) &&
    undoneBeneath(history, done).length === 0;
  if (isCurrent && (!spec.into || sharded)) return done;
  if (spec.into) checkSourceUnconverted(history, request);
  else {
    checkNoRepeat(standing, request);
    checkNotLoaded(jobs, standing, request);
  }
  return undefined;
}
