import { namesOf, needsValue, type Column, type Key, type RowWrite } from '../../db/schema.js';
import type { Batch } from '../../engine/step.js';
import { Upserter, type UpsertMode } from '../../rows/upsert.js';
import type { ImportPlan } from './plan.js';
import type { ImportedRow } from './rows.js';

interface Write extends RowWrite {
  row: ImportedRow;
}

const NO_KEY: Key = [];
const isGiven = <T>(value: T | undefined): value is T => value !== undefined;

/** Upserts rows as if one after the other, although a key may come twice and a row may leave columns out. */
export class RowWriter {
  private readonly whole: Upserter;

  constructor(
    private readonly plan: ImportPlan,
    private readonly columns: Column[],
    private readonly mode: UpsertMode,
  ) {
    this.whole = new Upserter(plan.db.dialect, plan.target, columns);
  }

  /** Returns the rows that were inserted or updated, and gives each that is refused its fault. */
  async write(batch: Batch, rows: ImportedRow[]): Promise<ImportedRow[]> {
    const written: Write[][] = [];
    for (const group of this.groupsOf(rows)) written.push(await this.writeGroup(batch, group));
    return written.flat().map(({ row }) => row);
  }

  /** In a group, all rows have the same columns, and no two the same key. A key's later row is in a later group. */
  private *groupsOf(rows: ImportedRow[]): Generator<Write[]> {
    const groups = new Map<string, Write[]>();
    const keys = new Set<string>();
    for (const row of rows) {
      if (row.fault) continue;
      const key = this.whole.exactKey(row.values as Buffer[]);
      if (keys.has(key)) {
        this.plan.note(
          'repeat',
          `Line ${row.line} repeats the key of an earlier record, as others may. The later record wins.`,
        );
        yield* groups.values();
        groups.clear();
        keys.clear();
      }
      keys.add(key);
      const mask = row.values.includes(undefined) ? row.values.map(isGiven).join() : '';
      const write = {
        key: NO_KEY,
        values: mask ? row.values.filter(isGiven) : (row.values as RowWrite['values']),
        row,
      };
      if (!groups.get(mask)?.push(write)) groups.set(mask, [write]);
    }
    yield* groups.values();
  }

  private async writeGroup(batch: Batch, group: Write[]): Promise<Write[]> {
    const { db, target } = this.plan;
    const columns = this.columns.filter((_, i) => isGiven(group[0].row.values[i]));
    const upserter =
      columns.length === this.columns.length ? this.whole : new Upserter(db.dialect, target, columns);
    const needed = target.table.columns.filter((column) => !columns.includes(column) && needsValue(column));
    if (needed.length > 0) {
      const found = await upserter.lookUp(batch, group);
      const message = `no row has this key, and a new one needs ${namesOf(needed).join(', ')}`;
      for (const write of group) if (!found.has(write)) write.row.fault = { code: 'CONSTRAINT', message };
    }
    const taken = needed.length > 0 ? group.filter(({ row }) => !row.fault) : group;
    const { written, refused } = await upserter.write(batch, taken, {
      ...this.mode,
      fresh: this.mode.fresh && needed.length === 0,
    });
    for (const [{ row }, problem] of refused) row.fault = problem;
    return written;
  }
}
