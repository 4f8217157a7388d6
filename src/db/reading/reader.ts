import { setImmediate } from 'node:timers/promises';
import type { Allocate } from '../../codec/memory.js';
import {
  grownGroups,
  growthOfRows,
  lengthOf,
  MAX_CELL_BYTES,
  weightOf,
  type Budget,
  type Cell,
  type Growth,
  type Row,
} from '../cells.js';
import type { Dialect } from '../dialect/dialect.js';
import type { Column, Key, Span } from '../schema.js';
import type { Field, Session } from '../session.js';
import { and, join, NOTHING, runsOf, sql, type Sql } from '../sql.js';
import { CappedList } from './capped.js';
import { measureFlat, type FlatPage } from './flat-page.js';
import { holdPage } from './held-page.js';
import { KeyReader, type KeySource } from './key-reader.js';
import { keyRuns } from './keys.js';
import { sameKey } from './page-ends.js';

export interface Source extends KeySource {
  /** An expression must have a short result. */
  columns: (Column | Sql)[];
  /** Hold the rows until the transaction ends. */
  lock?: boolean;
  /** The caller takes a page that is `flat` too. */
  prefersFlat?: boolean;
  /** A page has only as many rows as fit its budget once they have grown. */
  growth?: Growth;
}

export interface Page {
  /** Every matching row of `span`, unless they are in `flat`. */
  rows: Row[];
  flat?: FlatPage;
  span: Span;
  /** Whether this reaches the end of the span that was asked for. */
  last: boolean;
  /** Keys passed, matching or not. */
  passed: number;
  bytes: number;
}

interface Query {
  statement: Sql;
  list: CappedList;
  isBytes: boolean[];
  rowOf(fields: Field[]): Row;
}

/** How many rows like those of a page fit in `room`, with a margin. */
export function rowsThatFit(room: number, { passed, bytes }: Pick<Page, 'passed' | 'bytes'>): number {
  return bytes === 0 ? Infinity : Math.max(1, Math.floor((0.9 * room * passed) / bytes));
}

const isWithheld = (cell: Cell): boolean => typeof cell === 'number' && cell <= MAX_CELL_BYTES;

/**
 * Reads rows in key order, bounded in bytes before they are read: the server withholds each value over a cap and
 * sends its length. Rows of even size take one statement. Otherwise the lengths say how many rows fit, and a
 * second statement reads those.
 */
export class Reader extends KeyReader<Source> {
  /** Each column's longest value in the latest read, from which the next caps are set. */
  private longest: number[];
  /** The page that each transaction is reading ahead. */
  private readonly ahead = new WeakMap<Session, { span: Span; page: Promise<Page> }>();
  private readonly growthOf: ReturnType<typeof growthOfRows>;

