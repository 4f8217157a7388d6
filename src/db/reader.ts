import { setImmediate } from 'node:timers/promises';
import type { Allocate } from '../codec/memory.js';
import { ColcodecError } from '../errors.js';
import type { Dialect } from './dialect.js';
import { holdPage } from './held-page.js';
import { PageEnds, sameKey, type PageEnd } from './page-ends.js';
import type { Column, Key, Keyed, Span } from './schema.js';
import type { Field, Session } from './session.js';
import { and, join, NOTHING, raw, runsOf, Sql, sql } from './sql.js';

/** The largest value or result. PostgreSQL sends bytes as hex, and twice that again must fit a Node string. */
export const MAX_CELL_BYTES = 128 * 2 ** 20;

/** A value's bytes; null; or, for one over `MAX_CELL_BYTES`, only its length. */
export type Cell = Buffer | null | number;

export interface Row {
  key: Key;
  cells: Cell[];
}

export interface Source extends Keyed {
  /** An expression must have a short result. */
  columns: (Column | Sql)[];
  /** Picks rows from each batch. A batch passes a bounded number of keys, however few of them match. */
  filter?: Sql;
  /** Narrows the keys that are walked, so an index should serve it. */
  scope?: Sql;
  /** Hold the rows until the transaction ends. */
  lock?: boolean;
}

export interface Budget {
  rows: number;
  bytes: number;
  /** The keys that the range is thought to have left. */
  left?: number;
  /** The transaction will go on to the next page, which may be read now, into this memory. */
  ahead?: { rows: number; allocate: Allocate };
}

export interface Page {
  /** Every matching row of `span`. */
  rows: Row[];
  span: Span;
  /** Whether this reaches the end of the span that was asked for. */
  last: boolean;
  /** Keys passed, matching or not. */
  passed: number;
  bytes: number;
}

/** A page's keys, before it is read. `count` is their number, if they were counted. */
export type Extent = Pick<Page, 'span' | 'last'> & { count?: number };

/** How many rows like those of a page fit in `room`, with a margin. */
export function rowsThatFit(room: number, { passed, bytes }: Pick<Page, 'passed' | 'bytes'>): number {
  return bytes === 0 ? Infinity : Math.max(1, Math.floor((0.9 * room * passed) / bytes));
}

const UNBOUNDED = new Set(['binary', 'text', 'json', 'other']);
const isUnbounded = (column: Column | Sql): column is Column =>
  !(column instanceof Sql) && UNBOUNDED.has(column.family);
const isWithheld = (cell: Cell): boolean => typeof cell === 'number' && cell <= MAX_CELL_BYTES;

export function lengthOf(cell: Cell): number {
  return typeof cell === 'number' ? cell : (cell?.length ?? 0);
}

/** The memory that a row takes once it is read. */
function weightOf({ cells }: Row): number {
  let bytes = 0;
  for (const cell of cells) if (lengthOf(cell) <= MAX_CELL_BYTES) bytes += lengthOf(cell);
  return bytes;
}

export function inSpan({ values }: Dialect, key: Column[], { after, upto }: Span): Sql {
  return and(after && values.compare(key, '>', after), upto && values.compare(key, '<=', upto));
}

/**
 * Reads rows in key order, bounded in bytes before they are read: the server withholds each value over a cap and
 * sends its length. Rows of even size take one statement. Otherwise the lengths say how many rows fit, and a
 * second statement reads those.
 */
export class Reader {
  /** Each column's longest value in the latest read, from which the next caps are set. */
  private longest: number[];
  private readonly ends: PageEnds;
  /** The page that each transaction is reading ahead. */
  private readonly ahead = new WeakMap<Session, { span: Span; page: Promise<Page> }>();

  constructor(
    private readonly dialect: Dialect,
    readonly source: Source,
  ) {
    this.longest = source.columns.map(() => 0);
    this.ends = new PageEnds(source, (...given) => this.keyAt(...given));
  }

  /** The key that lies `count` keys into the span, if it has that many. */
  async keyAt(session: Session, span: Span, count: number): Promise<Key | undefined> {
    return this.firstKey(
      session,
      sql`${this.within(span)} ORDER BY ${this.order('')} LIMIT 1 OFFSET ${count - 1}`,
    );
  }

