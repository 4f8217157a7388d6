/** A resume, and a report of "already done", rest on the table and not on the ledger alone. */
import { Reader } from '../../db/reading/reader.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { ColcodecError, jobConflict } from '../../errors.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { passedSpans, type Range, totalOf, wholeSpans } from '../../ledger/ranges.js';
import { missingTargets, type Plan } from '../../plan/conversion.js';
import { CellHistory } from '../look-up/cell-history.js';
import { pastOf } from '../look-up/earlier-jobs.js';
import type { PlannedTable } from '../look-up/ledgers.js';
import { hasRecords } from '../older-formats/adapter.js';
import { canConsult, checkKeyUnchanged, hasSameKey } from '../rules/comparable.js';
import { writtenBy } from '../rules/relations.js';
import { confirmsJob, confirmsRun } from './evidence.js';
import { sampleJob, showsJobsWork } from './pages.js';
import { restoredTable } from './restored.js';
import { metNoValue } from './standing.js';
import { targetsLookFilled } from './targets.js';
import { SAMPLED_ROWS, sampleValues, withValues } from './values.js';

/** All that there is to see of a job that has met no value so far. */
async function hasNoValueBehind(session: Session, plan: Plan, ranges: Range[]): Promise<boolean> {
  const reader = new Reader(plan.db.dialect, withValues(plan));
  for (const span of passedSpans(ranges).filter((_, i) => ranges[i].passed > 0))
    if (await reader.keyAt(session, span, 1)) return false;
  return true;
}

/** All that there is to see of a job that has skipped every value so far: some results of other jobs are still there. */
async function hasSkippedValues(
  control: Control,
  table: PlannedTable,
  job: ColumnJob,
  ranges: Range[],
): Promise<boolean> {
  const { earlier } = await pastOf(control, table, job, ranges);
  return control.read(table.plan.db, async (session) => {
    const rows = await sampleValues(session, table.plan, SAMPLED_ROWS, wholeSpans(ranges));
    const history = await CellHistory.open(session, table, earlier, false);
    return rows.length === 0 || Boolean((await history?.repeatsAmong(session, rows))?.count);
  });
}

/** Refuses a table that no longer holds what the job has written so far. */
export async function checkJobHolds(
  control: Control,
  { ledger, plan }: PlannedTable,
  job: ColumnJob,
  ranges: Range[],
): Promise<void> {
  if (job.state !== 'done' || job.spec.into) checkKeyUnchanged(plan.source, job);
  if (!job.spec.into && !canConsult(plan, job)) {
    throw jobConflict(
      `The type of ${plan.table.name}'s key, or the character set of ${job.spec.columns.join(', ')}, has changed since job ${job.id} began, so its work cannot be checked. Nothing was written. Change it back.`,
    );
  }
  // A job that has passed no row has nothing to show. Its target is made again, if a failover has taken that back.
  if (job.state !== 'done' && ranges.every(({ batches }) => batches === 0)) return;
  const counts = totalOf(ranges);
  async function sample(session: Session): Promise<boolean> {
    if (job.state !== 'done' && metNoValue(counts)) return hasNoValueBehind(session, plan, ranges);
    return hasRecords(job) && hasSameKey(plan, job)
      ? showsJobsWork(session, { ledger, plan, job, isOwnPlan: true })
      : targetsLookFilled(session, { ledger, plan }, job, ranges);
  }
  const holds =
    !job.spec.into &&
    job.spec.reverts === undefined &&
    counts.skipped &&
    metNoValue({ ...counts, skipped: 0 })
      ? await hasSkippedValues(control, { ledger, plan }, job, ranges)
      : missingTargets(plan).length === 0 && (await control.read(plan.db, sample));
  if (holds) return;
  // If its values are there under other keys, that is the refusal, since an undo could not find them.
  if (!job.spec.into) await pastOf(control, { ledger, plan }, { again: false }, ranges);
  throw await control.read(plan.db, (session) => restoredTable(session, { ledger, plan }, job));
}

/** Whether the table holds what the job that is running has written, as far as the job has records. */
export async function runHolds(
  session: Session,
  { ledger, plan }: PlannedTable,
  job: ColumnJob,
  confirms = confirmsRun,
): Promise<boolean> {
  return confirms(await sampleJob(session, { ledger, plan, job, isOwnPlan: true }));
}

/** Stops a job whose table has been loaded anew under it. One that has more to write must find some of its work. */
export async function checkRunHolds(
  session: Session,
  table: PlannedTable,
  job: ColumnJob,
  { isAtEnd }: { isAtEnd: boolean },
): Promise<void> {
  if (await runHolds(session, table, job, isAtEnd ? confirmsRun : confirmsJob)) return;
  throw new ColcodecError(
    'TABLE_CHANGED',
    `${job.table.name}.${writtenBy(job).join(', ')} no longer holds what job ${job.id} wrote a moment ago: the table may have been restored or loaded again. The job has stopped. When the load has ended, run the command again, which says how to go on.`,
  );
}
