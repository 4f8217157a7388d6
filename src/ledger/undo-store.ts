import type { Cell } from '../db/cells.js';
import { namesOf } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { sql, type Sql } from '../db/sql.js';
import { listsOf } from './lists.js';
import { digest } from './rejects.js';

/** A cell's former value, named by its `cellId`; or a page's record; or the sample of an `into` job's targets. */
export interface Kept {
  name: string;
  data: Buffer;
  /** For a former value: the digest of what took its place, or `NULLED`. */
  written?: string;
}

export const NULLED = 'null';

/** What `Kept.written` says of a cell. A value that was too large to read equals nothing that was written. */
export function writtenAs(cell: Cell): string {
  return cell === null ? NULLED : typeof cell === 'number' ? '' : digest(cell);
}

/** What undo needs, cut into parts that fit any packet. */
export class UndoStore {
  private readonly partBytes: number;

  constructor(
    readonly table: Sql,
    private readonly valueLimit: number,
  ) {
    this.partBytes = Math.min(2 ** 19, Math.max(2 ** 9, Math.floor(valueLimit / 2)));
  }

  async add(session: Session, job: number, items: Kept[]): Promise<void> {
    const parts = items.flatMap(({ name, data, written = null }) =>
      Array.from({ length: Math.ceil(data.length / this.partBytes) || 1 }, (_, part) => {
        const bytes = data.subarray(part * this.partBytes, (part + 1) * this.partBytes);
        return sql`(${job}, ${name}, ${part}, ${written}, ${bytes})`;
      }),
    );
    for (const list of listsOf(parts, this.valueLimit)) {
      await session.run(sql`INSERT INTO ${this.table} (job_id, name, part, written, data) VALUES ${list}`);
    }
  }

  async get(session: Session, job: number, names: string[]): Promise<Map<string, Kept>> {
    const found = new Map<string, Kept>();
    for (const list of listsOf(names, this.valueLimit)) {
      const rows = await session.rows(
        sql`SELECT name, written, data FROM ${this.table} WHERE job_id = ${job} AND name IN (${list}) ORDER BY name, part`,
      );
      const parts = new Map<string, Buffer[]>();
      for (const [field, written, data] of rows) {
        const name = String(field);
        if (!parts.has(name)) found.set(name, { name, data: Buffer.alloc(0), written: written?.toString() });
        parts.set(name, [...(parts.get(name) ?? []), data as Buffer]);
      }
      for (const [name, buffers] of parts) (found.get(name) as Kept).data = Buffer.concat(buffers);
    }
    return found;
  }

  /** Each of these cells' `written`, without its former value. */
  async digests(session: Session, job: number, names: string[]): Promise<Map<string, string>> {
    const found = new Map<string, string>();
    for (const list of listsOf(names, this.valueLimit)) {
      const rows = await session.rows(
        sql`SELECT name, written FROM ${this.table} WHERE job_id = ${job} AND name IN (${list}) AND part = 0`,
      );
      for (const [name, written] of rows) found.set(String(name), String(written));
    }
    return found;
  }

  /** `prefix` is of letters, and is followed by a digit. */
  namesStarting(session: Session, job: number, prefix: string): Promise<string[]> {
    return session.texts(
      sql`SELECT name FROM ${this.table} WHERE job_id = ${job} AND name BETWEEN ${prefix} AND ${`${prefix}a`} AND part = 0`,
    );
  }

  /** The bytes that are kept under each of these names. */
  async sizes(session: Session, job: number, names: string[]): Promise<Map<string, number>> {
    const found = new Map<string, number>();
    for (const list of listsOf(names, this.valueLimit)) {
      const rows = await session.rows(
        sql`SELECT name, SUM(OCTET_LENGTH(data)) FROM ${this.table} WHERE job_id = ${job} AND name IN (${list}) GROUP BY name`,
      );
      for (const [name, bytes] of rows) found.set(String(name), Number(String(bytes)));
    }
    return found;
  }

  /** How many former values are kept, and how many of those gave way to NULL. */
  async countValues(session: Session, job: number): Promise<{ kept: number; nulled: number }> {
    const [[kept, nulled]] = await session.rows(
      sql`SELECT COUNT(written), COUNT(CASE WHEN written = ${NULLED} THEN 1 END) FROM ${this.table} WHERE job_id = ${job} AND part = 0`,
    );
    return { kept: Number(String(kept)), nulled: Number(String(nulled)) };
  }

  /** Drops the former values, and leaves what tells which cells the job wrote. */
  async dropValues(session: Session, job: number): Promise<void> {
    const values = sql`job_id = ${job} AND written IS NOT NULL`;
    await session.run(sql`DELETE FROM ${this.table} WHERE ${values} AND (part > 0 OR written = ${NULLED})`);
    await session.run(sql`UPDATE ${this.table} SET data = '' WHERE ${values}`);
  }

  /** As `add`, in place of any items of the same names. Deleting what is not there would take gap locks. */
  async replace(session: Session, job: number, items: Kept[]): Promise<void> {
    const names = namesOf(items);
    await this.remove(session, job, [...(await this.digests(session, job, names)).keys()]);
    await this.add(session, job, items);
  }

  async remove(session: Session, job: number, names: string[]): Promise<void> {
    for (const list of listsOf(names, this.valueLimit)) {
      await session.run(sql`DELETE FROM ${this.table} WHERE job_id = ${job} AND name IN (${list})`);
    }
  }

  async drop(session: Session, job: number): Promise<void> {
    await session.run(sql`DELETE FROM ${this.table} WHERE job_id = ${job}`);
  }
}
