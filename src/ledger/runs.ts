/** The processes that work on a job, or did. Each has a row in the undo store, which it keeps fresh. */
import { randomBytes } from 'node:crypto';
import type { Session } from '../db/session.js';
import { type Sql, sql } from '../db/sql.js';
import { fromJson, toJson } from './json.js';

/** Later releases must go on reading this shape. Times are the server's, in milliseconds since 1970. */
export interface StoredRun {
  host: string;
  pid: number;
  beganAt: number;
  /** The rows that the job had passed by then. */
  rowsBefore: number;
  seenAt: number;
  /** It ended by itself, though the job had not. */
  hasStopped?: boolean;
}

/** No cell's name starts this way, since `r` is not hex. */
const PREFIX = 'run';

export const newRunName = (): string => `${PREFIX}${randomBytes(8).toString('hex')}`;

export class Runs {
  constructor(private readonly table: Sql) {}

  async list(session: Session, job: number): Promise<Map<string, StoredRun>> {
    const rows = await session.rows(
      sql`SELECT name, data FROM ${this.table} WHERE job_id = ${job} AND name BETWEEN ${PREFIX} AND ${`${PREFIX}g`}`,
    );
    return new Map(rows.map(([name, data]) => [String(name), fromJson<StoredRun>(String(data))]));
  }

  async save(session: Session, job: number, name: string, run: StoredRun, isNew = false): Promise<void> {
    const data = Buffer.from(toJson(run));
    const update = sql`UPDATE ${this.table} SET data = ${data} WHERE job_id = ${job} AND name = ${name} AND part = 0`;
    if (isNew || (await session.run(update)) === 0)
      await session.run(
        sql`INSERT INTO ${this.table} (job_id, name, part, data) VALUES (${job}, ${name}, 0, ${data})`,
      );
  }
}
