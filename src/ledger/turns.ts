/** When each table of a job file last had its turn under a time limit. Each has a row in the undo store, under job 0. */
import type { Writes } from '../db/dialect/dialect.js';
import type { Session } from '../db/session.js';
import { raw, type Sql, sql } from '../db/sql.js';
import { digest } from './rejects.js';

const PREFIX = 'turn';

/** The row's name for a table of a job file. */
export const turnName = (jobFile: string, from: string, to: string): string =>
  PREFIX + digest(JSON.stringify([jobFile, from, to])).slice(0, 16);

export class Turns {
  constructor(
    private readonly table: Sql,
    private readonly writes: Writes,
  ) {}

  /** When that run began, in milliseconds since 1970, by the rows' names. */
  async list(session: Session): Promise<Map<string, number>> {
    const rows = await session.rows(
      sql`SELECT name, data FROM ${this.table} WHERE job_id = 0 AND name BETWEEN ${PREFIX} AND ${`${PREFIX}g`}`,
    );
    return new Map(rows.map(([name, data]) => [String(name), Number(String(data))]));
  }

  /** Only under a claim on the table. */
  async save(session: Session, name: string, runAt: number, isNew: boolean): Promise<void> {
    const data = Buffer.from(String(runAt));
    await session.run(
      isNew
        ? sql`INSERT INTO ${this.table} (job_id, name, part, data) VALUES (0, ${name}, 0, ${data}) ${this.writes.unlessThere(raw('part'))}`
        : sql`UPDATE ${this.table} SET data = ${data} WHERE job_id = 0 AND name = ${name} AND part = 0`,
    );
  }
}
