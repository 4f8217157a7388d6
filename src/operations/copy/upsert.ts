import type { Reader } from '../../db/reader.js';
import { isolate } from '../../engine/isolate.js';
import type { Batch } from '../../engine/loop.js';
import { checkCount } from '../../engine/write.js';
import type { CopyPlan } from '../../plan/copy/plan.js';
import { lookUp, rowWarning, type Carried } from './rows.js';

export interface UpsertMode {
  dryRun: boolean;
  /** The target was empty, so rows are first tried as new, with no look-up. */
  fresh: boolean;
}

/**
 * Inserts the rows that the target lacks and updates those that differ. Returns how many that was, and gives each
 * row that the server refuses its problem. The servers' own upserts will not do: they overwrite a different row
 * whose key is equal only in the collation, and MariaDB's one that is equal in any unique index.
 */
export async function upsert(
  batch: Batch,
  plan: CopyPlan,
  reader: Reader,
  rows: Carried[],
  { dryRun, fresh }: UpsertMode,
): Promise<number> {
  const { to, mappings, keyMappings } = plan;
  const { writes } = plan.target.dialect;
  const columns = mappings.map((mapping) => mapping.to);
  const withoutKey = <T>(items: T[]): T[] => items.filter((_, i) => !keyMappings.includes(i));
  let written = 0;

  const refused = await isolate(batch, to.table, rows, async (some) => {
    const found =
      !plan.exists || (fresh && !batch.careful) ? undefined : await lookUp(batch, plan, reader, some);
    const added = found ? some.filter((row) => !found.has(row)) : some;
    const changed = some.flatMap((row) => {
      const counterpart = found?.get(row);
      return counterpart?.differing.length ? [{ key: counterpart.key, values: withoutKey(row.values) }] : [];
    });
    // Updates first: they may free a unique value that a new row takes.
    if (!dryRun && changed.length > 0)
      checkCount(
        to.table,
        await writes.update(batch.session, to, withoutKey(columns), changed),
        changed.length,
      );
    if (!dryRun && added.length > 0)
      checkCount(to.table, await writes.insert(batch.session, to.table, columns, added), added.length);
    written += added.length + changed.length;
  });
  for (const [row, problem] of refused) row.problems = [rowWarning(plan, row.key, undefined, problem)];
  return written;
}
