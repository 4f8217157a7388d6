/** The fingerprints of what `into` jobs wrote to their target, for the rows of a page. */
import type { Row } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import { PageIndex } from '../../history/look-up/page-index.js';
import type { PageRecord } from '../../history/records/entries.js';
import { PageRecords } from '../../history/records/pages.js';
import { hasSameKey } from '../../history/rules/comparable.js';
import type { Context } from '../../jobs/context.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Plan } from '../../plan/conversion.js';

/** Whether one of the jobs wrote this value to this row's target. */
export type WroteToTarget = (row: Row, value: unknown) => boolean;

export async function openTargetRecords(
  { context, ledger, jobs }: { context: Context; ledger: Ledger; jobs: JobOf<'convert'>[] },
  plan: Plan,
  { lock }: { lock: boolean },
): Promise<(session: Session, rows: Row[]) => Promise<WroteToTarget>> {
  const indexes: PageIndex[] = [];
  for (const job of jobs.filter((each) => hasSameKey(plan, each)))
    indexes.push(
      await context.control.read(plan.db, (session) =>
        PageIndex.open(session, new PageRecords(ledger, job), { ...plan.destination, lock }),
      ),
    );
  return async (session, rows) => {
    const records: Map<Row, PageRecord>[] = [];
    for (const index of indexes) records.push(await index.recordsByRow(session, rows));
    return (row, value) =>
      Buffer.isBuffer(value) && records.some((byRow) => byRow.get(row)?.holds(row.key, 0, value));
  };
}
