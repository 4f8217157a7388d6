import { Reader } from '../../db/reading/reader.js';
import type { Step } from '../../engine/step.js';
import { pagesOf } from '../../ledger/pages.js';
import { restore, type Undo } from './restore.js';

/** Undoes a range page by page. Its count `undoPage` says which page is next, and its checkpoint is a key within that. */
export function undoStep(undo: Undo): Step {
  const { plan, ledger, job } = undo;
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: true });
  return async (batch) => {
    const { session, range } = batch;
    const all = pagesOf(range.no);
    const first = all.first + (range.counts.undoPage ?? 0);
    const next = await ledger.pages.edge(session, job, { ...all, first }, 'first');
    if (!next) return { after: null, done: true, passed: 0, bytes: 0, counts: {}, warnings: [] };
    const { position, record } = next;
    const span = { after: range.after ?? record.span.after, upto: record.span.upto };
    const page = await reader.page(session, span, batch.budget);
    const { counts, warnings } = await restore(batch, undo, record, page.rows);
    // Format 1's filter could take an original for a result, so its pages are undone only once.
    if (page.last && !record.exact) await ledger.pages.remove(session, job.id, position);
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
