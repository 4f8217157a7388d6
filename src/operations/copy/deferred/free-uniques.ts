/**
 * No server suspends a unique index, so rows that trade values first give theirs up. They get NULL or a placeholder,
 * which the same transaction overwrites.
 */
import { randomBytes, randomUUID } from 'node:crypto';
import { Reader } from '../../../db/reading/reader.js';
import type { Column, Key, RowWrite } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import { isolate } from '../../../engine/isolate.js';
import type { Batch } from '../../../engine/step.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { charsetOf } from '../../../values/text.js';
import type { CopyPlan } from '../plan/plan.js';

const LAST_DAY = Date.UTC(2037, 11, 31);
const DAY_MS = 86_400_000;

/** The `n`th value from the far end of the column's type, where no real one is likely. */
function placeholder(column: Column, n: number): Buffer | undefined {
  const { family, precision = 18, scale = 0, maxBytes = 16 } = column;
  const time = (step: number): string => new Date(LAST_DAY - n * step).toISOString();
  switch (family) {
    case 'text':
      return charsetOf(column)?.encode(`~${n.toString(36)}`) ?? undefined;
    case 'binary':
      return randomBytes(column.fixed ? maxBytes : Math.min(maxBytes, 16));
    case 'uuid':
      return Buffer.from(randomUUID());
    case 'integer':
      return Buffer.from(String(2n ** BigInt(precision - 1) - 1n - BigInt(n)));
    case 'decimal':
      return Buffer.from(String(10n ** BigInt(Math.max(precision - scale, 0)) - 1n - BigInt(n)));
    case 'float':
      return Buffer.from(String(2 ** 24 - n));
    case 'date':
      return Buffer.from(time(DAY_MS).slice(0, 10));
    case 'datetime':
    case 'instant':
      return Buffer.from(time(1000).slice(0, 19).replace('T', ' '));
    default:
      return undefined;
  }
}

/** The columns of each unique index that a row's key does not already settle. */
export function otherUniques({ target, to, facts }: CopyPlan): Column[][] {
  return facts.uniques
    .map((names) => names.flatMap((name) => findColumn(target.dialect, to.table, name) ?? []))
    .filter((columns) => !to.key.every((column) => columns.includes(column)));
}

export class UniqueFreer {
  private used = 0;

  constructor(private readonly plan: CopyPlan) {}

  /**
   * Takes the rows, given by the target's keys, out of the way in one unique index. Returns those for which no column
   * would do. A row's `values` serve as a pattern for a placeholder.
   */
  async free(session: Session, unique: Column[], rows: RowWrite[]): Promise<RowWrite[]> {
    const { target, to, mappings } = this.plan;
    let left = rows;
    for (const column of unique.filter((each) => this.mayChange(each))) {
      const place = mappings.findIndex((mapping) => mapping.to === column);
      const spare = (): Buffer => placeholder(column, this.used++) ?? Buffer.alloc(0);
      const ways: ((row: RowWrite) => Buffer | null)[] = column.nullable ? [() => null] : [];
      if (placeholder(column, 0)) ways.push(spare);
      // A check on the text's form, as of an email address, may pass this.
      if (column.family === 'text')
        ways.push(({ values }) => Buffer.concat([spare(), values[place] ?? Buffer.alloc(0)]));
      for (const way of ways) {
        const refused = await isolate({ session, careful: true }, to.table, left, async (some) => {
          const changes = some.map((row) => ({ key: row.key, values: [way(row)] }));
          await target.dialect.writes.update(session, to, [column], changes);
        });
        left = [...refused.keys()];
      }
    }
    return left;
  }

  /** Takes rows that are to be deleted out of the way in every unique index, as far as that can be done. */
  async freeStored({ session, budget }: Batch, keys: Key[]): Promise<void> {
    const { target, to, mappings } = this.plan;
    const uniques = otherUniques(this.plan);
    if (uniques.length === 0) return;
    const reader = new Reader(target.dialect, { ...to, columns: mappings.map((mapping) => mapping.to) });
    for await (const group of reader.byKeys(session, keys, budget.bytes)) {
      const rows = group.map(({ key, cells }) => ({
        key,
        values: cells.map((cell) => (typeof cell === 'number' ? null : cell)),
      }));
      for (const unique of uniques) await this.free(session, unique, rows);
    }
  }

  /** The copy must write the column again, and no change to it may reach another row or a counter. */
  private mayChange(column: Column): boolean {
    const { target, to, mappings, referrers } = this.plan;
    const isReferred = referrers.some(({ parent }) =>
      parent.columns.some((name) => findColumn(target.dialect, to.table, name) === column),
    );
    const isCopied = mappings.some((mapping) => mapping.to === column);
    return isCopied && !isReferred && !to.key.includes(column) && !column.autoIncrement;
  }
}
