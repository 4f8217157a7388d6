import { Reader } from '../../db/reading/reader.js';
import type { Span } from '../../db/schema.js';
import { allOf } from '../../db/statement-queue.js';
import { outcomeOf, type Batch, type Step } from '../../engine/step.js';
import type { CellHistory } from '../../history/look-up/cell-history.js';
import { keepDisplaced, keepInPlace } from '../../history/records/keep.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Plan } from '../../plan/conversion.js';
import { Conversion, type Fallback, type Keeping } from '../../rows/conversion.js';
import type { RejectLimit } from './reject-limit.js';

/** Where a run records what it did. A dry run has none, and writes nothing. */
export interface JobLedger {
  ledger: Ledger;
  job: number;
  /** For an `into` job. A swap's shadow has nothing worth keeping. */
  keeping?: Keeping;
}

/** Where a write cannot be rolled back, what it displaces must commit before it. Returns whether there was any left to keep. */
async function keepAhead(
  { session, range }: Batch,
  { ledger, job, keeping }: JobLedger,
  conversion: Conversion,
  span: Span,
): Promise<boolean> {
  if (!keeping || !conversion.plan.table.nonTransactional) return false;
  const items = await keepDisplaced(conversion, keeping, range, span);
  const names = items.filter(({ written }) => written).map(({ name }) => name);
  if ((await ledger.undo.digests(session, job, names)).size === names.length) return false;
  await ledger.undo.replace(session, job, items);
  return true;
}

async function keep(
  { session, range }: Batch,
  { ledger, job, keeping }: JobLedger,
  conversion: Conversion,
  span: Span,
): Promise<void> {
  const { spec, table } = conversion.plan;
  if (!spec.into) await ledger.undo.add(session, job, await keepInPlace(conversion, range, span));
  if (!keeping) return;
  const items = await keepDisplaced(conversion, keeping, range, span);
  await ledger.undo[table.nonTransactional ? 'replace' : 'add'](session, job, items);
}

/** Converts the next rows of a key range, other than the cells that `history` knows to be converted. */
export function convertStep(
  plan: Plan,
  records: JobLedger | undefined,
  fallback: Fallback,
  limit?: RejectLimit,
  history?: CellHistory,
): Step {
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: records !== undefined });
  return async (batch) => {
    const { session, range } = batch;
    const span = limit?.spanOf(range) ?? range;
    const page = await reader.page(session, span, batch.budget);
    const done = await history?.repeatsAmong(session, page.rows);
    const conversion = new Conversion(
      plan,
      fallback,
      page.rows,
      session.allocate,
      done && ((row, pair) => !done.has(row, pair)),
    );
    limit?.check(range, conversion);
    if (records && (await keepAhead(batch, records, conversion, page.span)))
      return { after: range.after, done: false, passed: 0, bytes: page.bytes, counts: {}, warnings: [] };
    if (records) await conversion.write(batch);
    // The server may have refused more.
    limit?.check(range, conversion);
    const { counts, warnings, rejects } = conversion.tally();
    if (records) {
      const recorded = allOf([
        records.ledger.rejects.add(session, records.job, rejects),
        keep(batch, records, conversion, page.span),
      ]);
      if (batch.overlaps && !batch.careful) session.later(recorded);
      else await recorded;
    }
    const last = page.last && span.upto === range.upto;
    return outcomeOf(
      { ...page, last },
      { counts: { ...counts, rejected: rejects.length, skipped: done?.count }, warnings },
    );
  };
}
