import { ColcodecError } from '../../errors.js';
import type { Dialect } from '../dialect/dialect.js';
import { columnList, WHOLE_SPAN, type Key, type Keyed, type Span } from '../schema.js';
import type { Field, Session } from '../session.js';
import { and, join, raw, sql, type Sql } from '../sql.js';
import { inSpan, keyList, readKeys } from './keys.js';
import { PageEnds, sameKey, type PageEnd } from './page-ends.js';

export interface KeySource extends Keyed {
  /** Picks rows from each batch. A batch passes a bounded number of keys, however few of them match. */
  filter?: Sql;
  /** Narrows the keys that are walked, so an index should serve it. */
  scope?: Sql;
}

/** A page's keys, before it is read. */
export interface Extent {
  span: Span;
  /** Whether this reaches the end of the span that was asked for. */
  last: boolean;
  /** Their number, if they were counted. */
  count?: number;
}

/** Steps along a table's key, without locks and without reading any cell. */
export class KeyReader<Source extends KeySource> {
  private readonly ends: PageEnds;

  constructor(
    protected readonly dialect: Dialect,
    readonly source: Source,
  ) {
    this.ends = new PageEnds(source, (...given) => this.keyAt(...given));
  }

  /** The key that lies `count` keys into the span, if it has that many. */
  async keyAt(session: Session, span: Span, count: number): Promise<Key | undefined> {
    const tail = sql`${this.within(span)} ORDER BY ${this.order('')} LIMIT 1 OFFSET ${count - 1}`;
    return (await this.keys(session, tail))[0];
  }

  /** The keys that lie 1, 2, 3… times `count` keys into the span. One statement sees one state, so they ascend. */
  async keysEvery(session: Session, span: Span, count: number, times: number): Promise<Key[]> {
    const { values } = this.dialect;
    const list = keyList(values, this.source.key);
    const selects = Array.from(
      { length: times },
      (_, i) => sql`(SELECT ${list}, ${i} FROM ${values.from(this.source)} WHERE ${this.within(span)}
        ORDER BY ${this.order('')} LIMIT 1 OFFSET ${(i + 1) * count - 1})`,
    );
    const rows = await session.rows(join(selects, ' UNION ALL '));
    return rows.sort((a, b) => Number(a.at(-1)) - Number(b.at(-1))).map((fields) => this.keyOf(fields));
  }

  /** Whether any of the span's first `count` keys meets a condition on the key's columns. */
  async someKey(session: Session, span: Span, count: number, condition: Sql): Promise<boolean> {
    const first = sql`SELECT ${columnList(this.source.key)} FROM ${this.dialect.values.from(this.source)}
      WHERE ${this.within(span)} ORDER BY ${this.order('')} LIMIT ${count}`;
    return (await session.number(sql`SELECT 1 FROM (${first}) AS r WHERE ${condition} LIMIT 1`)) === 1;
  }

  async lastKey(session: Session): Promise<Key | undefined> {
    return (await this.lastKeys(session, WHOLE_SPAN, 1))[0];
  }

  /** The span's last keys, the highest first. */
  lastKeys(session: Session, span: Span, most: number): Promise<Key[]> {
    return this.keys(session, sql`${this.within(span)} ORDER BY ${this.order(' DESC')} LIMIT ${most}`);
  }

  count(session: Session, span: Span): Promise<number> {
    const from = this.dialect.values.from(this.source);
    return session.number(sql`SELECT COUNT(*) FROM ${from} WHERE ${this.within(span)}`);
  }

  /** Where the span's next page ends, for a caller that reads no rows. It must tell `passed` how many there were. */
  async extent(session: Session, span: Span, budget: { rows: number; left?: number }): Promise<Extent> {
    return this.extentOf(span, await this.ends.find(session, span, budget.rows, budget.left));
  }

  passed(whole: Span, { span, last }: Extent, rows: number): void {
    if (!last) this.ends.passed(whole, span, rows);
  }

  protected extentOf({ after, upto }: Span, { key, count }: PageEnd): Extent {
    if (key && sameKey(key, after)) throw this.stuck();
    return { span: { after, upto: key ?? upto }, last: !key || sameKey(key, upto), count };
  }

  private keys(session: Session, tail: Sql): Promise<Key[]> {
    const { values } = this.dialect;
    return readKeys(
      session,
      values,
      sql`SELECT ${keyList(values, this.source.key)} FROM ${values.from(this.source)} WHERE ${tail}`,
    );
  }

  protected keyOf(fields: Field[]): Key {
    const key = new Array<string>(this.source.key.length);
    for (let i = 0; i < key.length; i++) key[i] = this.dialect.values.toKeyPart(fields[i]);
    return key;
  }

  protected within(span: Span): Sql {
    return and(inSpan(this.dialect, this.source.key, span), this.source.scope);
  }

  /** Qualified, because a bare name in ORDER BY could mean an output column. */
  protected order(direction: '' | ' DESC'): Sql {
    const { table, key } = this.source;
    return join(key.map((column) => sql`${table.sql}.${column.sql}${raw(direction)}`));
  }

  private stuck(): ColcodecError {
    const message = `The server finds a key of ${this.source.table.name} greater than itself. Check the index, or choose another with --key.`;
    return new ColcodecError('DATABASE', message);
  }
}
