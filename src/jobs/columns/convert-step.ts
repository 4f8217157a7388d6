import { Reader } from '../../db/reading/reader.js';
import { allOf } from '../../db/statement-queue.js';
import { pastPage, type Step } from '../../engine/step.js';
import type { Decisions } from '../../history/look-up/reversal.js';
import { keepAhead, keepPage, ledgerCostOf } from '../../history/records/keep.js';
import type { CellCount } from '../../ledger/counts.js';
import { Conversion } from '../../rows/conversion.js';
import { witnessOf } from '../../rows/witness.js';
import type { RejectLimit } from './reject-limit.js';
import type { ColumnWork } from './work.js';

/** Converts the next rows of a key range, and records in the same transaction what became of them. */
export function convertStep(
  { plan, fallback, keeping, history, reversal, examples, record }: ColumnWork,
  limit?: RejectLimit,
): Step<CellCount> {
  const writing = record?.dryRun === false ? record : undefined;
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: writing !== undefined });

  return async (batch, range) => {
    const { session } = batch;
    const span = limit?.spanOf(range) ?? range;
    const page = await reader.page(session, span, batch.budget);
    const repeats = await history?.repeatsAmong(session, page.rows);
    const decisions: Decisions | undefined =
      (await reversal?.decisionsFor(session, page.rows)) ??
      (repeats && {
        left: repeats.count,
        decide: (row, pair) => (repeats.has(row, pair) ? 'leave' : undefined),
      });
    const conversion = new Conversion(plan, fallback, page.rows, session.allocate, {
      decide: decisions?.decide,
      keepsSources: examples !== undefined,
    });
    examples?.take(conversion, range.no);
    limit?.check(range, conversion);

    const written = { conversion, keeping, range, span: page.span };
    if (writing && (await keepAhead(session, writing, written)))
      return { checkpoint: {}, done: false, passed: 0, bytes: page.bytes };
    if (writing) await conversion.write(batch);
    // The server may have refused more.
    limit?.check(range, conversion);

    const { counts, warnings, rejects } = conversion.tally();
    if (writing) {
      const recorded = allOf([writing.rejects.add(session, rejects), keepPage(session, writing, written)]);
      if (batch.overlaps && !batch.careful) session.later(recorded);
      else await recorded;
    }
    return {
      ...pastPage({ ...page, last: page.last && span.upto === range.upto }),
      counts: {
        ...counts,
        rejected: rejects.length,
        skipped: decisions?.left,
        ...(!writing && ledgerCostOf(written)),
      },
      warnings,
      witness: writing && witnessOf(conversion),
    };
  };
}
