/** Puts back the cells of some rows, from their page's record. */
import { type Row, sameCell } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import type { Key } from '../../db/schema.js';
import { type Batch, type Findings, pastPage, type Step } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { CHANGED, originalsIn, type UndoneJob } from '../../history/look-up/originals.js';
import type { PageRecord } from '../../history/records/entries.js';
import { PageRecords, pagesOf } from '../../history/records/pages.js';
import { JobRecord } from '../../jobs/record.js';
import type { UndoCount } from '../../ledger/counts.js';
import type { Range, UndoPlace } from '../../ledger/ranges.js';
import type { Reject } from '../../ledger/rejects.js';
import { type Change, writeChanges } from '../../rows/update.js';
import { warningAt } from '../../rows/warnings.js';
import { isProblem } from '../../values/steps.js';
import { listSpent } from './spent.js';

async function restore(
  batch: Batch,
  undo: UndoneJob,
  record: PageRecord,
  rows: Row[],
  range: Range<UndoPlace>,
): Promise<Findings<UndoCount>> {
  const { session } = batch;
  const { plan, ledger, job } = undo;
  const { verdictOn, idOf, spent } = await originalsIn(session, undo, record, rows);
  const counts = { restored: 0, original: 0, refused: 0 };
  const rejects: Reject[] = [];
  function reject(key: Key, i: number, problem: Problem): undefined {
    const warning = warningAt(plan.destination, key, plan.spec.columns[i], problem);
    // A record that is not exact is used up as it is undone, so no later undo could come back to this cell.
    if (problem.code === 'TOO_LARGE' || (problem !== CHANGED && !record.exact)) {
      throw new ColcodecError(
        'DATABASE',
        `The original of ${warning.column} at ${JSON.stringify(warning.key)} cannot be written: ${problem.message}. Make room for it, and run undo again.`,
      );
    }
    if (problem !== CHANGED) counts.refused++;
    rejects.push({ cell: idOf(key, i), key, warning });
  }

  const changes = rows.flatMap((row): Change[] => {
    const { key, cells } = row;
    const values = plan.pairs.map(({ fit }, i) => {
      const cell = cells[i];
      const verdict = verdictOn(row, i);
      if (verdict === 'original') return void counts.original++;
      const result = Buffer.isBuffer(verdict) ? fit(verdict) : verdict;
      if (isProblem(result)) return reject(key, i, result);
      // A value that is its own original, such as an empty one, counts in the first undo only.
      const differs = result !== undefined && !sameCell(cell, result);
      if (differs || (result && !range.isRepeat)) counts.restored++;
      return differs ? result : undefined;
    });
    return values.some((value) => value !== undefined) ? [{ key, values }] : [];
  });

  const refused = await writeChanges(batch, plan.destination, changes);
  for (const { change, column, problem } of refused) reject(change.key, column, problem);
  await new JobRecord(ledger, job.id).rejects.add(session, rejects);
  // A value that could not go back stays.
  const staying = new Set(rejects.map(({ cell }) => cell));
  const done = spent.filter((name) => !staying.has(name));
  await (record.exact ? listSpent(session, undo, range, done) : ledger.undo.remove(session, job.id, done));
  return {
    counts: { ...counts, restored: counts.restored - refused.length, left: rejects.length },
    warnings: rejects.map(({ warning }) => warning),
  };
}

/** Undoes a range page by page, by the job's own page records. */
export function undoStep(undo: UndoneJob): Step<UndoCount, UndoPlace> {
  const { plan, ledger, job } = undo;
  const pages = new PageRecords(ledger, job);
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: true });
  return async (batch, range) => {
    const { session } = batch;
    const all = pagesOf(range.no);
    const next = await pages.edge(session, 'first', { ...all, first: all.first + (range.undoPage ?? 0) });
    if (!next) return { checkpoint: { after: null }, done: true, passed: 0, bytes: 0 };

    const { position, record } = next;
    const nextPage = { after: null, undoPage: position + 1 - all.first };
    if (job.spec.into && !record.hasApart)
      return { checkpoint: nextPage, done: false, passed: record.rows?.length ?? 0, bytes: 0 };
    const page = await reader.page(
      session,
      { after: range.after ?? record.span.after, upto: record.span.upto },
      batch.budget,
    );
    const findings = await restore(batch, undo, record, page.rows, range);
    if (page.last && !record.exact) await pages.remove(session, position);
    const checkpoint = page.last ? nextPage : { after: page.span.upto };
    return { ...pastPage(page), ...findings, checkpoint, done: false };
  };
}
