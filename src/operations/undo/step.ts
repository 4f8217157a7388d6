import { Reader } from '../../db/reading/reader.js';
import type { Step } from '../../engine/step.js';
import type { UndoneJob } from '../../history/look-up/originals.js';
import { PageRecords, pagesOf } from '../../history/records/pages.js';
import { restore } from './restore.js';

/** Undoes a range page by page. Its count `undoPage` says which page is next, and its checkpoint is a key within that. */
export function undoStep(undo: UndoneJob): Step {
  const { plan, ledger, job } = undo;
  const pages = new PageRecords(ledger, job);
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: true });
  return async (batch) => {
    const { session, range } = batch;
    const all = pagesOf(range.no);
    const first = all.first + (range.counts.undoPage ?? 0);
    const next = await pages.edge(session, 'first', { ...all, first });
    if (!next) return { after: null, done: true, passed: 0, bytes: 0, counts: {}, warnings: [] };
    const { position, record } = next;
    const span = { after: range.after ?? record.span.after, upto: record.span.upto };
    const page = await reader.page(session, span, batch.budget);
    const { counts, warnings } = await restore(batch, undo, record, page.rows);

    if (page.last && !record.exact) await pages.remove(session, position);
    return {
      counts: { ...counts, undoPage: page.last ? position + 1 - first : 0 },
      warnings,
      after: page.last ? null : page.span.upto,
      done: false,
      passed: page.passed,
      bytes: page.bytes,
    };
  };
}
