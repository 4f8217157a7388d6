import type { Span } from '../db/schema.js';
import type { Session } from '../db/session.js';
import { raw, sql, type Sql } from '../db/sql.js';
import { loadFingerprint } from './fingerprint.js';
import type { ColumnJob } from './jobs.js';
import { packRecord, spanIn, unpackRecord, type PageFacts, type PageRecord } from './page-record.js';
import type { Kept, UndoStore } from './undo-store.js';

const PER_RANGE = 1e12;
const LISTED = 500;
/** Holds the span of nearly any record. */
const HEAD_BYTES = 400;

/** Orders a job's pages as their keys are ordered. */
export const positionOf = (range: number, page: number): number => range * PER_RANGE + page;

export const rangeStart = (position: number): number => position - (position % PER_RANGE);

/** Both ends are included. */
export interface Positions {
  first: number;
  last: number;
}

export const ALL_PAGES: Positions = { first: 0, last: Number.MAX_SAFE_INTEGER };

export const pagesOf = (range: number): Positions => ({
  first: positionOf(range, 0),
  last: positionOf(range + 1, -1),
});

/** Sorts by position in any collation. No cell's name starts this way, since `t` is not hex. */
const nameOf = (position: number): string => `batch${String(position).padStart(16, '0')}`;
const positionIn = (name: string): number => Number(name.slice('batch'.length));

/** A page's record, ready for `UndoStore.add`. */
export async function pageItem(position: number, facts: PageFacts): Promise<Kept> {
  return { name: nameOf(position), data: packRecord(facts, await loadFingerprint()) };
}

/** The jobs' page records, which lie in the undo store. */
export class Pages {
  constructor(private readonly store: UndoStore) {}

  async get(session: Session, { id, spec }: ColumnJob, position: number): Promise<PageRecord | undefined> {
    const data = await this.bytes(session, id, position);
    return data && unpackRecord(data, spec.columns, await loadFingerprint());
  }

  /** The first or the last record among some positions. */
  async edge(
    session: Session,
    job: ColumnJob,
    among: Positions,
    which: keyof Positions,
  ): Promise<{ position: number; record: PageRecord } | undefined> {
    const [name] = await session.texts(
      sql`SELECT name FROM ${this.within(job.id, among)} ORDER BY name ${raw(which === 'last' ? 'DESC' : '')} LIMIT 1`,
    );
    const record = name === undefined ? undefined : await this.get(session, job, positionIn(name));
    return record && { position: positionIn(name), record };
  }

  /** The records' spans in order, read a few hundred at a time. */
  async *spans(session: Session, job: number, { first, last }: Positions): AsyncGenerator<Span & Positions> {
    for (let more = true; more;) {
      const rows = await session.rows(
        sql`SELECT name, SUBSTRING(data FROM 1 FOR ${HEAD_BYTES}) FROM ${this.within(job, { first, last })}
          AND part = 0 ORDER BY name LIMIT ${LISTED}`,
      );
      for (const [name, start] of rows) {
        const position = positionIn(String(name));
        const span = spanIn(start as Buffer) ?? spanIn((await this.bytes(session, job, position)) as Buffer);
        yield { ...(span as Span), first: position, last: position };
        first = position + 1;
      }
      more = rows.length === LISTED;
    }
  }

  remove(session: Session, job: number, position: number): Promise<void> {
    return this.store.remove(session, job, [nameOf(position)]);
  }

  private async bytes(session: Session, job: number, position: number): Promise<Buffer | undefined> {
    return (await this.store.get(session, job, [nameOf(position)])).get(nameOf(position))?.data;
  }

  private within(job: number, { first, last }: Positions): Sql {
    return sql`${this.store.table} WHERE job_id = ${job} AND name BETWEEN ${nameOf(first)} AND ${nameOf(last)}`;
  }
}
