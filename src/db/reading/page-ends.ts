import { isPlainInteger, keyId, type Key, type Keyed, type Span } from '../schema.js';
import type { Session } from '../session.js';

/** Where a page ends. With no key, that is the end of its span. */
export interface PageEnd {
  key: Key | undefined;
  /** The keys up to there, if they were counted. */
  count?: number;
}

type KeyAt = (session: Session, span: Span, count: number) => Promise<Key | undefined>;

const DENSE_SHARE = 0.8;

export const sameKey = (a: Key | null | undefined, b: Key | null | undefined): boolean =>
  a && b ? keyId(a) === keyId(b) : !a && !b;

/**
 * Finds the key at which a page ends, mostly without a round trip of its own. Any key will do for an end, since the
 * page's read has a limit: one that is out of date only gives a page of another size.
 */
export class PageEnds {
  /** For each unfinished span, by its last key: what is known of the page that follows `after`. */
  private readonly next = new Map<string, { after: Key; end: PageEnd | 'dense'; rows: number }>();

  constructor(
    private readonly source: Keyed & { filter?: unknown },
    private readonly keyAt: KeyAt,
  ) {}

  /** `left` is the number of keys that the span is thought to have. */
  async find(session: Session, span: Span, rows: number, left = 0): Promise<PageEnd> {
    const end = this.known(span, rows, left) ?? this.counted(await this.keyAt(session, span, rows), rows);
    const { key: after, count } = end;
    if (!after || sameKey(after, span.upto) || count === undefined) return end;
    if (this.isDense({ after: span.after, upto: after }, count)) return end;
    // The next end is asked for in the round trip of this page's read.
    const found = this.keyAt(session, { after, upto: span.upto }, rows);
    session.later(
      found.then((key) => this.next.set(idOf(span), { after, end: this.counted(key, rows), rows })),
    );
    return end;
  }

  /** Learns from a page of `whole` that was not its last. */
  passed(whole: Span, page: Span, rows: number): void {
    if (page.upto && whole.upto && this.isDense(page, rows))
      this.next.set(idOf(whole), { after: page.upto, end: 'dense', rows });
  }

  private known(span: Span, rows: number, left: number): PageEnd | undefined {
    const { after, upto } = span;
    const next = this.next.get(idOf(span));
    this.next.delete(idOf(span));
    // With a filter, only a count bounds the keys that a page passes.
    if (left > 0 && left <= rows && !this.source.filter) return { key: undefined };
    if (!next || !sameKey(next.after, after)) return undefined;
    if (next.end !== 'dense') return next.rows <= rows ? next.end : undefined;
    // Adding to the last key cannot give a page too many rows. Gaps only make it smaller.
    const end = BigInt(next.after[0]) + BigInt(rows);
    return { key: upto && end < BigInt(upto[0]) ? [String(end)] : undefined };
  }

  private counted(key: Key | undefined, rows: number): PageEnd {
    return { key, count: key && rows };
  }

  /** Whether there is a row for nearly every value of an integer key. */
  private isDense({ after, upto }: Span, rows: number): boolean {
    const { key, filter } = this.source;
    // MariaDB reads 1 to 99 as years when it compares them with a YEAR, so a sum could name another key.
    if (key.length !== 1 || !isPlainInteger(key[0]) || filter || !after || !upto) return false;
    return rows >= DENSE_SHARE * Number(BigInt(upto[0]) - BigInt(after[0]));
  }
}

const idOf = ({ upto }: Span): string => JSON.stringify(upto);
