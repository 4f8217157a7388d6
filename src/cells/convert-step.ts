import { Reader } from '../db/reader.js';
import { outcomeOf, type Step } from '../engine/loop.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Plan } from '../plan/conversion.js';
import { keepForUndo } from './keep.js';
import { Conversion, type Fallback } from './conversion.js';
import type { RejectLimit } from './reject-limit.js';

/** Where a run records what it did. A dry run has none, and writes nothing. */
export interface JobLedger {
  ledger: Ledger;
  job: number;
}

/** Converts the next rows of a key range. */
export function convertStep(
  plan: Plan,
  records: JobLedger | undefined,
  fallback: Fallback,
  limit?: RejectLimit,
): Step {
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: records !== undefined });
  return async (batch) => {
    const { session, range } = batch;
    const span = limit?.spanOf(range) ?? range;
    const page = await reader.page(session, span, batch.budget);
    const conversion = new Conversion(plan, fallback, page.rows, session.allocate);
    limit?.check(range, conversion);
    if (records) await conversion.write(batch);
    // The server may have refused more.
    limit?.check(range, conversion);
    const { counts, warnings, rejects } = conversion.tally();
    if (records) {
      await records.ledger.rejects.add(session, records.job, rejects);
      if (!plan.spec.into)
        await records.ledger.undo.add(session, records.job, keepForUndo(conversion, range, page.span));
    }
    const last = page.last && span.upto === range.upto;
    return outcomeOf({ ...page, last }, { counts: { ...counts, rejected: rejects.length }, warnings });
  };
}