  /** The keys that lie 1, 2, 3… times `count` keys into the span. One statement sees one state, so they ascend. */
  async keysEvery(session: Session, span: Span, count: number, times: number): Promise<Key[]> {
    const { values } = this.dialect;
    const list = join(this.source.key.map(values.selectKey));
    const selects = Array.from(
      { length: times },
      (_, i) => sql`(SELECT ${list}, ${i} FROM ${values.from(this.source)} WHERE ${this.within(span)}
        ORDER BY ${this.order('')} LIMIT 1 OFFSET ${(i + 1) * count - 1})`,
    );
    const rows = await session.rows(join(selects, ' UNION ALL '));
    return rows.sort((a, b) => Number(a.at(-1)) - Number(b.at(-1))).map((fields) => this.keyOf(fields));
  }

  async lastKey(session: Session): Promise<Key | undefined> {
    return this.firstKey(session, sql`${and(this.source.scope)} ORDER BY ${this.order(' DESC')} LIMIT 1`);
  }

  count(session: Session, span: Span): Promise<number> {
    const from = this.dialect.values.from(this.source);
    return session.number(sql`SELECT COUNT(*) FROM ${from} WHERE ${this.within(span)}`);
  }

  /** The first rows of the span that fit the budget; at least one, however large. */
  async page(session: Session, { after, upto }: Span, budget: Budget): Promise<Page> {
    const early = this.ahead.get(session);
    this.ahead.delete(session);
    const page = await (early && sameKey(early.span.after, after) && sameKey(early.span.upto, upto)
      ? early.page
      : this.read(session, { after, upto }, budget, session.allocate));
    const { lock, filter, scope } = this.source;
    if (lock) holdPage(session, { source: this.source, rows: page.rows, filtered: Boolean(filter ?? scope) });

    if (budget.ahead && !page.last) {
      const span = { after: page.span.upto, upto };
      const rows = Math.min(budget.ahead.rows, rowsThatFit(budget.bytes, page));
      const left = budget.left && budget.left - page.passed;
      const next = this.read(session, span, { rows, bytes: budget.bytes, left }, budget.ahead.allocate);
      session.later(next);
      this.ahead.set(session, { span, page: next });
      // The statement leaves before the caller begins to compute.
      await setImmediate();
    }
    return page;
  }

  /** Where the span's next page ends, for a caller that reads no rows. It must tell `passed` how many there were. */
  async extent(session: Session, span: Span, budget: Budget): Promise<Extent> {
    return this.extentOf(span, await this.ends.find(session, span, budget.rows, budget.left));
  }

  passed(whole: Span, { span, last }: Extent, rows: number): void {
    if (!last) this.ends.passed(whole, span, rows);
  }

  /** The rows that have these keys, in groups that fit `bytes`. */
  async *byKeys(session: Session, keys: Key[], bytes: number): AsyncGenerator<Row[]> {
    for (const run of runsOf(keys, this.dialect.values.maxKeys)) {
      yield* this.among(session, run, this.capsFor({ rows: run.length, bytes }), bytes);
    }
  }

  /** Some rows of a table without a key. Values too long for the budget come as lengths. */
  sample(session: Session, budget: Budget): Promise<Row[]> {
    return this.select(session, and(), this.capsFor(budget), budget.rows);
  }

  private extentOf({ after, upto }: Span, { key, count }: PageEnd): Extent {
    if (key && sameKey(key, after)) throw this.stuck();
    return { span: { after, upto: key ?? upto }, last: !key || sameKey(key, upto), count };
  }

  private async read(session: Session, whole: Span, budget: Budget, allocate: Allocate): Promise<Page> {
    // The end is fixed first, so that a row whose key changes under the read cannot move the checkpoint.
    let extent = await this.extent(session, whole, budget);
    let limit = budget.rows;
    let caps = this.capsFor(budget);
    for (;;) {
      const { span, last, count } = extent;
      const rows = await this.select(
        session,
        and(this.within(span), this.source.filter),
        caps,
        limit + 1,
        allocate,
      );
      if (rows.length <= limit && !rows.some((row) => row.cells.some(isWithheld))) {
        this.passed(whole, extent, rows.length);
        const bytes = rows.reduce((sum, row) => sum + weightOf(row), 0);
        return { rows, span, last, passed: count ?? rows.length, bytes };
      }
      const [fitting] = runsOf(rows, limit, budget.bytes, weightOf);
      if (fitting.length < rows.length) {
        extent = this.extentOf(whole, { key: fitting[fitting.length - 1].key });
        limit = fitting.length;
      }
      caps = this.measure(fitting);
    }
  }

