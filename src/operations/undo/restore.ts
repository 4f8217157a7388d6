/** Puts back the cells of some rows, from their page's record. */
import { sameCell, type Row } from '../../db/cells.js';
import type { Key } from '../../db/schema.js';
import type { Batch, Findings } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { CHANGED, originalsIn, type UndoneJob } from '../../history/look-up/originals.js';
import type { PageRecord } from '../../history/records/entries.js';
import type { Reject } from '../../ledger/rejects.js';
import { writeChanges, type Change } from '../../rows/update.js';
import { warningAt } from '../../rows/warnings.js';
import { isProblem } from '../../values/steps.js';

export async function restore(
  batch: Batch,
  undo: UndoneJob,
  record: PageRecord,
  rows: Row[],
): Promise<Findings> {
  const { session, range } = batch;
  const { plan, ledger, job } = undo;
  const { verdictOn, idOf, spent } = await originalsIn(session, undo, record, rows);
  const counts = { restored: 0, original: 0, refused: 0 };
  const rejects: Reject[] = [];
  function reject(key: Key, i: number, problem: Problem): undefined {
    const warning = warningAt(plan.destination, key, plan.spec.columns[i], problem);
    // A record that is not exact is used up as it is undone, so no later round could come back to this cell.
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
      // An empty value is its own original, and counts in the first round only.
      const differs = result !== undefined && !sameCell(cell, result);
      if (differs || (result && !range.counts.undoRepeats)) counts.restored++;
      return differs ? result : undefined;
    });
    return values.some((value) => value !== undefined) ? [{ key, values }] : [];
  });

  const refused = await writeChanges(batch, plan.destination, changes);
  for (const { change, column, problem } of refused) reject(change.key, column, problem);
  await ledger.rejects.add(session, job.id, rejects);
  // A value that could not go back stays.
  const staying = new Set(rejects.map(({ cell }) => cell));
  const done = spent.filter((name) => !staying.has(name));
  await ledger.undo.remove(session, job.id, done);
  return {
    counts: { ...counts, restored: counts.restored - refused.length, left: rejects.length },
    warnings: rejects.map(({ warning }) => warning),
  };
}
