import type { Row } from '../../db/cells.js';
import type { KeyedIn } from '../../db/dialect/dialect.js';
import { sizeInStatement } from '../../db/reading/keys.js';
import { Reader } from '../../db/reading/reader.js';
import { keyId, type Span } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { raw, runsOf, sql, type Sql } from '../../db/sql.js';
import { Redo } from '../../engine/step.js';
import type { PageRecord } from '../records/entries.js';
import { ALL_PAGES, type PageRecords, type Positions } from '../records/pages.js';

/** Some of a job's pages that follow each other, and the keys from the first one's start to the last one's end. */
type Stretch = Span & Positions;

/** Beyond this many stretches, neighbours are merged. Their pages are listed again when a row falls into one. */
const MOST_STRETCHES = 512;
/** With the longest keys, this many bounds and rows still fit a packet of 1 MiB. */
const PER_STATEMENT = { stretches: 16, rows: 100 };

function merged(run: Stretch[]): Stretch {
  const { upto, last } = run[run.length - 1];
  return { after: run[0].after, first: run[0].first, upto, last };
}

async function outline(spans: AsyncIterable<Stretch>): Promise<Stretch[]> {
  let stretches: Stretch[] = [];
  let [size, count] = [1, 0];
  for await (const span of spans) {
    stretches.push(count++ % size === 0 ? span : merged([stretches.pop() as Stretch, span]));
    if (count < size * MOST_STRETCHES) continue;
    stretches = [...runsOf(stretches, 2)].map(merged);
    size *= 2;
  }
  return stretches;
}

/** The table whose rows are looked up. `lock` says that the transaction holds them. */
interface Subject extends KeyedIn {
  lock: boolean;
}

/** Finds the records of the pages in which a job met given rows, with memory that does not grow with the job. */
export class PageIndex {
  private readonly integerKey: boolean;

  private constructor(
    private readonly pages: PageRecords,
    private readonly subject: Subject,
    private readonly stretches: Stretch[],
  ) {
    this.integerKey = subject.key.length === 1 && subject.key[0].family === 'integer';
  }

  static async open(session: Session, pages: PageRecords, subject: Subject): Promise<PageIndex> {
    return new PageIndex(pages, subject, await outline(pages.spans(session, ALL_PAGES)));
  }

  /** Each record with those of the rows that lie in its span. */
  async *recordsOf(session: Session, rows: Row[]): AsyncGenerator<[PageRecord, Row[]]> {
    for (let rest = this.stretches.length > 0 ? rows : []; rest.length > 0;) {
      const some = rest.slice(0, this.integerKey ? Infinity : PER_STATEMENT.rows);
      rest = rest.slice(some.length);
      for await (const [position, placed] of this.search(session, this.stretches, some)) {
        const record = await this.pages.get(session, position);
        if (!record) continue;
        // The rows that a record lists need no search of their own.
        const isListed = ({ key }: Row): boolean =>
          Boolean(record.rows) && record.entryOf(key, 0) !== 'unseen';
        yield [record, [...placed, ...rest.filter(isListed)]];
        rest = rest.filter((row) => !isListed(row));
      }
    }
  }

  /** Each row that lies in a recorded page, with that page's record. */
  async recordsByRow(session: Session, rows: Row[]): Promise<Map<Row, PageRecord>> {
    const records = new Map<Row, PageRecord>();
    for await (const [record, placed] of this.recordsOf(session, rows))
      for (const row of placed) records.set(row, record);
    return records;
  }

  private async *search(
    session: Session,
    stretches: Stretch[],
    rows: Row[],
  ): AsyncGenerator<[number, Row[]]> {
    const runs = [...runsOf(stretches, Math.ceil(stretches.length / this.spansThatFit(stretches)))];
    const spans = runs.map(merged);
    const places = this.integerKey
      ? placeIntegers(spans, rows)
      : await this.placeOnServer(session, spans, rows);
    for (const [i, { first, last }] of spans.entries()) {
      const within = rows.filter((_, at) => places[at] === i);
      if (within.length === 0) continue;
      if (first === last) yield [first, within];
      else {
        const finer = runs[i].length > 1 ? runs[i] : await outline(this.pages.spans(session, spans[i]));
        if (finer.length > 0) yield* this.search(session, finer, within);
      }
    }
  }

  /** A statement names both ends of each span, and the keys that it asks about too. */
  private spansThatFit(stretches: Stretch[]): number {
    const { maxKeyBytes = Infinity } = this.subject.dialect.values;
    const longest = stretches.reduce((most, { upto }) => Math.max(most, upto ? sizeInStatement(upto) : 0), 1);
    return Math.max(2, Math.min(PER_STATEMENT.stretches, Math.floor(maxKeyBytes / longest / 4)));
  }

  /** Only the server can order other keys. Each row gets the number of its span, or -1. */
  private async placeOnServer(session: Session, spans: Span[], rows: Row[]): Promise<number[]> {
    const { dialect, key } = this.subject;
    const among = (from: number, to: number): Sql => {
      const middle = (from + to) >> 1;
      const { after, upto } = spans[middle] ?? {};
      if (from >= to) return raw('-1');
      const below = after ? dialect.values.compare(key, '<=', after) : raw('1 = 0');
      const above = upto ? dialect.values.compare(key, '>', upto) : raw('1 = 0');
      return sql`CASE WHEN ${below} THEN ${among(from, middle)} WHEN ${above} THEN ${among(middle + 1, to)} ELSE ${middle} END`;
    };
    const reader = new Reader(dialect, { ...this.subject, columns: [among(0, spans.length)] });
    const places = new Map<string, number>();
    const keys = rows.map((row) => row.key);
    await reader.visit(session, keys, Infinity, (row) =>
      places.set(keyId(row.key), Number(String(row.cells[0]))),
    );
    // A dry run holds no locks, so a row may have gone since it was read.
    if (!this.subject.lock && places.size < rows.length) throw new Redo();
    return keys.map((each) => places.get(keyId(each)) ?? -1);
  }
}

function placeIntegers(spans: Span[], rows: Row[]): number[] {
  const exact = (part: string): number | bigint => (part.length < 16 ? Number(part) : BigInt(part));
  const bounds = spans.map(({ after, upto }) => [
    after ? exact(after[0]) : -Infinity,
    upto ? exact(upto[0]) : Infinity,
  ]);
  return rows.map(({ key }) => {
    const id = exact(key[0]);
    return bounds.findIndex((bound) => id > bound[0] && id <= bound[1]);
  });
}
