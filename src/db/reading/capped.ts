import { MAX_CELL_BYTES, mayBeLong, type Cell } from '../cells.js';
import type { Values } from '../dialect/dialect.js';
import type { Column } from '../schema.js';
import type { Field } from '../session.js';
import { joinedBy, raw, Sql, sql } from '../sql.js';

/** PostgreSQL allows 1,664 items. The rest are for a key of 32 columns, which is selected and also sorted by. */
const MOST_ITEMS = 1590;

/**
 * Selects values so that the server sends only the length of one that is over a cap.
 *
 * A column that may be long has two items: its value, or else its length. Where that would make too many items, all
 * lengths share one last item, as in `3:70000 12:5120`, in which each follows its column's number.
 */
export class CappedList {
  readonly items: Sql[] = [];
  /** For each item, whether it is a value that may be long. */
  readonly isLong: boolean[] = [];
  /** The items that have the columns' values, and those that are NULL unless a value was withheld. */
  readonly places = { values: [] as number[], lengths: [] as number[] };
  private readonly capped: boolean[];
  private readonly sharesLengths: boolean;

  /** An expression must have a short result. */
  constructor(values: Values, columns: (Column | Sql)[], caps: number[] = []) {
    this.capped = columns.map((column) => !(column instanceof Sql) && mayBeLong(column));
    this.sharesLengths =
      this.capped.includes(true) && columns.length + this.capped.filter(Boolean).length > MOST_ITEMS;
    const lengths: Sql[] = [];
    for (const [i, column] of columns.entries()) {
      this.places.values.push(this.items.length);
      if (column instanceof Sql || !this.capped[i]) {
        this.add(column instanceof Sql ? column : values.select(column));
        continue;
      }
      const [length, cap] = [column.leastLength ?? values.length(column), caps[i] ?? MAX_CELL_BYTES];
      this.add(sql`CASE WHEN ${length} <= ${cap} THEN ${values.select(column)} END`, { isLong: true });
      if (this.sharesLengths)
        lengths.push(sql`CASE WHEN ${length} > ${cap} THEN CONCAT('${i}:', ${length}) END`);
      else this.places.lengths.push(this.add(sql`CASE WHEN ${length} > ${cap} THEN ${length} END`));
    }
    if (this.sharesLengths) this.places.lengths.push(this.add(joinedBy(raw("' '"), lengths)));
  }

  /** The cells of a row in which these items begin at field `at`. */
  cellsOf(fields: Field[], at = 0): Cell[] {
    const { capped, sharesLengths } = this;
    const cells = new Array<Cell>(capped.length);
    for (let i = 0; i < capped.length; i++) {
      const value = fields[at++];
      const length = capped[i] && !sharesLengths ? fields[at++] : null;
      if (value === null) cells[i] = length === null ? null : Number(length);
      else cells[i] = typeof value === 'object' ? value : Buffer.from(String(value));
    }
    if (sharesLengths)
      for (const [, i, length] of String(fields[at]).matchAll(/(\d+):(\d+)/g))
        cells[Number(i)] = Number(length);
    return cells;
  }

  /** Returns its place. */
  private add(item: Sql, { isLong = false } = {}): number {
    this.isLong.push(isLong);
    return this.items.push(item) - 1;
  }
}