  private async *among(session: Session, keys: Key[], caps: number[], bytes: number): AsyncGenerator<Row[]> {
    const rows = await this.select(
      session,
      and(this.dialect.values.among(this.source.key, keys), this.source.filter),
      caps,
    );
    const withheld = new Set(rows.filter((row) => row.cells.some(isWithheld)));
    if (withheld.size < rows.length) yield rows.filter((row) => !withheld.has(row));
    for (const group of runsOf([...withheld], Infinity, bytes, weightOf)) {
      yield* this.among(
        session,
        group.map((row) => row.key),
        this.measure(group),
        bytes,
      );
    }
  }

  private measure(rows: Row[]): number[] {
    return this.source.columns.map((_, i) =>
      rows.reduce(
        (most, { cells }) =>
          lengthOf(cells[i]) > MAX_CELL_BYTES ? most : Math.max(most, lengthOf(cells[i])),
        0,
      ),
    );
  }

  /** Shares twice the budget among the columns. If the latest rows would not have fitted, asks for lengths alone. */
  private capsFor({ rows, bytes }: Budget): number[] {
    const perRow = Math.min((2 * bytes) / rows, MAX_CELL_BYTES);
    const shares = this.longest.map((length) => length + 16);
    const total = shares.reduce((sum, share) => sum + share, 0);
    return shares.map((share) => (total > perRow ? 0 : Math.floor((perRow * share) / total)));
  }

  private async select(
    session: Session,
    condition: Sql,
    caps: number[],
    limit?: number,
    allocate?: Allocate,
  ): Promise<Row[]> {
    const { values } = this.dialect;
    const { key, columns, lock } = this.source;
    const list = columns.map((column, i) => {
      if (!isUnbounded(column)) return column instanceof Sql ? column : values.select(column);
      const length = values.length(column);
      return sql`CASE WHEN ${length} <= ${caps[i]} THEN ${values.select(column)} END, CASE WHEN ${length} > ${caps[i]} THEN ${length} END`;
    });
    const paired = columns.map(isUnbounded);
    const { rows: found } = await session.transfer(
      sql`SELECT ${join([...key.map(values.selectKey), ...list])} FROM ${values.from(this.source)} WHERE ${condition}
        ${limit !== undefined && key.length > 0 ? sql`ORDER BY ${this.order('')}` : NOTHING}
        ${limit === undefined ? NOTHING : sql`LIMIT ${limit}`} ${lock ? values.lockRows : NOTHING}`,
      [...key.map(() => false), ...paired.flatMap((pair) => (pair ? [true, false] : [false]))],
      allocate,
    );
    const rows = found.map((fields): Row => {
      const cells = new Array<Cell>(paired.length);
      for (let i = 0, at = key.length; i < paired.length; i++) {
        const value = fields[at++];
        const length = paired[i] ? fields[at++] : null;
        if (value === null) cells[i] = length === null ? null : Number(length);
        else cells[i] = typeof value === 'object' ? value : Buffer.from(String(value));
      }
      return { key: this.keyOf(fields), cells };
    });
    if (rows.length > 0) this.longest = this.measure(rows);
    return rows;
  }

  private async firstKey(session: Session, tail: Sql): Promise<Key | undefined> {
    const { values } = this.dialect;
    const list = join(this.source.key.map(values.selectKey));
    const [fields] = await session.rows(sql`SELECT ${list} FROM ${values.from(this.source)} WHERE ${tail}`);
    return fields && this.keyOf(fields);
  }

  private keyOf(fields: Field[]): Key {
    const key = new Array<string>(this.source.key.length);
    for (let i = 0; i < key.length; i++) key[i] = this.dialect.values.toKeyPart(fields[i]);
    return key;
  }

  private within(span: Span): Sql {
    return and(inSpan(this.dialect, this.source.key, span), this.source.scope);
  }

  /** Qualified, because a bare name in ORDER BY could mean an output column. */
  private order(direction: '' | ' DESC'): Sql {
    const { table, key } = this.source;
    return join(key.map((column) => sql`${table.sql}.${column.sql}${raw(direction)}`));
  }

  private stuck(): ColcodecError {
    const message = `The server finds a key of ${this.source.table.name} greater than itself. Check the index, or choose another with --key.`;
    return new ColcodecError('DATABASE', message);
  }
}
