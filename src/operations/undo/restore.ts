/** Puts back the cells of some rows, from their page's record. */
import { sameCell, type Cell, type Row } from '../../db/cells.js';
import type { Key } from '../../db/schema.js';
import type { Batch, Findings } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import type { History } from '../../history/look-up/cell-history.js';
import { namedColumns } from '../../history/rules/comparable.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { PageRecord } from '../../ledger/page-record.js';
import { cellId, type Reject } from '../../ledger/rejects.js';
import { NULLED, writtenAs, type Kept } from '../../ledger/undo-store.js';
import type { Plan } from '../../plan/conversion.js';
import { writeChanges, type Change } from '../../rows/update.js';
import { warningAt } from '../../rows/warnings.js';
import { givesBack } from '../../values/inverse.js';
import { isProblem } from '../../values/steps.js';

/** `plan` is in place on the columns that the job wrote. */
export interface Undo {
  plan: Plan;
  ledger: Ledger;
  job: JobOf<'convert'>;
  /** Of later jobs in the same direction, whose cells are not this one's to take back. */
  later?: History;
  /** The column shows no value of the job's, so a NULL in it is not the job's either. */
  unrecognised?: boolean;
}

const CHANGED: Problem = {
  code: 'CHANGED',
  message: 'this is not the value that the job wrote, so undo leaves it',
};

/** The value to put back; `original` if the cell has it already; or undefined if it is none of the job's business. */
type Verdict = Buffer | Problem | 'original' | undefined;

function fromKept({ unrecognised }: Undo, cell: Cell, kept: Kept | undefined): Verdict {
  // A reject that stayed as it was.
  if (!kept) return undefined;
  if (writtenAs(cell) === kept.written && !(unrecognised && cell === null)) return kept.data;
  return sameCell(cell, kept.data) ? 'original' : CHANGED;
}

function judgeOf(
  { plan, job }: Undo,
  record: PageRecord,
  i: number,
  column: number,
): (key: Key, cell: Cell) => Verdict {
  const { source, transform } = plan.pairs[i];
  const inverse = plan.pipeline.inverse(source, record.layouts[column]);
  return (key, cell) => {
    const entry = record.entryOf(key, column);
    // NULL has no form to take back.
    if (cell === null || job.spec.into) return undefined;
    if (entry === 'null' || (entry === 'unseen' && job.spec.where === undefined)) return CHANGED;
    if (entry !== 'written') return undefined;
    if (typeof cell === 'number') return CHANGED;
    const back = record.holds(key, column, cell) && inverse(cell);
    // Format 1 can pass a changed value. Even that is replaced only by one that the job would turn into it again.
    if (Buffer.isBuffer(back) && givesBack(transform, back, cell)) return back;
    const result = record.exact && transform(cell);
    const isOriginal =
      Buffer.isBuffer(result) && record.holds(key, column, result) && givesBack(inverse, result, cell);
    return isOriginal ? 'original' : CHANGED;
  };
}

export async function restore(batch: Batch, undo: Undo, record: PageRecord, rows: Row[]): Promise<Findings> {
  const { session, range } = batch;
  const { plan, ledger, job } = undo;
  const columns = namedColumns(plan, job)
    .sort(([a], [b]) => a - b)
    .map(([, column]) => column);
  const theirs = await undo.later?.converted(session, rows);
  const idOf = (key: Key, i: number): string => cellId(key, job.spec.columns[columns[i]]);
  const isApart = (key: Key, i: number): boolean => record.entryOf(key, columns[i]) === 'apart';
  const apart = rows.flatMap(({ key }) => columns.flatMap((_, i) => (isApart(key, i) ? idOf(key, i) : [])));
  const kept = await ledger.undo.get(session, job.id, apart);
  const judges = columns.map((column, i) => judgeOf(undo, record, i, column));

  const counts = { restored: 0, original: 0, refused: 0 };
  const rejects: Reject[] = [];
  function reject(key: Key, i: number, problem: Problem): undefined {
    const warning = warningAt(plan.destination, key, plan.spec.columns[i], problem);
    // A record of format 1 is used up as it is undone, so no later round could come back to this cell.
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
      if (theirs && !theirs.isLeft(row, i)) return undefined;
      const verdict =
        apart.length > 0 && isApart(key, i)
          ? fromKept(undo, cell, kept.get(idOf(key, i)))
          : judges[i](key, cell);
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
  // An in-place job's digests go on telling which values it wrote. A value that could not go back stays too.
  for (const { cell } of rejects) kept.delete(cell);
  const spent = [...kept.values()].filter(
    ({ written }) => written === NULLED || job.spec.into || !record.exact,
  );
  await ledger.undo.remove(
    session,
    job.id,
    spent.map(({ name }) => name),
  );
  return {
    counts: { ...counts, restored: counts.restored - refused.length, left: rejects.length },
    warnings: rejects.map(({ warning }) => warning),
  };
}
