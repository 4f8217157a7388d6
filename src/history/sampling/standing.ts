/** Asks a column whether a job that has ended still describes it. It may have been restored, or made again. */
import type { Session } from '../../db/session.js';
import { type ColcodecError, jobConflict } from '../../errors.js';
import type { JobCounts } from '../../ledger/counts.js';
import { type ColumnJob, hasEnded, isInPlace, type Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { totalOf } from '../../ledger/ranges.js';
import { namesOfSwap } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import type { Plan } from '../../plan/conversion.js';
import type { PlannedTable } from '../look-up/ledgers.js';
import { canConsult, namedColumns } from '../rules/comparable.js';
import { pipelineOf, repeats, standingOn, writtenBy } from '../rules/relations.js';
import { confirmsJob, totalEvidence } from './evidence.js';
import { sampleJob } from './pages.js';
import { FORM_ROWS, sampleValues, unconvertedShare, valuesIn } from './values.js';

export type Standing = 'holds' | 'gone' | 'unknown';

/** From the job's checkpoints, or from what was noted when it was forgotten. */
async function countsOf(session: Session, ledger: Ledger, job: ColumnJob): Promise<JobCounts | undefined> {
  if (job.state !== 'forgotten') return totalOf(await ledger.ranges.list(session, job.id));
  return job.result?.converted === undefined ? undefined : job.result;
}

export const metNoValue = (counts: JobCounts | undefined): boolean =>
  counts !== undefined && !counts.converted && !counts.rejected && !counts.skipped && !counts.unchanged;

/** `plan` has among its sources a column with the name of one that the job wrote. */
export async function standingOf(session: Session, table: PlannedTable, job: ColumnJob): Promise<Standing> {
  const { ledger, plan } = table;
  const { dialect } = plan.db;
  if (job.kind === 'swap' && findColumn(dialect, plan.table, namesOfSwap(job).shadow)) return 'gone';
  const wasEmpty = metNoValue(await countsOf(session, ledger, job));
  const evidence = canConsult(plan, job) && !wasEmpty ? await sampleJob(session, { ...table, job }) : [];
  const { written, reverted, other } = totalEvidence(evidence);
  if (written > 0) return confirmsJob(evidence) ? 'holds' : 'unknown';
  if (reverted > 0) return 'gone';

  // No fingerprint tells, so the form of the values must.
  const rows = await sampleValues(session, plan, FORM_ROWS);
  const columns = namedColumns(plan, job).flatMap(([pair]) => {
    const [{ source }, values] = [plan.pairs[pair], valuesIn(rows, pair)];
    return values.length > 0 ? { source, share: unconvertedShare(job, source, values) } : [];
  });
  const { verb, resultFamily } = pipelineOf(job);
  if (columns.length === 0) return other > 0 ? 'unknown' : 'holds';
  if (columns.some(({ share }) => share <= 0.5))
    return (wasEmpty && verb !== 'decode') || other > 0 ? 'unknown' : 'holds';
  // A swap's old column shows that the table is the same one, whose application writes the new form.
  const isSameTable =
    job.kind === 'swap' && findColumn(dialect, plan.table, namesOfSwap(job).old) !== undefined;
  const madeBinary = !isInPlace(job) && resultFamily === 'binary' && !job.spec.type;
  const isRemade = madeBinary && columns.every(({ source }) => source.family === 'text');
  return verb !== 'decode' || (wasEmpty && !isSameTable) || isRemade ? 'gone' : 'unknown';
}

/** Turns a table's jobs as the ledger lists them into its jobs as its values bear them out. */
export type JobView = (jobs: Job[]) => Job[];

/**
 * The view leaves out the jobs that would keep the plan from running, though their work is gone. A job in place whose
 * cells the plan can skip stays, since its records decide cell by cell. And the view tells, as `leftUnconverted`, of the cells
 * that a job which turned a column back has left as they were. `writesInPlace` is false for a swap.
 */
export async function viewOfJobs(
  session: Session,
  table: PlannedTable,
  jobs: Job[],
  writesInPlace: boolean,
): Promise<JobView> {
  const { ledger, plan } = table;
  const standing = standingOn(jobs, plan.spec.columns).filter(hasEnded);
  const [gone, leftBy] = [new Set<number>(), new Map<number, number>()];
  for (const job of standing) {
    const counts = isInPlace(job) ? await countsOf(session, ledger, job) : undefined;
    if (!repeats(plan, job)) {
      if (counts?.rejected && job.spec.onBadRow !== 'null') leftBy.set(job.id, counts.rejected);
      continue;
    }
    const wasTurnedBack = standing.some((later) => later.id > job.id && !repeats(plan, later));
    if (wasTurnedBack || (writesInPlace && isInPlace(job) && !metNoValue(counts))) continue;
    if ((await standingOf(session, table, job)) === 'gone') gone.add(job.id);
  }
  return (all) =>
    all
      .filter(({ id }) => !gone.has(id))
      .map((job) =>
        leftBy.has(job.id)
          ? { ...job, result: { ...job.result, leftUnconverted: leftBy.get(job.id) ?? 0 } }
          : job,
      );
}

export function unknownStanding({ table }: Plan, job: ColumnJob): ColcodecError {
  const { verb } = pipelineOf(job);
  return jobConflict(
    `${table.name}.${writtenBy(job).join(', ')} does not hold what job ${job.id} left, and colcodec cannot tell whether its values are ${verb}d. Nothing was written. ` +
      `If none is, add --again. If some are, choose the others with --where, and add --again.`,
  );
}
