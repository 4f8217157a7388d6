/**
 * A foreign key's action, such as ON DELETE SET NULL, changes a row and leaves its cursor as it was. So the columns
 * that such an action can change are compared in every row, and a row in which they differ is copied.
 */
import { Reader } from '../../../db/reading/reader.js';
import { isPlainInteger, type Key, type Keyed, type Span } from '../../../db/schema.js';
import { and, raw, sql, type Sql } from '../../../db/sql.js';
import { isolate } from '../../../engine/isolate.js';
import { type Advance, type Batch, pastPage } from '../../../engine/step.js';
import type { Upserter } from '../../../rows/upsert.js';
import type { ColumnMapping } from '../plan/mappings.js';
import type { CopyPlan } from '../plan/plan.js';
import { accepted, convertRows, readAcross } from '../rows.js';
import { isPicked } from './cursor-ranges.js';
import { upserterFor } from './write-rows.js';

/** Integers that one statement lists. */
const LISTED_NUMBERS = 40_000;

export class CascadedRows {
  /** The plan, cut down to the key and those columns. */
  private readonly narrow: CopyPlan;
  private readonly others: ColumnMapping[];
  private readonly reader: Reader;
  private readonly upserter: Upserter;

  /** Rows whose cursor has passed `since` are left out, since they are copied anyway. */
  constructor(
    private readonly plan: CopyPlan,
    since: string,
  ) {
    const { from, cascaded } = plan;
    // Where an action changes the key, one row can take another's key, and only its other values show that.
    const comparesAll = from.key.some((column) => cascaded.includes(column));
    const mappings = plan.mappings.filter(
      ({ origin }) => comparesAll || from.key.includes(origin) || cascaded.includes(origin),
    );
    const filter = and(from.filter, sql`NOT ${isPicked(plan, since)}`);
    this.narrow = {
      ...plan,
      mappings,
      from: { ...from, columns: mappings.map((each) => each.from), filter },
    };
    this.others = mappings.filter(({ origin }) => !from.key.includes(origin));
    this.reader = new Reader(plan.source.dialect, this.narrow.from);
    this.upserter = upserterFor(this.narrow);
  }

  /** Among the range's next rows, the keys of those that the target lacks, or has with other values. */
  async page(batch: Batch, range: Span): Promise<Advance & { keys: Key[] }> {
    const passed = await this.passEqualIntegers(batch, range);
    if (passed) return { ...passed, keys: [] };
    const { narrow } = this;
    const page = await readAcross(narrow, 'source', batch.session, (own) =>
      this.reader.page(own, range, batch.budget),
    );
    const rows = convertRows(narrow, page.rows);
    const differing = new Set(rows);
    // A key that the target's type cannot hold makes the look-up itself fail.
    await isolate(batch, narrow.to.table, accepted(rows), async (some) => {
      for (const [row, stored] of await this.upserter.lookUp(batch, some))
        if (stored.differing.length === 0) differing.delete(row);
    });
    return { ...pastPage(page), keys: [...differing].map(({ key }) => key) };
  }

  /** Mostly these columns are integers, and equal. Each server then sends a page of them as one string. */
  private async passEqualIntegers(
    { session, budget }: Batch,
    { after, upto }: Span,
  ): Promise<Advance | undefined> {
    const { source, target, from, to } = this.plan;
    const areIntegers = this.narrow.mappings.every(
      (each) => isPlainInteger(each.from) && isPlainInteger(each.to),
    );
    if (!areIntegers || from.key.length > 1 || !upto) return undefined;
    const limit = Math.min(budget.rows, Math.floor(LISTED_NUMBERS / this.narrow.mappings.length) - 1);
    const between = ({ key: [{ sql: id }] }: Keyed, last: string): Sql =>
      and(after && sql`${id} > ${raw(after[0])}`, sql`${id} <= ${raw(last)}`);
    const [read, written] = [this.others.map((each) => each.from), this.others.map((each) => each.to)];

    const own = await readAcross(this.plan, 'source', session, (reading) =>
      source.dialect.copying.listKeys(reading, from, and(between(from, upto[0]), from.filter), limit, read),
    );
    const last = own.count < limit ? upto[0] : (own.last as string);
    const other = await target.dialect.copying.listKeys(session, to, between(to, last), limit, written);
    if (own.text !== other.text) return undefined;
    return { checkpoint: { after: [last] }, done: last === upto[0], passed: own.count, bytes: 0 };
  }
}
