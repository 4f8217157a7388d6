import type { Span } from '../db/schema.js';
import type { Records, Session } from '../db/session.js';
import { sql, type Sql } from '../db/sql.js';
import { ColcodecError } from '../errors.js';
import { addCounts, type Counts, type JobCounts } from './counts.js';
import { fromJson, toJson, toJsonOrNull } from './json.js';
import { listsOf } from './lists.js';

export const totalOf = (ranges: RangeState[]): JobCounts =>
  addCounts<keyof JobCounts>({}, ...ranges.map(({ counts }) => counts));

export type Phase = 'run' | 'undo';

interface RangeState {
  no: number;
  phase: Phase;
  /** Rows at the start, or 0 if they were not counted. */
  size: number;
  /** Rows passed in this phase. */
  passed: number;
  /** Pages committed. */
  batches: number;
  done: boolean;
  counts: JobCounts;
}

/** A share of some work, and the `Place` that it has reached. Mostly that is a span of keys, with `after` as the checkpoint. */
export type Range<Place = Span> = Place & RangeState;

/** An undo goes by the job's pages, and `after` is a key within the page. */
export interface UndoPlace extends Span {
  /** The number of the next page to undo, within its range. */
  undoPage?: number;
  /** The job has been undone before. */
  isRepeat?: boolean;
}

export function newRange<Place>(no: number, place: Place, size = 0): Range<Place> {
  return { ...place, no, phase: 'run', size, passed: 0, batches: 0, done: false, counts: {} };
}

/** Rows passed, and rows in all. A range whose size is not known adds only to the first. */
export function progressOf(ranges: Iterable<RangeState>): { rows: number; total: number } {
  let [rows, total] = [0, 0];
  for (const { done, size, passed } of ranges) {
    rows += done && size > 0 ? size : Math.min(passed, size || Infinity);
    total += size;
  }
  return { rows, total };
}

/** The column `counts` also holds the rows passed, and an undo's place. */
function parse(row: Record<string, string>): Range<UndoPlace> {
  const { undoPage, undoRepeats, ...counts } = fromJson<Counts<string>>(row.counts);
  const passed = counts[`${row.phase}Rows`] ?? 0;
  return {
    no: Number(row.range_no),
    phase: row.phase as Phase,
    after: fromJson(row.after_key),
    upto: fromJson(row.upto_key),
    size: Number(row.size),
    batches: Number(row.batches),
    done: row.done === '1',
    ...{ passed, counts, undoPage, isRepeat: undoRepeats === 1 },
  };
}

export const jobChanged = (job: number): ColcodecError =>
  new ColcodecError(
    'JOB_CHANGED',
    `Job ${job} was undone, aborted, replaced or forgotten while this was running. See colcodec status.`,
  );

export class Ranges {
  constructor(
    private readonly table: Sql,
    private readonly valueLimit: number,
    private readonly multiPrimary = false,
  ) {}

  /** On a cluster a row's lock holds on one node only, but a write to the row conflicts with those on all. */
  private async lockRows(session: Session, which: Sql): Promise<Records> {
    const rows = await session.records(
      sql`SELECT * FROM ${this.table} WHERE ${which} ORDER BY job_id, range_no FOR UPDATE`,
    );
    const flip = sql`UPDATE ${this.table} SET done = 1 - done WHERE ${which}`;
    if (this.multiPrimary) for (const statement of [flip, flip]) await session.run(statement);
    return rows;
  }

  async add(session: Session, job: number, ranges: Range[]): Promise<void> {
    const rows = ranges.map(
      ({ no, phase, after, upto, size, done }) =>
        sql`(${job}, ${no}, ${phase}, ${toJsonOrNull(after)}, ${toJsonOrNull(upto)}, ${size}, 0, ${Number(done)}, '{}')`,
    );
    for (const list of listsOf(rows, this.valueLimit))
      await session.run(
        sql`INSERT INTO ${this.table} (job_id, range_no, phase, after_key, upto_key, size, batches, done, counts) VALUES ${list}`,
      );
  }

  async list(session: Session, job: number): Promise<Range<UndoPlace>[]> {
    return (
      await session.records(sql`SELECT * FROM ${this.table} WHERE job_id = ${job} ORDER BY range_no`)
    ).map(parse);
  }

  /** Reads the checkpoint and holds it until the transaction ends. This is what makes a batch happen once. */
  async lock(session: Session, job: number, no: number, phase: Phase): Promise<Range<UndoPlace>> {
    const [row] = await this.lockRows(session, sql`job_id = ${job} AND range_no = ${no}`);
    if (row?.phase !== phase) throw jobChanged(job);
    return parse(row);
  }

  /** Range 0 stands for its job. Waits for the jobs' retries in flight, and holds off others until the transaction ends. */
  async hold(session: Session, jobs: number[]): Promise<void> {
    const inLockOrder = jobs.toSorted((a, b) => a - b);
    for (const list of listsOf(inLockOrder, this.valueLimit))
      await this.lockRows(session, sql`job_id IN (${list}) AND range_no = 0`);
  }

  async holdAll(session: Session, job: number): Promise<void> {
    await this.lockRows(session, sql`job_id = ${job}`);
  }

  async save(session: Session, job: number, range: Range<UndoPlace>): Promise<void> {
    const { no, phase, after, batches, done, passed, undoPage, isRepeat } = range;
    const undo = phase === 'undo' && { undoPage, undoRepeats: Number(isRepeat) };
    const counts = { ...range.counts, [`${phase}Rows`]: passed, ...undo };
    await session.run(
      sql`UPDATE ${this.table} SET phase = ${phase}, after_key = ${toJsonOrNull(after)}, batches = ${batches},
        done = ${Number(done)}, counts = ${toJson(counts)} WHERE job_id = ${job} AND range_no = ${no}`,
    );
  }

  async drop(session: Session, ...jobs: number[]): Promise<void> {
    for (const list of listsOf(jobs, this.valueLimit))
      await session.run(sql`DELETE FROM ${this.table} WHERE job_id IN (${list})`);
  }
}

/** The keys that each of a job's ranges had when it began. */
export const wholeSpans = (ranges: Span[]): Span[] =>
  ranges.map(({ upto }, i) => ({ after: ranges[i - 1]?.upto ?? null, upto }));

/** The part of each range that lies behind its checkpoint. It means nothing for a range that has not begun. */
export const passedSpans = (ranges: Range[]): Span[] =>
  wholeSpans(ranges).map((span, i) => (ranges[i].done ? span : { ...span, upto: ranges[i].after }));