  constructor(dialect: Dialect, source: Source) {
    super(dialect, source);
    this.growthOf = growthOfRows(source.columns, source.growth);
    this.longest = source.columns.map(() => 0);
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

    // After a cell that is larger than a page, nothing is read ahead, so that two such cells are never in memory.
    if (budget.ahead && !page.last && page.bytes <= budget.bytes) {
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

  /** The rows that have these keys, in groups that fit `bytes`. */
  async *byKeys(session: Session, keys: Key[], bytes: number): AsyncGenerator<Row[]> {
    for (const run of keyRuns(this.dialect.values, keys)) {
      for await (const rows of this.among(session, run, this.capsFor({ rows: run.length, bytes }), bytes))
        yield* this.growthOf
          ? [...grownGroups(rows, bytes, this.growthOf)].map((group) => group.rows)
          : [rows];
    }
  }

  /** As `byKeys`, for a caller that is done with each row at once. */
  async visit(session: Session, keys: Key[], bytes: number, see: (row: Row) => void): Promise<void> {
    for await (const rows of this.byKeys(session, keys, bytes)) rows.forEach(see);
  }

  /** The first rows of a span, or some of a table without a key. Values too long for the budget come as lengths. */
  sample(session: Session, budget: Budget, span?: Span): Promise<Row[]> {
    return this.select(
      session,
      this.query(span ? this.within(span) : and(), this.capsFor(budget), budget.rows),
    );
  }

  private async read(session: Session, whole: Span, budget: Budget, allocate: Allocate): Promise<Page> {
    // The end is fixed first, so that a row whose key changes under the read cannot move the checkpoint.
    let extent = await this.extent(session, whole, budget);
    let limit = budget.rows;
    let caps = this.capsFor(budget);
    for (;;) {
      const { span, last, count } = extent;
      const query = this.query(and(this.within(span), this.source.filter), caps, limit + 1);
      const rows = await this.selectPage(session, query, limit, allocate);
      if (!Array.isArray(rows)) {
        this.passed(whole, extent, rows.flat.rows.count);
        return { ...rows, rows: [], span, last, passed: count ?? rows.flat.rows.count };
      }
      if (rows.length <= limit && !rows.some((row) => row.cells.some(isWithheld))) {
        const [grown] = this.growthOf ? grownGroups(rows, budget.bytes, this.growthOf) : [];
        const kept = grown?.rows ?? rows;
        if (kept.length < rows.length) extent = this.extentOf(whole, { key: kept[kept.length - 1].key });
        this.passed(whole, extent, kept.length);
        const bytes = grown?.bytes ?? rows.reduce((sum, row) => sum + weightOf(row), 0);
        return {
          rows: kept,
          span: extent.span,
          last: extent.last,
          passed: extent.count ?? kept.length,
          bytes,
        };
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
    const condition = and(this.dialect.values.among(this.source.key, keys), this.source.filter);
    const rows = await this.select(session, this.query(condition, caps));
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

  /** What to send for these rows, and how to read its answer. */
  private query(condition: Sql, caps: number[], limit?: number): Query {
    const { values } = this.dialect;
    const { key, columns, lock } = this.source;
    const list = new CappedList(values, columns, caps);
    return {
      list,
      statement: sql`SELECT ${join([...key.map(values.selectKey), ...list.items])} FROM ${values.from(this.source)} WHERE ${condition}
        ${limit !== undefined && key.length > 0 ? sql`ORDER BY ${this.order('')}` : NOTHING}
        ${limit === undefined ? NOTHING : sql`LIMIT ${limit}`} ${lock ? values.lockRows : NOTHING}`,
      isBytes: [...key.map(() => false), ...list.isLong],
      rowOf: (fields) => ({ key: this.keyOf(fields), cells: list.cellsOf(fields, key.length) }),
    };
  }

  private async select(session: Session, query: Query, allocate?: Allocate): Promise<Row[]> {
    return this.rowsOf((await session.transfer(query.statement, query.isBytes, allocate)).rows, query);
  }

  private rowsOf(found: Field[][], { rowOf }: Query): Row[] {
    const rows = found.map(rowOf);
    if (rows.length > 0) this.longest = this.measure(rows);
    return rows;
  }

  /** The rows stay flat if the source asks for that, the session can do it, and they are a whole page as they are. */
  private async selectPage(
    session: Session,
    query: Query,
    limit: number,
    allocate: Allocate,
  ): Promise<Row[] | { flat: FlatPage; bytes: number }> {
    const { statement, isBytes, list, rowOf } = query;
    const rows = this.source.prefersFlat && (await session.transferFlat?.(statement, isBytes, allocate));
    if (!rows) return this.select(session, query, allocate);
    const [places, lengths] = [list.places.values, list.places.lengths].map((items) =>
      items.map((item) => this.source.key.length + item),
    );
    const measured = rows.count > 0 && rows.count <= limit && measureFlat(rows, places, lengths);
    if (!measured)
      return this.rowsOf(
        Array.from({ length: rows.count }, (_, i) => rows.fields(i)),
        query,
      );
    this.longest = measured.longest;
    return { flat: { rows, places, rowAt: (i) => rowOf(rows.fields(i)) }, bytes: measured.bytes };
  }
}
