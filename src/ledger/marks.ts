/**
 * An index from values to the jobs that wrote them. It has a share of each job's values, and knows no table and no key.
 *
 * Its rows lie in the undo store, so that it needs no table and no grant of its own. `job_id` is the fingerprint's
 * bucket, which is negative; `name` is the rest of the fingerprint, the column and the range; and `part` is the job.
 */
import type { Writes } from '../db/dialect/dialect.js';
import type { Session } from '../db/session.js';
import { raw, type Sql, sql } from '../db/sql.js';
import { listsOf } from './lists.js';

export interface Mark {
  print: bigint;
  /** Its number in the job. */
  column: number;
}

/** From -2^31 to -1. */
export const bucketOf = (print: bigint): number => -1 - Number(print >> 33n);
const restOf = (print: bigint): string => (print & 0x1ffffffffn).toString(16);

export class Marks {
  constructor(
    private readonly table: Sql,
    private readonly valueLimit: number,
    private readonly writes: Writes,
  ) {}

  /** Each range has rows of its own, so that workers never wait for each other. */
  async add(session: Session, job: number, range: number, marks: Mark[]): Promise<void> {
    const rows = marks.map(
      ({ print, column }) => sql`(${bucketOf(print)}, ${`${restOf(print)}.${column}.${range}`}, ${job}, '')`,
    );
    for (const list of listsOf(rows, this.valueLimit))
      await session.run(
        sql`INSERT INTO ${this.table} (job_id, name, part, data) VALUES ${list} ${this.writes.unlessThere(raw('part'))}`,
      );
  }

  /** The marks that have these fingerprints. One may come more than once. */
  async find(session: Session, prints: bigint[]): Promise<(Mark & { job: number })[]> {
    const [sought, found] = [new Set(prints), [] as (Mark & { job: number })[]];
    for (const list of listsOf([...new Set(prints.map(bucketOf))], this.valueLimit)) {
      const rows = await session.records(
        sql`SELECT job_id, name, part FROM ${this.table} WHERE job_id IN (${list})`,
      );
      for (const { job_id: bucket, name, part } of rows) {
        const [rest, column] = name.split('.');
        const print = (BigInt(-1 - Number(bucket)) << 33n) | BigInt(`0x${rest}`);
        if (sought.has(print)) found.push({ print, column: Number(column), job: Number(part) });
      }
    }
    return found;
  }

  /** The next buckets that have a mark, in ascending order. */
  async buckets(session: Session, after: number, most: number): Promise<number[]> {
    const found = await session.texts(
      sql`SELECT job_id FROM ${this.table} WHERE job_id > ${after} AND job_id < 0 ORDER BY job_id LIMIT ${most}`,
    );
    return found.map(Number);
  }

  async drop(session: Session, job: number): Promise<void> {
    await session.run(sql`DELETE FROM ${this.table} WHERE job_id < 0 AND part = ${job}`);
  }
}
