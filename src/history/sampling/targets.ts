/** Samples an `into` job's targets, to notice that they are no longer what the job made them. */
import { lengthOf, type Row, sameCell } from '../../db/cells.js';
import { KeyReader } from '../../db/reading/key-reader.js';
import { Reader } from '../../db/reading/reader.js';
import { type Column, type Key, keyId, type Span, WHOLE_SPAN } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, sql, type Sql } from '../../db/sql.js';
import { LARGEST_PAGE } from '../../engine/sizer.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { fromJson, toJson } from '../../ledger/json.js';
import { passedSpans, type Range } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import { writtenAs } from '../../ledger/undo-store.js';
import type { Pair, Plan } from '../../plan/conversion.js';
import type { PlannedTable } from '../look-up/ledgers.js';
import { hasSameKey } from '../rules/comparable.js';
import { pipelineOf } from '../rules/relations.js';
import { confirmsJob, type Evidence, WRITTEN_PER_REVERTED } from './evidence.js';
import { SAMPLE_ROWS } from './examine.js';

/** By target: some rows in which it held a value when the job ended, with that value's digest. */
type Sample = Record<string, [Key, string][]>;

const NAME = 'sample';
/** Few, because the values may be large and the server far away. */
const ROWS = 8;

export const holdsData = ({ db }: Plan, { target }: Pair): Sql =>
  sql`${db.dialect.values.length(target)} > 0`;

function lastKeys(
  session: Session,
  { db, source }: Plan,
  span: Span,
  scope: Sql | undefined,
  most: number,
): Promise<Key[]> {
  return new KeyReader(db.dialect, { ...source, scope }).lastKeys(session, span, most);
}

function visit(
  session: Session,
  { db, source }: Plan,
  columns: Column[],
  keys: Key[],
  see: (row: Row) => void,
): Promise<void> {
  return new Reader(db.dialect, { ...source, columns, filter: undefined }).visit(
    session,
    keys,
    LARGEST_PAGE.bytes,
    see,
  );
}

/** The part of each range that has been passed, for the ranges in which any target got a result. */
const filledSpans = (ranges: Range[]): Span[] =>
  passedSpans(ranges).filter((_, i) => ranges[i].counts.converted || ranges[i].counts.unchanged);

export async function recordSample(
  session: Session,
  { ledger, plan }: PlannedTable,
  job: number,
  ranges: Range[],
): Promise<void> {
  const filled = filledSpans(ranges);
  const sample: Sample = {};
  for (const pair of plan.pairs) {
    const keysIn = (span: Span): Promise<Key[]> =>
      lastKeys(session, plan, span, and(holdsData(plan, pair), plan.source.filter), ROWS);
    const keys = [];
    for (const span of new Set([...filled.slice(0, 1), ...filled.slice(-1)]))
      keys.push(...(await keysIn(span)));
    // Other columns, or a retry, may account for those ranges' counts.
    if (keys.length === 0 && filled.length > 0) keys.push(...(await keysIn(WHOLE_SPAN)));
    const own: Sample[string] = (sample[pair.target.name] = []);
    await visit(session, plan, [pair.target], keys, ({ key, cells }) => own.push([key, writtenAs(cells[0])]));
  }
  await ledger.undo.replace(session, job, [{ name: NAME, data: Buffer.from(toJson(sample)) }]);
}

/**
 * Compares some targets with what their sources convert to. `keys` run backward from a checkpoint. A restore empties the
 * targets just before the checkpoint, so only an unbroken run of empty targets there counts as `reverted`. An empty target
 * further back may belong to a row that the application has added.
 */
async function compare(
  session: Session,
  plan: Plan,
  job: ColumnJob,
  { source, target }: Pair,
  keys: Key[],
): Promise<Evidence> {
  const transform = pipelineOf(job).transform(source, target);
  const kinds = new Map<string, keyof Evidence>();
  await visit(session, plan, [source, target], keys, ({ key, cells: [cell, stored] }) => {
    const result = Buffer.isBuffer(cell) && transform(cell);
    if (!Buffer.isBuffer(result) || result.length === 0) return;
    kinds.set(
      keyId(key),
      sameCell(stored, result) ? 'written' : lengthOf(stored) === 0 ? 'reverted' : 'other',
    );
  });
  const all = keys.flatMap((key) => kinds.get(keyId(key)) ?? []);
  const reverted = [...all, 'written'].findIndex((kind) => kind !== 'reverted');
  const written = all.filter((kind) => kind === 'written').length;
  // The written targets count for just enough to outweigh one empty target next to the checkpoint, but not two.
  return {
    written: Math.min(written, WRITTEN_PER_REVERTED),
    reverted,
    other: all.length - written - reverted,
  };
}

/** Whether the rows behind each checkpoint still have their results. */
export async function targetsLookFilled(
  session: Session,
  { ledger, plan }: PlannedTable,
  job: ColumnJob,
  ranges: Range[],
): Promise<boolean> {
  const all: Evidence[] = [];
  for (const span of filledSpans(ranges)) {
    const keys = await lastKeys(session, plan, span, plan.source.filter, SAMPLE_ROWS);
    for (const pair of plan.pairs) {
      const cells = keys.map((key) => cellId(key, pair.source.name));
      const rejected = new Set((await ledger.rejects.find(session, job.id, cells)).map(({ cell }) => cell));
      const converted = keys.filter((_, i) => !rejected.has(cells[i]));
      all.push(await compare(session, plan, job, pair, converted));
    }
  }
  return confirmsJob(all);
}

/** Whether a target still holds what these jobs, newest first, put there: by the latest sample that has any rows. */
export async function holdsOwnResults(
  session: Session,
  { ledger, plan }: PlannedTable,
  pair: Pair,
  jobs: ColumnJob[],
): Promise<boolean> {
  async function agrees(job: ColumnJob): Promise<boolean> {
    const keys = await lastKeys(session, plan, WHOLE_SPAN, holdsData(plan, pair), SAMPLE_ROWS);
    return confirmsJob([await compare(session, plan, job, pair, keys)]);
  }
  for (const job of jobs) {
    const stored = hasSameKey(plan, job) && (await ledger.undo.get(session, job.id, [NAME])).get(NAME);
    // An unfinished job has no sample, nor has one of an older format. The sample of a job with another key cannot be read.
    if (!stored) return agrees(job);
    const sample =
      new Map(Object.entries(fromJson<Sample>(stored.data.toString()))).get(pair.target.name) ?? [];
    if (sample.length === 0) continue;
    const digests = new Map(sample.map(([key, digest]) => [keyId(key), digest]));
    let [found, same] = [0, 0];
    const keys = sample.map(([key]) => key);
    await visit(session, plan, [pair.target], keys, ({ key, cells }) => {
      found++;
      if (digests.get(keyId(key)) === writtenAs(cells[0])) same++;
    });
    return found === 0 ? agrees(job) : 2 * same >= found;
  }
  return false;
}
