/** Tells what a cell held before a job, from its page's record and the values that the job kept. */
import { sameCell, type Cell, type Row } from '../../db/cells.js';
import { namesOf, type Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Problem } from '../../events.js';
import type { JobOf } from '../../ledger/jobs.js';
import { cellId } from '../../ledger/rejects.js';
import { NULLED, writtenAs, type Kept } from '../../ledger/undo-store.js';
import { givesBack } from '../../values/inverse.js';
import type { PageRecord } from '../records/entries.js';
import { namedColumns } from '../rules/comparable.js';
import type { CellHistory } from './cell-history.js';
import type { PlannedTable } from './ledgers.js';

/** `plan` is in place on the columns that the job wrote. */
export interface UndoneJob extends PlannedTable {
  job: JobOf<'convert'>;
  /** Of later jobs that repeat this one, whose cells are not this one's to take back. */
  later?: CellHistory;
  /** The column shows no value of the job's, so a NULL in it is not the job's either. */
  unrecognised?: boolean;
}

export const CHANGED: Problem = {
  code: 'CHANGED',
  message: 'this is not the value that the job wrote, so undo leaves it',
};

/** One NULL is like another, so no record can tell. */
export const NULLS_GO_BY_KEY =
  'Undo puts each value back wherever the row with its key has NULL, even if that row was deleted and the key used again.';

/** The value to put back; `original` if the cell has it already; or undefined if it is none of the job's business. */
type Verdict = Buffer | Problem | 'original' | undefined;

function fromKept({ unrecognised, job }: UndoneJob, cell: Cell, kept: Kept | undefined): Verdict {
  // A reject that stayed as it was.
  if (!kept) return undefined;
  // Only its digest is left.
  if (job.state === 'forgotten') return CHANGED;
  if (writtenAs(cell) === kept.written && !(unrecognised && cell === null)) return kept.data;
  return sameCell(cell, kept.data) ? 'original' : CHANGED;
}

function judgeOf(
  { plan, job }: UndoneJob,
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
    if (entry !== 'written' && entry !== 'same') return undefined;
    if (typeof cell === 'number') return CHANGED;
    if (entry === 'same') return record.holds(key, column, cell) ? cell : CHANGED;
    const back = record.holds(key, column, cell) && inverse(cell);
    // A record that is not exact can match a changed value. So a value gives way only to one that the job would turn into it.
    if (Buffer.isBuffer(back) && givesBack(transform, back, cell)) return back;
    const result = record.exact && transform(cell);
    const isOriginal =
      Buffer.isBuffer(result) && record.holds(key, column, result) && givesBack(inverse, result, cell);
    return isOriginal ? 'original' : CHANGED;
  };
}

export interface Originals {
  verdictOn(row: Row, pair: number): Verdict;
  /** The name under which the ledger knows the cell. */
  idOf(key: Key, pair: number): string;
  /** The kept values that are of no more use once they are back. The others go on telling which cells the job wrote. */
  spent: string[];
}

/** For rows of one page. */
export async function originalsIn(
  session: Session,
  undo: UndoneJob,
  record: PageRecord,
  rows: Row[],
): Promise<Originals> {
  const { plan, ledger, job } = undo;
  const columns = namedColumns(plan, job)
    .sort(([a], [b]) => a - b)
    .map(([, column]) => column);
  const theirs = await undo.later?.repeatsAmong(session, rows);
  const idOf = (key: Key, i: number): string => cellId(key, job.spec.columns[columns[i]]);
  const isApart = (key: Key, i: number): boolean => record.entryOf(key, columns[i]) === 'apart';
  const apart = rows.flatMap(({ key }) => columns.flatMap((_, i) => (isApart(key, i) ? idOf(key, i) : [])));
  const kept = await ledger.undo.get(session, job.id, apart);
  const judges = columns.map((column, i) => judgeOf(undo, record, i, column));
  return {
    idOf,
    spent: namesOf(
      [...kept.values()].filter(({ written }) => written === NULLED || job.spec.into || !record.exact),
    ),
    verdictOn(row, i) {
      const { key, cells } = row;
      if (theirs?.has(row, i)) return undefined;
      return apart.length > 0 && isApart(key, i)
        ? fromKept(undo, cells[i], kept.get(idOf(key, i)))
        : judges[i](key, cells[i]);
    },
  };
}
