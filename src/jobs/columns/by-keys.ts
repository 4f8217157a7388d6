import { lengthOf, type Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { keyId, type Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Batch, Findings } from '../../engine/step.js';
import type { CellHistory } from '../../history/look-up/cell-history.js';
import { originalsOf } from '../../history/records/keep.js';
import { addCounts } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import { NULLED } from '../../ledger/undo-store.js';
import type { Plan } from '../../plan/conversion.js';
import { Conversion, type Fallback } from '../../rows/conversion.js';
import type { JobLedger } from './convert-step.js';

export interface ColumnWork {
  plan: Plan;
  records: JobLedger;
  fallback: Fallback;
  dryRun?: boolean;
  history?: CellHistory;
  /** Runs first in each batch of a retry, and throws if the retry must not go on. */
  guard?: (session: Session) => Promise<void>;
}

const cellsOf = (plan: Plan, keys: Key[]): string[] =>
  keys.flatMap((key) => plan.spec.columns.map((column) => cellId(key, column)));

/** Gives cells that were set to NULL their kept originals to work from. */
async function withOriginals({ session }: Batch, { plan, records }: ColumnWork, rows: Row[]): Promise<Row[]> {
  const nulled = rows.filter(({ cells }) => cells.includes(null)).map(({ key }) => key);
  const kept = await records.ledger.undo.get(session, records.job, cellsOf(plan, nulled));
  return rows.map(({ key, cells }) => ({
    key,
    cells: cells.map((cell, i) => {
      const original = cell === null ? kept.get(cellId(key, plan.spec.columns[i])) : undefined;
      return original?.written === NULLED ? original.data : cell;
    }),
  }));
}

/** Converts given rows afresh, or just the cells in `only`, and brings their rejects up to date. */
export async function convertByKeys(
  batch: Batch,
  converter: ColumnWork,
  keys: Key[],
  only?: Set<string>,
): Promise<Findings & { bytes: number }> {
  const { plan, records, fallback, dryRun, history } = converter;
  const { session } = batch;
  const { ledger, job } = records;
  const distinct = [...new Map(keys.map((key) => [keyId(key), key])).values()];
  const reader = new Reader(plan.db.dialect, { ...plan.source, filter: undefined, lock: !dryRun });
  const total = { counts: {}, warnings: [] as Findings['warnings'], bytes: 0 };
  const rejects = [];
  const seen = [...distinct];

  for await (const rows of reader.byKeys(session, distinct, batch.budget.bytes)) {
    const sources = plan.spec.into ? rows : await withOriginals(batch, converter, rows);
    const done = await history?.repeatsAmong(session, sources);
    let skipped = 0;
    const wanted = (row: Row, pair: number): boolean => {
      if (only && !only.has(cellId(row.key, plan.spec.columns[pair]))) return false;
      const isRepeat = done?.has(row, pair) ?? false;
      if (isRepeat) skipped++;
      return !isRepeat;
    };
    const conversion = new Conversion(plan, fallback, sources, session.allocate, wanted);
    if (records.keeping) conversion.spareTargets(records.keeping);
    if (!dryRun) await conversion.write(batch);
    if (!dryRun && !plan.spec.into) await ledger.undo.replace(session, job, originalsOf(conversion));
    const tally = conversion.tally();
    total.counts = addCounts(total.counts, tally.counts, { rejected: tally.rejects.length, skipped });
    total.warnings.push(...tally.warnings);
    rejects.push(...tally.rejects);
    for (const { key, cells } of conversion.rows) {
      // A case-insensitive key may come back in another spelling.
      seen.push(key);
      for (const cell of cells) total.bytes += lengthOf(cell);
    }
  }
  if (!dryRun) {
    await ledger.rejects.remove(
      session,
      await ledger.rejects.find(session, job, [...(only ?? new Set(cellsOf(plan, seen)))]),
    );
    await ledger.rejects.add(session, job, rejects);
  }
  return total;
}
