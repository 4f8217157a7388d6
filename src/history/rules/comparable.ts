/** Whether an earlier job's fingerprints can be held against a table as it is now. */
import { columnCharset } from '../../codec/charsets.js';
import type { Column } from '../../db/schema.js';
import { stands, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { Spelling } from '../../ledger/specs.js';
import { findColumn } from '../../plan/checks/columns.js';
import { sameKeyOrder } from '../../plan/checks/key.js';
import type { Plan } from '../../plan/conversion.js';
import { same, sameDirection, undoneBeneath, writtenBy } from './requests.js';

/** One of a plan's pairs, and a job's own number for that column. */
export type ColumnMatch = [pair: number, column: number];

export interface EarlierJob {
  job: ColumnJob;
  /** The columns that it may have converted. */
  columns: ColumnMatch[];
  /** It stands, and knows the table and its columns by their present names. */
  current: boolean;
}

/** The plan's columns that have the names of those that the job wrote. */
export function namedColumns({ db, table, pairs }: Plan, { spec }: ColumnJob): ColumnMatch[] {
  return writtenBy(spec).flatMap((name, column): ColumnMatch[] => {
    const pair = pairs.findIndex(({ source }) => source === findColumn(db.dialect, table, name));
    return pair < 0 ? [] : [[pair, column]];
  });
}

export function spellingOf({ source, destination }: Plan): Spelling {
  const keyPart = ({ family, type }: Column): string =>
    ['integer', 'text', 'binary'].includes(family) ? family : type;
  return {
    key: JSON.stringify(source.key.map(keyPart)),
    charsets: destination.columns.map(({ charset }) => charset ?? null),
  };
}

/** A change between text and bytes keeps the bytes, unless the text is wide. */
export function keepsBytes(before: string | null | undefined, { charset = undefined }: Column): boolean {
  if (before === undefined || before === (charset ?? null)) return true;
  return (before === null || charset === undefined) && !columnCharset(before ?? charset ?? '').wide;
}

/** Whether the plan's key has the types and order that the job's had, whatever its name. */
export function hasLikeKey(plan: Plan, { spec }: ColumnJob): boolean {
  return (
    sameKeyOrder(spec.keyOrder, plan.spec.keyOrder) &&
    (!spec.spelling || spec.spelling.key === spellingOf(plan).key)
  );
}

export const hasSameKey = (plan: Plan, job: ColumnJob): boolean =>
  same(job.spec.key, plan.spec.key) && hasLikeKey(plan, job);

/** Whether the job's fingerprints still mean what they did, for the plan's columns. */
export function canConsult(plan: Plan, job: ColumnJob): boolean {
  const { into, spelling } = job.spec;
  return (
    job.kind === 'convert' &&
    !into &&
    hasSameKey(plan, job) &&
    namedColumns(plan, job).every(([pair, column]) =>
      keepsBytes(spelling?.charsets[column], plan.pairs[pair].source),
    )
  );
}

/** Undoing a job in the other direction gives back the very values that this one wrote, so they prove nothing. */
export const isObsolete = (jobs: Job[], job: ColumnJob): boolean =>
  !stands(job) && undoneBeneath(jobs, job).some(({ spec }) => !sameDirection(spec, job.spec));
