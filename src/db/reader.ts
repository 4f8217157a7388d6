import { ColcodecError } from '../errors.js';
import type { Dialect } from './dialect.js';
import { keyId, type Column, type Key, type Keyed, type Span } from './schema.js';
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

const DENSE_SHARE = 0.8;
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

function inSpan({ values }: Dialect, key: Column[], { after, upto }: Span): Sql {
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
  /** The ends of unfinished spans' latest pages, where those had a row for nearly every value of an integer key. */
  private readonly denseEnds = new Set<string>();

  constructor(
    private readonly dialect: Dialect,
    readonly source: Source,
  ) {
    this.longest = source.columns.map(() => 0);
  }

  /** The key that lies `count` keys into the span, if it has that many. */
  async keyAt(session: Session, span: Span, count: number): Promise<Key | undefined> {
    return this.firstKey(
      session,
      sql`${this.within(span)} ORDER BY ${this.order('')} LIMIT 1 OFFSET ${count - 1}`,
    );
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
    // The end is fixed first, so that a row whose key changes under the read cannot move the checkpoint.
    const guessed = this.guessEnd({ after, upto }, budget.rows);
    let end = guessed ?? (await this.keyAt(session, { after, upto }, budget.rows));
    let limit = budget.rows;
    let caps = this.capsFor(budget);
    for (;;) {
      const span = { after, upto: end ?? upto };
      const rows = await this.select(session, and(this.within(span), this.source.filter), caps, limit + 1);
      if (rows.length <= limit && !rows.some((row) => row.cells.some(isWithheld))) {
        if (end && after && keyId(end) === keyId(after)) throw this.stuck();
        const last = !end || (upto !== null && keyId(end) === keyId(upto));
        if (end && !last && this.isDense(span, rows.length)) this.denseEnds.add(keyId(end));
        return {
          rows,
          span,
          last,
          passed: end && !guessed && limit === budget.rows ? limit : rows.length,
          bytes: rows.reduce((sum, row) => sum + weightOf(row), 0),
        };
      }
      const [fitting] = runsOf(rows, limit, budget.bytes, weightOf);
      if (fitting.length < rows.length) {
        end = fitting[fitting.length - 1].key;
        limit = fitting.length;
      }
      caps = this.measure(fitting);
    }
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

  /** After a dense page, addition saves a walk along the index. It can only give too few rows. */
  private guessEnd({ after, upto }: Span, count: number): Key | undefined {
    if (!after || !upto || !this.denseEnds.delete(keyId(after))) return undefined;
    const end = BigInt(after[0]) + BigInt(count);
    return end < BigInt(upto[0]) ? [String(end)] : upto;
  }

  private isDense({ after, upto }: Span, rows: number): boolean {
    const { key, filter } = this.source;
    // Beside a YEAR, a small number stands for another.
    const counts = key.length === 1 && key[0].family === 'integer' && key[0].base !== 'year';
    if (!counts || filter || !after || !upto) return false;
    return rows >= DENSE_SHARE * Number(BigInt(upto[0]) - BigInt(after[0]));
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

  private async select(session: Session, condition: Sql, caps: number[], limit?: number): Promise<Row[]> {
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
