/** Whether an earlier job's checkpoints and fingerprints can be held against a table as it is now. */
import { columnCharset, isSubset } from '../../codec/charsets.js';
import type { Column, Keyed } from '../../db/schema.js';
import { jobConflict } from '../../errors.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { KeySpec, StoredTypes } from '../../ledger/specs.js';
import { findColumn } from '../../plan/checks/columns.js';
import { keySpecOf } from '../../plan/checks/key.js';
import type { Plan } from '../../plan/conversion.js';
import { hasRecords, sameKeyOrder, typesAtStart } from '../older-formats/adapter.js';
import { sameJson, writtenBy } from './relations.js';

/** One of a plan's pairs, and a job's own number for that column. */
export type ColumnMatch = [pair: number, column: number];

/** The plan's columns that have the names of those that the job wrote. */
export function namedColumns({ db, table, pairs }: Plan, job: ColumnJob): ColumnMatch[] {
  return writtenBy(job).flatMap((name, column): ColumnMatch[] => {
    const named = findColumn(db.dialect, table, name);
    const pair = pairs.findIndex(({ source }) => source === named);
    return pair < 0 ? [] : [[pair, column]];
  });
}

export function storedTypesOf({
  source,
  destination,
}: {
  source: Keyed;
  destination: { columns: Column[] };
}): StoredTypes {
  const keyPart = ({ family, type }: Column): string =>
    ['integer', 'text', 'binary'].includes(family) ? family : type;
  return {
    key: JSON.stringify(source.key.map(keyPart)),
    charsets: destination.columns.map(({ charset }) => charset ?? null),
  };
}

export function checkKeyUnchanged(target: Keyed, job: { id: number; spec: KeySpec }): void {
  if (sameKeyOrder(job.spec.keyOrder, keySpecOf(target).keyOrder)) return;
  throw jobConflict(
    `The type or collation of ${target.table.name}'s key has changed since job ${job.id} began, so its checkpoints no longer hold. Change it back.`,
  );
}

/** Drops what does not change how a key reads: a decimal's precision, and an ENUM's members, which `sameKeyOrder` compares. */
const essenceOf = (keyTypes: string): string[] =>
  (JSON.parse(keyTypes) as string[]).map((type) =>
    type.replace(/^enum\(.*/s, 'enum').replace(/^(decimal|numeric)\(\d+,/, '$1('),
  );

/** Whether the plan's key reads and sorts as the job's did, whatever its name. */
export function hasKeyOfSameTypes(plan: Plan, job: ColumnJob): boolean {
  const types = typesAtStart(job);
  return (
    sameKeyOrder(job.spec.keyOrder, plan.spec.keyOrder) &&
    (!types || sameJson(essenceOf(types.key), essenceOf(storedTypesOf(plan).key)))
  );
}

export const hasSameKey = (plan: Plan, job: ColumnJob): boolean =>
  sameJson(job.spec.key, plan.spec.key) && hasKeyOfSameTypes(plan, job);

/** Whether an ALTER from one character set to another leaves the bytes of every value. Null stands for bytes. */
function keepsBytes(before: string | null, now: string | null): boolean {
  if (before !== null && now !== null) return isSubset(before, now);
  // A change between text and bytes keeps the bytes, unless the text is wide.
  return before === now || !columnCharset(before ?? now ?? '').wide;
}

/** The first of the job's columns whose values a new character set has given other bytes, with the one that it had. */
export function recodedColumn(
  plan: Plan,
  job: ColumnJob,
): { column: Column; before: string | null } | undefined {
  for (const [pair, number] of namedColumns(plan, job)) {
    const [column, before] = [plan.pairs[pair].source, typesAtStart(job)?.charsets[number]];
    if (before !== undefined && !keepsBytes(before, column.charset ?? null)) return { column, before };
  }
  return undefined;
}

/** Whether the job's fingerprints still mean what they did, for the plan's columns. */
export function canConsult(plan: Plan, job: ColumnJob): boolean {
  return hasRecords(job) && hasSameKey(plan, job) && !recodedColumn(plan, job);
}
