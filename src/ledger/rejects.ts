import { createHash } from 'node:crypto';
import type { Key } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { and, join, sql, type Sql } from '../db/sql.js';
import type { Warning, WarningCode } from '../events.js';
import { fromJson, toJson } from './json.js';
import { listsOf } from './lists.js';

/** 128 bits of SHA-256, in hex. */
export function digest(data: Buffer | string): string {
  return createHash('sha256').update(data).digest('hex').slice(0, 32);
}

/** Names a cell in a form that fits any index. A whole row has the column ''. */
export function cellId(key: Key, column: string): string {
  return digest(JSON.stringify([column, ...key]));
}

export interface Reject {
  cell: string;
  key: Key;
  warning: Warning;
}

export type StoredReject = Reject & { id: number };

const PER_PAGE = 1000;

export class Rejects {
  constructor(
    readonly table: Sql,
    private readonly valueLimit: number,
  ) {}

  async add(session: Session, job: number, rejects: Reject[]): Promise<void> {
    const rows = rejects.map(
      ({ cell, key, warning }) => sql`(${job}, ${cell}, ${warning.code}, ${toJson(key)}, ${toJson(warning)})`,
    );
    for (const list of listsOf(rows, this.valueLimit)) {
      await session.run(
        sql`INSERT INTO ${this.table} (job_id, cell_id, code, row_key, warning) VALUES ${list}`,
      );
    }
  }

  /** Those of the cells that are recorded. */
  async find(session: Session, job: number, cells: string[]): Promise<{ id: number; cell: string }[]> {
    const found = [];
    for (const list of listsOf(cells, this.valueLimit)) {
      const rows = await session.records(
        sql`SELECT id, cell_id FROM ${this.table} WHERE job_id = ${job} AND cell_id IN (${list})`,
      );
      found.push(...rows.map((row) => ({ id: Number(row.id), cell: row.cell_id })));
    }
    return found;
  }

  /** By id, because deleting what is not there takes gap locks, on which two workers would deadlock. */
  async remove(session: Session, rejects: { id: number }[]): Promise<void> {
    const ids = rejects.map(({ id }) => id);
    for (const list of listsOf(ids, this.valueLimit)) {
      await session.run(sql`DELETE FROM ${this.table} WHERE id IN (${list})`);
    }
  }

  /** The first rejects of a span of ids, in the order in which they were recorded. `after` is where the next page begins. */
  async page(
    session: Session,
    job: number,
    ids: { after: number; upto: number },
    most = PER_PAGE,
  ): Promise<{ rejects: StoredReject[]; after: number }> {
    const limit = Math.min(most, PER_PAGE);
    const rows = await session.records(
      sql`SELECT * FROM ${this.table} WHERE job_id = ${job} AND id > ${ids.after} AND id <= ${ids.upto} ORDER BY id LIMIT ${limit}`,
    );
    const rejects = rows.map((row) => ({
      id: Number(row.id),
      cell: row.cell_id,
      key: fromJson<Key>(row.row_key),
      warning: fromJson<Warning>(row.warning),
    }));
    return { rejects, after: rejects.length < limit ? ids.upto : rejects[limit - 1].id };
  }

  lastId(session: Session, job: number): Promise<number> {
    return session.number(sql`SELECT MAX(id) FROM ${this.table} WHERE job_id = ${job}`);
  }

  count(session: Session, job: number, codes?: WarningCode[]): Promise<number> {
    return session.number(
      sql`SELECT COUNT(*) FROM ${this.table} WHERE ${and(sql`job_id = ${job}`, codes && sql`code IN (${join(codes)})`)}`,
    );
  }

  async handOver(session: Session, from: number, to: number): Promise<void> {
    await session.run(sql`UPDATE ${this.table} SET job_id = ${to} WHERE job_id = ${from}`);
  }

  async drop(session: Session, job: number): Promise<void> {
    await session.run(sql`DELETE FROM ${this.table} WHERE job_id = ${job}`);
  }
}
