/** What a check of a finished job can find in a cell. */
import type { Row } from '../../db/cells.js';
import type { Key } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Problem, Warning } from '../../events.js';
import type { PlannedTable } from '../../history/look-up/ledgers.js';
import type { PageIndex } from '../../history/look-up/page-index.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { cellId } from '../../ledger/rejects.js';
import { warningAt } from '../../rows/warnings.js';
import type { JobRecord } from '../record.js';

/**
 * - `unconverted`: it lacks the job's result, though its original is as the job found it, or there is no sign of a change.
 * - `changed`: it was written, or its row was added, after the job had passed.
 * - `rejected`: the job turned it down, and said so.
 * - `skipped`: the job left it to an earlier one.
 */
export type Finding = 'unconverted' | 'changed' | 'rejected' | 'skipped';
export type AuditCount = Finding | 'checked';

/** A finished job, and a plan that reads its cells. */
export interface Audit extends PlannedTable {
  job: ColumnJob;
  record: JobRecord;
  index: PageIndex;
}

/** Adds up one page's cells. */
export class Verdicts {
  readonly counts = { checked: 0, unconverted: 0, changed: 0, rejected: 0, skipped: 0 };
  readonly warnings: Warning[] = [];

  constructor(private readonly audit: Audit) {}

  add(key: Key, column: number, finding: Finding, message?: string): void {
    const { plan, job } = this.audit;
    this.counts[finding]++;
    if (message === undefined) return;
    const problem: Problem = { code: finding === 'changed' ? 'CHANGED' : 'MISMATCH', message };
    this.warnings.push(warningAt(plan.destination, key, job.spec.columns[column], problem));
  }

  /** The names of those of the cells that the job lists as rejects. */
  rejectsAmong(session: Session, cells: { row: Row; column: number }[]): Promise<Set<string>> {
    return this.audit.record.rejects.among(
      session,
      cells.map((cell) => this.nameOf(cell)),
    );
  }

  nameOf({ row, column }: { row: Row; column: number }): string {
    return cellId(row.key, this.audit.job.spec.columns[column]);
  }
}
