import type { Span } from '../db/schema.js';
import type { Records, Session } from '../db/session.js';
import { join, sql, type Sql } from '../db/sql.js';
import { ColcodecError } from '../errors.js';
import { fromJson, toJson, toJsonOrNull } from './json.js';

export type Counts = Record<string, number | undefined>;

/** Sums counts, except `longest`, which is a maximum. */
export function addCounts(...all: Counts[]): Counts {
  const total: Counts = {};
  for (const [name, value = 0] of all.flatMap((counts) => Object.entries(counts))) {
    total[name] = name === 'longest' ? Math.max(total[name] ?? 0, value) : (total[name] ?? 0) + value;
  }
  return total;
}

export const totalOf = (ranges: Range[]): Counts => addCounts(...ranges.map((range) => range.counts));

export type Phase = 'run' | 'undo';

/** A share of a job's keys. `after` is its checkpoint. */
export interface Range extends Span {
  no: number;
  phase: Phase;
  /** Rows at the start. */
  size: number;
  /** Pages committed. */
  batches: number;
  done: boolean;
  counts: Counts;
}

export function newRange(no: number, span: Span, size: number): Range {
  return { ...span, no, phase: 'run', size, batches: 0, done: false, counts: {} };
}

/** Rows passed, and rows in all. A range whose size is not known adds only to the first. */
export function progressOf(ranges: Iterable<Range>): { rows: number; total: number } {
  let [rows, total] = [0, 0];
  for (const { done, size, counts, phase } of ranges) {
    rows += done && size > 0 ? size : Math.min(counts[`${phase}Rows`] ?? 0, size || Infinity);
    total += size;
  }
  return { rows, total };
}

function parse(row: Record<string, string>): Range {
  return {
    no: Number(row.range_no),
    phase: row.phase as Phase,
    after: fromJson(row.after_key),
    upto: fromJson(row.upto_key),
    size: Number(row.size),
    batches: Number(row.batches),
    done: row.done === '1',
    counts: fromJson(row.counts),
  };
}

export class Ranges {
  constructor(
    private readonly table: Sql,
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
    await session.run(
      sql`INSERT INTO ${this.table} (job_id, range_no, phase, after_key, upto_key, size, batches, done, counts) VALUES ${join(rows)}`,
    );
  }

  async list(session: Session, job: number): Promise<Range[]> {
    return (
      await session.records(sql`SELECT * FROM ${this.table} WHERE job_id = ${job} ORDER BY range_no`)
    ).map(parse);
  }

  /** For a job that is about to run. It has at least one range, so an empty list must never pass for finished work. */
  async listToRun(session: Session, job: number): Promise<Range[]> {
    const ranges = await this.list(session, job);
    if (ranges.length > 0) return ranges;
    throw new ColcodecError(
      'JOB_CHANGED',
      `The ledger shows no checkpoint of job ${job}. Either the job was aborted or forgotten meanwhile, or a proxy sent this read to a replica. See colcodec status, and connect to the primary.`,
    );
  }

  /** Reads the checkpoint and holds it until the transaction ends. This is what makes a batch happen once. */
  async lock(session: Session, job: number, no: number, phase: Phase): Promise<Range> {
    const [row] = await this.lockRows(session, sql`job_id = ${job} AND range_no = ${no}`);
    if (row?.phase !== phase) {
      throw new ColcodecError(
        'JOB_CHANGED',
        `Job ${job} was undone, aborted, replaced or forgotten while this was running. See colcodec status.`,
      );
    }
    return parse(row);
  }

  /** Range 0 stands for its job. Waits for the jobs' retries in flight, and holds off others until the transaction ends. */
  async hold(session: Session, jobs: number[]): Promise<void> {
    if (jobs.length === 0) return;
    await this.lockRows(session, sql`job_id IN (${join(jobs)}) AND range_no = 0`);
  }

  async holdAll(session: Session, job: number): Promise<void> {
    await this.lockRows(session, sql`job_id = ${job}`);
  }

  async save(
    session: Session,
    job: number,
    { no, phase, after, batches, done, counts }: Range,
  ): Promise<void> {
    await session.run(
      sql`UPDATE ${this.table} SET phase = ${phase}, after_key = ${toJsonOrNull(after)}, batches = ${batches},
        done = ${Number(done)}, counts = ${toJson(counts)} WHERE job_id = ${job} AND range_no = ${no}`,
    );
  }

  async drop(session: Session, ...jobs: number[]): Promise<void> {
    await session.run(sql`DELETE FROM ${this.table} WHERE job_id IN (${join(jobs)})`);
  }
}
