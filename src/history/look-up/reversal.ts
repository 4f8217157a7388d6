/** Decides, cell by cell, how a finished job in place is turned back together with what was written since. */
import type { Cell, Row } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import { type ColumnJob, type Job, type JobOf, isInPlace } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { type Plan, planReading } from '../../plan/conversion.js';
import type { Decision } from '../../rows/conversion.js';
import type { ValueStep } from '../../values/steps.js';
import type { PageRecord } from '../records/entries.js';
import { PageRecords } from '../records/pages.js';
import { checkUndoable } from '../sampling/undoing.js';
import { canConsult } from '../rules/comparable.js';
import { isInForce, mayHaveOverwritten, repeats, standingOn } from '../rules/relations.js';
import { CellHistory } from './cell-history.js';
import { outsideFilter, testsColumn, testsOnlyKey } from './filter.js';
import { type UndoneJob, originalsIn, CHANGED } from './originals.js';
import { PageIndex } from './page-index.js';

export interface Decisions {
  decide(row: Row, pair: number): Decision;
  /** How many cells are left as they are. */
  left: number;
}

interface ReversalDecisions extends Decisions {
  /**
   * Rows that meet the job's filter now, which the job never saw, and whose values fit both forms. They are converted, which is
   * right if the application wrote them in the new form, and wrong if they have merely come to meet the filter.
   */
  doubtful: Row[];
}

/**
 * The jobs whose cells are not `job`'s to turn back: those that did the same conversion on other cells of the column, and
 * those that have turned such a job back since.
 */
function jobsBeside(job: ColumnJob, all: Job[]): ColumnJob[] {
  const standing = standingOn(all, job.spec.columns).filter(
    (other) => isInPlace(other) && other.spec.columns.length === 1,
  );
  const isSibling = (other: ColumnJob): boolean => {
    const [earlier, later] = other.id < job.id ? [other, job] : [job, other];
    return other.id !== job.id && repeats(later, earlier) && !mayHaveOverwritten(later, earlier);
  };
  return standing.filter((other) =>
    other.spec.reverts === undefined
      ? isSibling(other) && isInForce(other, standing)
      : other.id > job.id &&
        standing.some((reverted) => reverted.id === other.spec.reverts && isSibling(reverted)),
  );
}

/** The job has one column. */
export class Reversal {
  private readonly inverse: ValueStep;

  private constructor(
    private readonly undone: UndoneJob,
    private readonly index: PageIndex,
    private readonly others: CellHistory | undefined,
  ) {
    this.inverse = undone.plan.pipeline.inverse(undone.plan.pairs[0].source);
  }

  static async open(
    session: Session,
    { ledger, jobs }: { ledger: Ledger; jobs: Job[] },
    job: JobOf<'convert'>,
    lock: boolean,
  ): Promise<Reversal> {
    const { recipe, columns, key, where } = job.spec;
    const request = { table: job.table.name, schema: job.table.schema, column: columns, key, where };
    const plan = await planReading(ledger.db, session, recipe, request);
    await checkUndoable(session, { ledger, plan, job });
    const index = await PageIndex.open(session, new PageRecords(ledger, job), { ...plan.destination, lock });
    const beside = jobsBeside(job, jobs).filter((other) => canConsult(plan, other));
    const others = await CellHistory.open(
      session,
      { ledger, plan },
      beside.map((other) => ({ job: other, columns: [[0, 0]], isCurrent: true })),
      lock,
    );
    return new Reversal({ ledger, plan, job }, index, others);
  }

  get plan(): Plan {
    return this.undone.plan;
  }

  /** Whether any row can be `doubtful`. */
  get mayDoubt(): boolean {
    const { where, columns, key } = this.undone.job.spec;
    return where !== undefined && !testsColumn(where, columns[0]) && !testsOnlyKey(where, key);
  }

  /**
   * A cell that the job wrote gets its original, as far as the ledger still tells it. One that the job rejected or skipped, or
   * that holds its original again, is left, and so is one that a job beside it wrote. Any other was written since, and is converted.
   */
  async decisionsFor(session: Session, rows: Row[]): Promise<ReversalDecisions> {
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
    const open = rows.filter((row) => decided.get(row) === undefined);
    const theirs = await this.others?.repeatsAmong(session, open);
    for (const row of open) if (theirs?.isExplained(row, 0)) decided.set(row, 'leave');
    const doubtful: Row[] = [];
    for (const row of this.mayDoubt ? unseen.filter((each) => !decided.has(each)) : []) {
      const form = this.formOf(row.cells[0]);
      if (form === 'old') decided.set(row, 'leave');
      if (form === 'either') doubtful.push(row);
    }
    for (const row of rows) if (row.cells[0] === null && decided.get(row) === 'leave') decided.delete(row);
    return {
      decide: (row) => decided.get(row),
      doubtful,
      left: [...decided.values()].filter((decision) => decision === 'leave').length,
    };
  }

  /** By the value alone. One that is the same in both forms counts as new. */
  private formOf(cell: Cell): 'old' | 'new' | 'either' {
    if (!Buffer.isBuffer(cell)) return 'new';
    const result = this.plan.pairs[0].transform(cell);
    if (!Buffer.isBuffer(result) || result.equals(cell)) return 'new';
    return Buffer.isBuffer(this.inverse(cell)) ? 'either' : 'old';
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
