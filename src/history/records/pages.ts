import type { Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { raw, sql, type Sql } from '../../db/sql.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Kept, UndoStore } from '../../ledger/undo-store.js';
import type { PageRecord } from './entries.js';
import { loadFingerprint } from './fingerprint.js';
import { packRecord, spanIn, unpackRecord, type PageFacts } from './packing.js';

const PER_RANGE = 1e12;
const LISTED = 500;
/** Holds the span of nearly any record. */
const HEAD_BYTES = 400;

/** Orders a job's pages as their keys are ordered. */
export const positionOf = (range: number, page: number): number => range * PER_RANGE + page;

export const rangeOf = (position: number): number => Math.floor(position / PER_RANGE);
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
export const pageName = (position: number): string => `batch${String(position).padStart(16, '0')}`;
const positionIn = (name: string): number => Number(name.slice('batch'.length));

/** A page's record, ready for `UndoStore.add`. */
export async function pageItem(position: number, facts: PageFacts): Promise<Kept> {
  return { name: pageName(position), data: packRecord(facts, await loadFingerprint()) };
}

const pagesIn = ({ table }: UndoStore, job: number, { first, last }: Positions): Sql =>
  sql`${table} WHERE job_id = ${job} AND name BETWEEN ${pageName(first)} AND ${pageName(last)}`;

export async function dropPageRecords(session: Session, ledger: Ledger, job: number): Promise<void> {
  await session.run(sql`DELETE FROM ${pagesIn(ledger.undo, job, ALL_PAGES)}`);
}

/** One job's page records, which lie in the undo store. */
export class PageRecords {
  private readonly store: UndoStore;

  constructor(
    ledger: Ledger,
    private readonly job: ColumnJob,
  ) {
    this.store = ledger.undo;
  }

  async get(session: Session, position: number): Promise<PageRecord | undefined> {
    const data = await this.bytes(session, position);
    return data && unpackRecord(data, this.job.spec.columns, await loadFingerprint());
  }

  /** The first or the last record among some positions. */
  async edge(
    session: Session,
    which: keyof Positions,
    among = ALL_PAGES,
  ): Promise<{ position: number; record: PageRecord } | undefined> {
    const [name] = await session.texts(
      sql`SELECT name FROM ${this.within(among)} ORDER BY name ${raw(which === 'last' ? 'DESC' : '')} LIMIT 1`,
    );
    const record = name === undefined ? undefined : await this.get(session, positionIn(name));
    return record && { position: positionIn(name), record };
  }

  /** The records' spans in order, read a few hundred at a time. */
  async *spans(session: Session, { first, last }: Positions): AsyncGenerator<Span & Positions> {
    for (let more = true; more;) {
      const rows = await session.rows(
        sql`SELECT name, SUBSTRING(data FROM 1 FOR ${HEAD_BYTES}) FROM ${this.within({ first, last })}
          AND part = 0 ORDER BY name LIMIT ${LISTED}`,
      );
      for (const [name, start] of rows) {
        const position = positionIn(String(name));
        const span = spanIn(start as Buffer) ?? spanIn((await this.bytes(session, position)) as Buffer);
        yield { ...(span as Span), first: position, last: position };
        first = position + 1;
      }
      more = rows.length === LISTED;
    }
  }

  remove(session: Session, position: number): Promise<void> {
    return this.store.remove(session, this.job.id, [pageName(position)]);
  }

  private async bytes(session: Session, position: number): Promise<Buffer | undefined> {
    return (await this.store.get(session, this.job.id, [pageName(position)])).get(pageName(position))?.data;
  }

  private within(among: Positions): Sql {
    return pagesIn(this.store, this.job.id, among);
  }
}
