/** What to say of a table that no longer holds what a job wrote. */
import type { Session } from '../../db/session.js';
import { type ColcodecError, jobConflict } from '../../errors.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import { jobCommand } from '../commands.js';
import type { PlannedTable } from '../look-up/ledgers.js';
import { hasExactRecords, INEXACT_RECORDS } from '../older-formats/adapter.js';
import { pipelineOf, writtenBy } from '../rules/relations.js';
import { totalEvidence } from './evidence.js';
import { sampleJob } from './pages.js';
import { unknownStanding } from './standing.js';
import { looksLikeResults } from './values.js';

export async function restoredTable(
  session: Session,
  { ledger, plan }: PlannedTable,
  job: ColumnJob,
): Promise<ColcodecError> {
  // Results that no record has, such as the application's, would pass for new values once the job is undone.
  if (
    isInPlace(job) &&
    (await looksLikeResults(session, plan, job)) &&
    totalEvidence(await sampleJob(session, { ledger, plan, job })).reverted === 0
  )
    return unknownStanding(plan, job);
  const advice = job.spec.into
    ? `To start afresh, give the job up, and then run this again: ${jobCommand('forget', job)}`
    : hasExactRecords(job)
      ? `To ${pipelineOf(job).verb} what it holds now, first take back any values of the job that are left, which changes no others, and then run this again: ${jobCommand('undo', job)}`
      : INEXACT_RECORDS.toConvertRestored(job);
  return jobConflict(
    `${plan.table.name}.${writtenBy(job).join(', ')} no longer holds what job ${job.id} wrote: the table may have been restored or made again. Nothing was written. ${advice}`,
  );
}
