import type { Cell } from '../db/cells.js';
import type { Dialect } from '../db/dialect/dialect.js';
import { rowError } from '../db/failure.js';
import { Reader } from '../db/reading/reader.js';
import { type Column, type Key, type Keyed, keyId, type RowWrite } from '../db/schema.js';
import { isolate } from '../engine/isolate.js';
import type { Batch } from '../engine/step.js';
import type { Problem } from '../events.js';
import { canonical, sameValue } from '../values/canonical.js';
import { isStoredAsGiven, readBack } from './read-back.js';
import { checkCount } from './update.js';

/** The row that a table already has under a key. */
export interface StoredRow {
  /** As the table's own server spells it. */
  key: Key;
  /** The places of the columns in which it differs. */
  differing: number[];
}

export interface UpsertMode {
  /** Look the rows up and count them, but write nothing. */
  dryRun: boolean;
  /** The table was empty, so rows are first tried as new, with no look-up. */
  fresh: boolean;
}

export interface Upserted<T> {
  /** Rows inserted or updated. */
  written: T[];
  /** Rows that the server refused. The rest were there already. */
  refused: Map<T, Problem>;
}

/**
 * Inserts the rows that a table lacks and updates those that differ. The servers' own upserts will not do: they
 * overwrite a different row whose key is equal only in the collation, and MariaDB's one that is equal in any unique
 * index.
 *
 * A row's `values` go with `columns`, which must include the key's. Its `key` is the caller's own, and is not read.
 * No two rows of one call may have the same key.
 */
export class Upserter {
  private readonly reader: Reader;
  private readonly keyPlaces: number[];

  constructor(
    private readonly dialect: Dialect,
    private readonly target: Keyed,
    private readonly columns: Column[],
  ) {
    this.reader = new Reader(dialect, { ...target, columns });
    this.keyPlaces = target.key.map((part) => columns.findIndex(({ name }) => name === part.name));
  }

  /** Equal only for the same key, byte for byte, whatever a collation takes for equal. */
  exactKey(values: Cell[]): string {
    return keyId(this.keyPlaces.map((i) => canonical(this.columns[i], values[i] as Buffer)));
  }

  /** Finds the rows in the table, and compares them. */
  async lookUp<T extends RowWrite>({ session, budget }: Batch, rows: T[]): Promise<Map<T, StoredRow>> {
    const { columns, dialect } = this;
    const byKey = new Map(rows.map((row) => [this.exactKey(row.values), row]));
    const keys = rows.map(({ values }) =>
      this.keyPlaces.map((i) => dialect.values.keyPartOf(columns[i], values[i] as Buffer)),
    );
    const found = new Map<T, StoredRow>();
    await this.reader.visit(session, keys, budget.bytes, ({ key, cells }) => {
      const row = byKey.get(this.exactKey(cells));
      if (!row) return;
      const differing: number[] = [];
      for (let i = 0; i < cells.length; i++) {
        const cell = cells[i];
        if (typeof cell === 'number' || !sameValue(columns[i], cell, row.values[i])) differing.push(i);
      }
      found.set(row, { key, differing });
    });
    return found;
  }

  /** Outside a careful batch, a refused row throws, and the loop runs the batch again as a careful one. */
  async write<T extends RowWrite>(batch: Batch, rows: T[], mode: UpsertMode): Promise<Upserted<T>> {
    const { table } = this.target;
    const written: T[][] = [];
    const refused = await isolate(batch, table, rows, async (some) => {
      const found = mode.fresh && !batch.careful ? undefined : await this.lookUp(batch, some);
      const added = found ? some.filter((row) => !found.has(row)) : some;
      const changed = [...(found ?? [])].filter(([, stored]) => stored.differing.length > 0);
      // Updates first: they may free a unique value that a new row takes.
      if (!mode.dryRun && changed.length > 0) await this.update(batch, changed);
      if (!mode.dryRun && added.length > 0) {
        const count = await this.dialect.writes.insert(batch.session, table, this.columns, added);
        checkCount(table, count, added.length);
      }
      written.push(
        added,
        changed.map(([row]) => row),
      );
    });
    const all = written.flat();
    if (!mode.dryRun) await readBack(batch.session, table, all, (sample) => this.countWrong(batch, sample));
    return { written: all, refused };
  }

  /**
   * How many of the rows the table lacks, or has with other bytes or with other values in the columns `exact`. Under a
   * trigger, which may change them, none.
   */
  async countWrong(batch: Batch, rows: RowWrite[], exact: Column[] = []): Promise<number> {
    const { columns, dialect, target } = this;
    const stored = await this.lookUp(batch, rows);
    const wrong = rows.filter(
      (row) =>
        stored
          .get(row)
          ?.differing.some(
            (i) => exact.includes(columns[i]) || (row.values[i] !== null && isStoredAsGiven(columns[i])),
          ) ?? target.key.every(isStoredAsGiven),
    );
    if (wrong.length === 0) return 0;
    const [{ triggers }] = await dialect.copying.targetFacts(batch.session, [target.table]);
    return triggers.length > 0 ? 0 : wrong.length;
  }

  /** Sets only the columns in which some row differs, so that a large or unwritable one that is right is left alone. */
  private async update({ session }: Batch, changed: [RowWrite, StoredRow][]): Promise<void> {
    const places = [...new Set(changed.flatMap(([, { differing }]) => differing))].sort((a, b) => a - b);
    const rows = changed.map(([{ values }, { key }]) => ({ key, values: places.map((i) => values[i]) }));
    const columns = places.map((i) => this.columns[i]);
    const fixed = columns.find(({ insertOnly }) => insertOnly);
    if (fixed)
      throw rowError({
        code: 'BAD_VALUE',
        message: `${fixed.name} is GENERATED ALWAYS, so its value cannot be changed`,
      });
    const count = await this.dialect.writes.update(session, this.target, columns, rows);
    checkCount(this.target.table, count, rows.length);
  }
}
