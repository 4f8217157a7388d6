/** Takes a job's ranges through the loop, and ends the job. */
import type { Work } from '../../db/link.js';
import type { Session } from '../../db/session.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { openHistory, type Past } from '../../history/look-up/earlier-jobs.js';
import { Reversal } from '../../history/look-up/reversal.js';
import { checkRunHolds } from '../../history/sampling/job-holds.js';
import { recordSample } from '../../history/sampling/targets.js';
import type { Closing } from '../../jobs/closing.js';
import { chooseStep } from '../../jobs/columns/choose-step.js';
import { RejectLimit } from '../../jobs/columns/reject-limit.js';
import { lastKeyOf, reportRowsBeyond } from '../../jobs/columns/rows-beyond.js';
import type { ColumnWork } from '../../jobs/columns/work.js';
import { checkpointsOf, JobRecord } from '../../jobs/record.js';
import type { CellCount } from '../../ledger/counts.js';
import type { ColumnJob, JobOf } from '../../ledger/jobs.js';
import { type Range, totalOf } from '../../ledger/ranges.js';
import { guardOf } from '../../plan/conversion.js';
import { type BegunRun, type CheckedRun, rangesOf } from './check.js';
import type { ConvertSettings, Run } from './options.js';
import { convertResult, type ConvertResult } from './result.js';

/** Without a `job`, for a dry run. */
export async function workOf(run: Run, past: Past, job?: ColumnJob): Promise<ColumnWork> {
  const { context, ledger, plan, settings, reverts, examples } = run;
  const openReversal: Work<Reversal> = (session) =>
    Reversal.open(session, run, reverts as JobOf<'convert'>, !settings.dryRun);
  return {
    plan,
    examples,
    reversal: reverts && (await context.control.read(plan.db, openReversal)),
    fallback: settings.into || settings.onBadRow === 'null' ? 'null' : 'leave',
    record: job && new JobRecord(ledger, job.id, settings.dryRun),
    keeping: job?.spec.into && (job.spec.overwrite || settings.overwrite ? 'emptied' : 'all'),
    history: await openHistory(context.control, run, past, !settings.dryRun),
  };
}

const isOwnRange =
  ({ shard }: ConvertSettings) =>
  ({ no }: Range): boolean =>
    !shard || no % shard.count === shard.index - 1;

export function closingOf(run: BegunRun, { status }: LoopResult<CellCount>): Closing | undefined {
  if (status !== 'done') return undefined;
  const { context, plan, settings, job } = run;
  return {
    owns: isOwnRange(settings),
    holds: () =>
      context.control
        .read(plan.db, (session) => checkRunHolds(session, run, job, { isAtEnd: true }))
        .then(() => true),
  };
}

export async function convertRanges(run: CheckedRun, job?: ColumnJob): Promise<LoopResult<CellCount>> {
  const {
    context: { control },
    settings,
    plan,
  } = run;
  const ranges = job ? await rangesOf(run, job) : run.ranges;
  const { onBadRow, maxRejects = Infinity } = settings;
  const work = await workOf(run, run.past, job);
  const own = ranges.filter(isOwnRange(settings));
  const allowed = onBadRow === 'stop' ? (totalOf(ranges).rejected ?? 0) : maxRejects;
  const limit = new RejectLimit(control, allowed, ranges);
  return runBatches(control, {
    checkpoints: checkpointsOf(work.record, plan.db, own),
    step: chooseStep(control, work, { onServer: settings.onServer, limit }),
    table: plan.table.name,
    checkDefinition: guardOf(plan),
    checkEarlierWork: job && ((session) => checkRunHolds(session, run, job, { isAtEnd: false })),
    // "The first bad cell" needs one order.
    workers: onBadRow === 'stop' ? 1 : undefined,
    // The rows before the cell that ends a run must have committed, and so must what a MyISAM page keeps.
    severalPages: allowed === Infinity && !plan.table.nonTransactional,
    // A trigger could change the next page's rows.
    readAhead: !plan.destination.readBack,
  });
}

type Status = ConvertResult['status'];

/** How far a job is. */
interface Reached {
  status: Status;
  ranges: Range[];
}

const isDone = (range: Range): boolean => range.done && range.phase === 'run';

/** Reads the checkpoints back, which other shards move too. */
export async function readProgress(run: BegunRun, { status }: { status: Status }): Promise<Reached> {
  const ranges = await rangesOf(run, run.job);
  return { ranges, status: status === 'done' && !ranges.every(isDone) ? 'shard-done' : status };
}

export async function resultOf(
  { context, plan }: Run,
  { id }: ColumnJob,
  { status, ranges }: Reached,
): Promise<ConvertResult> {
  const end =
    status === 'done'
      ? await reportRowsBeyond(context.control, plan, id, ranges)
      : { lastKey: lastKeyOf(plan, ranges) };
  return { ...convertResult(id, status, totalOf(ranges)), ...end };
}

/** Ends the job if every range is done. After a retry it had ended already, and only its sample is taken anew. */
export async function finishRun(run: BegunRun, outcome: { status: Status }): Promise<ConvertResult> {
  const reached = await readProgress(run, outcome);
  const { context, settings, ledger, plan, job } = run;
  const record = new JobRecord(ledger, job.id);
  const finish = async (session: Session): Promise<void> => {
    // The lock comes before any read, so that this sees what another process has just finished.
    if (plan.spec.into) await record.hold(session);
    if (!settings.retryRejects && (await ledger.jobs.get(session, job.id))?.state !== 'running') return;
    if (plan.spec.into) await recordSample(session, run, job.id, reached.ranges);
    await record.transition(session, 'finish');
  };
  // A run that was cut short has not passed the closing stage.
  if (reached.status === 'done' && (job.state === 'running' || settings.retryRejects))
    await context.persist(() => plan.db.write(finish));
  return resultOf(run, job, reached);
}
