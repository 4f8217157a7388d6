/** Picks the jobs whose fingerprints an in-place conversion must consult. */
import { columnCharset } from '../codec/charsets.js';
import type { Column } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { stands, type ColumnJob, type Job } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Spelling } from '../ledger/specs.js';
import { findColumn } from './checks/columns.js';
import { same, sameDirection, undoneBeneath } from './checks/history.js';
import { checkKeyUnchanged } from './checks/key.js';
import type { Plan } from './conversion.js';

export interface EarlierJob {
  job: ColumnJob;
  /** Each of the plan's pairs that it may have converted, with its own number for that column. */
  columns: [pair: number, column: number][];
  /** It stands, and knows the table and its columns by their present names. */
  current: boolean;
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

export function hasSameKey(plan: Plan, job: ColumnJob): boolean {
  const { key, spelling } = job.spec;
  if (!same(key, plan.spec.key) || (spelling && spelling.key !== spellingOf(plan).key)) return false;
  try {
    checkKeyUnchanged(plan.source, job);
    return true;
  } catch {
    return false;
  }
}

/** Whether the job's fingerprints still mean what they did, for the plan's columns. */
export function canConsult(plan: Plan, job: ColumnJob): boolean {
  const { columns, into, spelling } = job.spec;
  return (
    job.kind === 'convert' &&
    !into &&
    hasSameKey(plan, job) &&
    plan.pairs.every(({ source }) => keepsBytes(spelling?.charsets[columns.indexOf(source.name)], source))
  );
}

/** Undoing a job in the other direction gives back the very values that this one wrote, so they prove nothing. */
export const isObsolete = (jobs: Job[], job: ColumnJob): boolean =>
  !stands(job) && undoneBeneath(jobs, job).some(({ spec }) => !sameDirection(spec, job.spec));

/**
 * Newest first, and none unless one has the plan's direction. An undone job counts, since a restore can bring its
 * values back. So does one whose table or column is gone, which may have been renamed to the plan's.
 */
export async function earlierJobs(session: Session, ledger: Ledger, plan: Plan): Promise<EarlierJob[]> {
  const { db, table, pairs } = plan;
  const all = ledger.exists ? await ledger.jobs.conversions(session) : [];
  const tables = new Map<string, string[]>();
  const found: EarlierJob[] = [];
  for (const job of all.filter((each) => canConsult(plan, each) && !isObsolete(all, each))) {
    const { schema, name } = job.table;
    const own = schema === table.schema && name === table.name;
    if (!own && !tables.has(schema)) tables.set(schema, await db.dialect.catalog.listTables(session, schema));
    if (!own && tables.get(schema)?.includes(name)) continue;

    const numbered = job.spec.columns.flatMap((column, i) =>
      pairs.map(({ source }, pair) => ({
        column,
        same: own && column === source.name,
        at: [pair, i] as [number, number],
      })),
    );
    const named = numbered.filter((each) => each.same).map(({ at }) => at);
    // Format 1's filter passes too many values to tell whether a column is the same one.
    const renamed = numbered
      .filter(({ column }) => job.spec.spelling && !(own && findColumn(db.dialect, table, column)))
      .map(({ at }) => at);
    const columns = [...named, ...renamed];
    if (columns.length > 0) found.push({ job, columns, current: stands(job) && renamed.length === 0 });
  }
  return found.slice(0, found.findLastIndex(({ job }) => sameDirection(job.spec, plan.spec)) + 1);
}
