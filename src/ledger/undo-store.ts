import type { Session } from '../db/session.js';
import { join, runsOf, sql, type Sql } from '../db/sql.js';

/** A cell's original value, named by its cell; or a batch's record, named by `recordName`. */
export interface Kept {
  name: string;
  data: Buffer;
  /** For an original: the digest of what took its place, or `NULLED`. */
  written?: string;
}

export const NULLED = 'null';

const rangePrefix = (range: number): string => `batch${String(range).padStart(4, '0')}`;

/** Sorts by range and then by batch in any collation. No cell's name starts this way, since `t` is not hex. */
export function recordName(range: number, batch: number): string {
  return rangePrefix(range) + String(batch).padStart(12, '0');
}

/** What undo needs, cut into parts that fit any packet. */
export class UndoStore {
  private readonly partBytes: number;

  constructor(
    private readonly table: Sql,
    valueLimit: number,
  ) {
    this.partBytes = Math.min(2 ** 19, Math.floor(valueLimit / 2));
  }

  async add(session: Session, job: number, items: Kept[]): Promise<void> {
    const parts = items.flatMap(({ name, data, written = null }) =>
      Array.from({ length: Math.ceil(data.length / this.partBytes) || 1 }, (_, part) => {
        const bytes = data.subarray(part * this.partBytes, (part + 1) * this.partBytes);
        return { size: bytes.length + 150, tuple: sql`(${job}, ${name}, ${part}, ${written}, ${bytes})` };
      }),
    );
    for (const run of runsOf(parts, 500, this.partBytes, ({ size }) => size)) {
      await session.run(
        sql`INSERT INTO ${this.table} (job_id, name, part, written, data) VALUES ${join(run.map(({ tuple }) => tuple))}`,
      );
    }
  }

  async get(session: Session, job: number, names: string[]): Promise<Map<string, Kept>> {
    const found = new Map<string, Kept>();
    for (const run of runsOf(names, 500)) {
      const rows = await session.rows(
        sql`SELECT name, written, data FROM ${this.table} WHERE job_id = ${job} AND name IN (${join(run)}) ORDER BY name, part`,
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

  /** The earliest record that is left of a range. */
  async firstRecord(session: Session, job: number, range: number): Promise<Kept | undefined> {
    const [name] = await session.texts(
      sql`SELECT name FROM ${this.table} WHERE job_id = ${job} AND name > ${rangePrefix(range)} AND name < ${rangePrefix(range + 1)} ORDER BY name LIMIT 1`,
    );
    return name === undefined ? undefined : (await this.get(session, job, [name])).get(name);
  }

  /** How many originals are the only copy of their value. */
  countNulled(session: Session, job: number): Promise<number> {
    return session.number(
      sql`SELECT COUNT(*) FROM ${this.table} WHERE job_id = ${job} AND part = 0 AND written = ${NULLED}`,
    );
  }

  async remove(session: Session, job: number, names: string[]): Promise<void> {
    for (const run of runsOf(names, 500)) {
      await session.run(sql`DELETE FROM ${this.table} WHERE job_id = ${job} AND name IN (${join(run)})`);
    }
  }

  async drop(session: Session, job: number): Promise<void> {
    await session.run(sql`DELETE FROM ${this.table} WHERE job_id = ${job}`);
  }
}
