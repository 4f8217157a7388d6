/** Decides, cell by cell, how a finished job in place is turned back together with what was written since. */
import type { Row } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { planReading } from '../../plan/conversion.js';
import type { Decision } from '../../rows/conversion.js';
import type { PageRecord } from '../records/entries.js';
import { PageRecords } from '../records/pages.js';
import { checkUndoable } from '../sampling/undoing.js';
import { outsideFilter } from './filter.js';
import { type UndoneJob, originalsIn, CHANGED } from './originals.js';
import { PageIndex } from './page-index.js';

export interface Decisions {
  decide(row: Row, pair: number): Decision;
  /** How many cells are left as they are. */
  left: number;
}

export const testsColumn = (where: string, column: string): boolean =>
  where
    .toLowerCase()
    .split(/[^\p{L}\p{N}_$]+/u)
    .includes(column.toLowerCase());

/** The job has one column. */
export class Reversal {
  private constructor(
    private readonly undone: UndoneJob,
    private readonly index: PageIndex,
  ) {}

  static async open(
    session: Session,
    ledger: Ledger,
    job: JobOf<'convert'>,
    lock: boolean,
  ): Promise<Reversal> {
    const { recipe, columns, key, where } = job.spec;
    const request = { table: job.table.name, schema: job.table.schema, column: columns, key, where };
    const plan = await planReading(ledger.db, session, recipe, request);
    await checkUndoable(session, { ledger, plan, job });
    const index = await PageIndex.open(session, new PageRecords(ledger, job), { ...plan.destination, lock });
    return new Reversal({ ledger, plan, job }, index);
  }

  /**
   * A cell that the job wrote gets its original, as far as the ledger still tells it. One that the job rejected or skipped, or
   * that holds its original again, is left. Any other was written since, and is converted.
   */
  async decisionsFor(session: Session, rows: Row[]): Promise<Decisions> {
    const decided = new Map<Row, Decision>();
    for await (const [record, placed] of this.index.recordsOf(session, rows)) {
      const seen = placed.filter(({ key }) => record.entryOf(key, 0) !== 'unseen');
      const { verdictOn } = await originalsIn(session, this.undone, record, seen);
      for (const row of seen) {
        const verdict = verdictOn(row, 0);
        decided.set(
          row,
          Buffer.isBuffer(verdict) ? verdict : this.isToConvert(record, row, verdict) ? undefined : 'leave',
        );
      }
    }
    const unseen = rows.filter((row) => !decided.has(row));
    for (const row of await this.outsideFilter(session, unseen)) decided.set(row, 'leave');
    for (const row of rows) if (row.cells[0] === null && decided.get(row) === 'leave') decided.delete(row);
    return {
      decide: (row) => decided.get(row),
      left: [...decided.values()].filter((decision) => decision === 'leave').length,
    };
  }

  private isToConvert(record: PageRecord, { key, cells: [cell] }: Row, verdict: unknown): boolean {
    if (!Buffer.isBuffer(cell)) return verdict === CHANGED;
    if (verdict !== CHANGED) return record.isRewrittenReject?.(key, 0, cell) ?? false;
    // Without a kept original to compare, this tells a cell that a restore has put back.
    const result = !record.holds(key, 0, cell) && this.undone.plan.pairs[0].transform(cell);
    return !(Buffer.isBuffer(result) && record.holds(key, 0, result));
  }

  /** A filter that tests the column itself picks values of the old form, so no row that meets it now was written in the new one. */
  private async outsideFilter(session: Session, rows: Row[]): Promise<Row[]> {
    const { plan, job } = this.undone;
    const { where, columns } = job.spec;
    return where !== undefined && testsColumn(where, columns[0]) ? rows : outsideFilter(session, plan, rows);
  }
}
