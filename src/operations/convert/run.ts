/** Takes a job's ranges through the loop, and reads its figures. */
import { memoryCheckpoints, storedCheckpoints } from '../../engine/checkpoints.js';
import { runBatches, type LoopResult } from '../../engine/loop.js';
import type { Step } from '../../engine/step.js';
import type { CellHistory } from '../../history/look-up/cell-history.js';
import { recordSample } from '../../history/sampling/targets.js';
import { convertStep, type JobLedger } from '../../jobs/columns/convert-step.js';
import { RejectLimit } from '../../jobs/columns/reject-limit.js';
import { lastKeyOf, reportRowsBeyond } from '../../jobs/columns/rows-beyond.js';
import type { Context } from '../../jobs/context.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { totalOf, type Range } from '../../ledger/ranges.js';
import type { Plan } from '../../plan/conversion.js';
import type { Fallback } from '../../rows/conversion.js';
import { serverStep } from '../../rows/server-step.js';
import type { ConvertSettings } from './options.js';
import { convertResult, type ConvertResult } from './result.js';

/** One call of `encode` or `decode`. */
export interface Run {
  context: Context;
  settings: ConvertSettings;
  ledger: Ledger;
  plan: Plan;
}

export const fallbackOf = ({ into, onBadRow }: ConvertSettings): Fallback =>
  into || onBadRow === 'null' ? 'null' : 'leave';

export function recordsOf({ ledger, settings }: Run, { id, spec }: ColumnJob): JobLedger {
  return {
    ledger,
    job: id,
    keeping: spec.into && (spec.overwrite || settings.overwrite ? 'emptied' : 'all'),
  };
}

export const rangesOf = ({ context, ledger }: Run, job: ColumnJob): Promise<Range[]> =>
  context.read((session) => ledger.ranges.listToRun(session, job.id));

/** Without `records`, it writes nothing. */
export function convertRanges(
  { context, settings, plan }: Run,
  ranges: Range[],
  history?: CellHistory,
  records?: JobLedger,
): Promise<LoopResult> {
  const { shard, onBadRow, maxRejects = Infinity } = settings;
  const own = ranges.filter(({ no }) => !shard || no % shard.count === shard.index - 1);
  const allowed = onBadRow === 'stop' ? (totalOf(ranges).rejected ?? 0) : maxRejects;
  const limit = new RejectLimit(context.control, allowed, ranges);
  const ownStep = (some: Plan): Step => convertStep(some, records, fallbackOf(settings), limit, history);
  const { onServer, onNotice } = settings;
  return runBatches(context.control, {
    checkpoints: records
      ? storedCheckpoints(records.ledger, plan.db, records.job, 'run', own)
      : memoryCheckpoints(plan.db, 'read', own),
    step:
      onServer && records
        ? serverStep(plan, { ownStep, limited: allowed < Infinity, onNotice })
        : ownStep(plan),
    table: plan.table.name,
    // "The first bad cell" needs one order.
    workers: onBadRow === 'stop' ? 1 : undefined,
    // The rows before the cell that ends a run must have committed, and so must what a MyISAM page keeps.
    severalPages: allowed === Infinity && !plan.table.nonTransactional,
    // A trigger could change the next page's rows.
    readAhead: !plan.destination.readBack,
  });
}

/** Reads the job's figures, and closes it if every range is done. */
export async function conclude(
  run: Run,
  job: ColumnJob,
  status: ConvertResult['status'],
): Promise<ConvertResult> {
  const { context, settings, ledger, plan } = run;
  const ranges = await rangesOf(run, job);
  const done = ranges.every((range) => range.done && range.phase === 'run');
  if (done && !settings.dryRun && (job.state === 'running' || settings.retryRejects)) {
    await context.persist(() =>
      plan.db.write(async (session) => {
        if (plan.spec.into) {
          await ledger.ranges.lock(session, job.id, 0, 'run');
          await recordSample(session, run, job.id, ranges);
        }
        await ledger.jobs.move(session, job.id, 'running', 'done');
      }),
    );
  }
  const result = convertResult(job.id, status === 'done' && !done ? 'shard-done' : status, totalOf(ranges));
  const end =
    result.status === 'done'
      ? await reportRowsBeyond(context, plan, job.id, ranges)
      : { lastKey: lastKeyOf(plan, ranges) };
  return { ...result, ...end };
}
