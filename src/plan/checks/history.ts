import { isDeepStrictEqual } from 'node:util';
import { ColcodecError } from '../../errors.js';
import { hasEnded, type Job, type JobOf } from '../../ledger/jobs.js';
import type { ConvertSpec } from '../../ledger/specs.js';
import { nextCommand } from '../../ledger/next-command.js';

export type ColumnJob = JobOf<'convert'> | JobOf<'swap'>;

export const columnJobs = (jobs: Job[]): ColumnJob[] =>
  jobs.filter((job) => job.kind === 'convert' || job.kind === 'swap');
export const writtenBy = ({ columns, into }: ConvertSpec): string[] => into ?? columns;
const touchedBy = ({ columns, into = [] }: ConvertSpec): string[] => [...columns, ...into];
export const overlap = (some: string[], others: string[]): boolean =>
  some.some((name) => others.includes(name));

/** Through JSON, as the ledger keeps it, so that an absent field equals an undefined one. */
const same = (a: unknown, b: unknown): boolean =>
  isDeepStrictEqual(JSON.parse(JSON.stringify([a])), JSON.parse(JSON.stringify([b])));

export const sameCells = (a: ConvertSpec, b: ConvertSpec): boolean =>
  same([a.columns, a.into], [b.columns, b.into]);
const sameWork = (a: ConvertSpec, b: ConvertSpec): boolean =>
  sameCells(a, b) && same([a.recipe, a.where, a.key], [b.recipe, b.where, b.key]);

export function unfinishedConflict(job: Job, currentSchema: string | undefined): ColcodecError {
  const giveUp = job.kind === 'swap' ? 'abort' : 'into' in job.spec && job.spec.into ? 'forget' : 'undo';
  return new ColcodecError(
    'JOB_CONFLICT',
    `Job ${job.id} is unfinished and holds these columns of ${job.table.name}. Either ${giveUp} it, or finish it with: ${nextCommand(job, currentSchema)}`,
  );
}

export interface Request {
  kind: ColumnJob['kind'];
  spec: ConvertSpec;
  again: boolean;
  /** One of several processes, of which a late one must not begin the job anew. */
  sharded?: boolean;
  currentSchema: string | undefined;
}

/** The job that a request resumes or reports, or undefined if it is a new one. `jobs` are the table's, newest first. */
export function matchHistory(
  jobs: Job[],
  { kind, spec, again, sharded, currentSchema }: Request,
): ColumnJob | undefined {
  const history = columnJobs(jobs);
  const isSame = (job: ColumnJob): boolean => job.kind === kind && sameWork(job.spec, spec);

  const unfinished = history.find((job) => !hasEnded(job) && overlap(touchedBy(job.spec), touchedBy(spec)));
  if (unfinished) {
    if (isSame(unfinished) && unfinished.state !== 'undoing' && unfinished.state !== 'aborting')
      return unfinished;
    throw unfinishedConflict(unfinished, currentSchema);
  }
  if (again) return undefined;

  const latest = writtenBy(spec).map((column) =>
    history.find((job) => job.state === 'done' && writtenBy(job.spec).includes(column)),
  );
  const [first] = latest;
  if (first && isSame(first) && latest.every((job) => job === first) && (!spec.into || sharded)) return first;
  const repeated = latest.find(
    (job) => job && !spec.into && !job.spec.into && job.spec.recipe.direction === spec.recipe.direction,
  );
  if (!repeated) return undefined;
  throw new ColcodecError(
    'JOB_CONFLICT',
    `Job ${repeated.id} has already ${spec.recipe.direction}d ${repeated.table.name}.${repeated.spec.columns.join(', ')} with other options. ` +
      'To take its rejected cells again, use --retry-rejects. To convert the values once more, use --again.',
  );
}
