/** Brings one target table up to date by key. It must exist, unless this is a dry run. */
import { sql } from '../../../db/sql.js';
import { memoryCheckpoints, storedCheckpoints } from '../../../engine/checkpoints.js';
import { runBatches, type LoopResult } from '../../../engine/loop.js';
import { addCounts, type Range } from '../../../ledger/ranges.js';
import { isSelfReference } from '../plan/order.js';
import { warn, type TableRun } from '../table-run.js';
import { countUpToWatermark } from './cursor-ranges.js';
import { beginJob, endJob, type BegunJob } from './table-job.js';
import { upsertStep } from './upsert-step.js';

async function copyRanges(run: TableRun, { job, spec, ranges }: BegunJob): Promise<LoopResult> {
  const { context, ledger, plan, dryRun } = run;
  const step = upsertStep(run, spec, job?.id);
  const copy = (some: Range[]): Promise<LoopResult> =>
    runBatches(context.control, {
      checkpoints:
        job && !dryRun
          ? storedCheckpoints(ledger, plan.target, job.id, 'run', some)
          : memoryCheckpoints(plan.target, 'read', some),
      step,
      table: plan.from.table.name,
      severalPages: true,
      // Along the cursor, a row can be in more than one range. And a row mostly refers to an earlier one.
      workers: spec.byCursor || plan.references.some(isSelfReference) ? 1 : undefined,
    });
  if (spec.since === undefined) return copy(ranges);
  const rejects = await copy(ranges.slice(0, 1));
  if (rejects.status !== 'done') return rejects;
  const { status, counts } = await copy(ranges.slice(1));
  return { status, counts: addCounts(rejects.counts, counts) };
}

async function runJob(run: TableRun, begun: BegunJob): Promise<void> {
  const { context, plan, result, dryRun } = run;
  const { job, spec } = begun;
  const work = async (): Promise<void> => {
    const { status, counts } = await copyRanges(run, begun);
    for (const field of ['copied', 'unchanged', 'converted', 'altered'] as const)
      result[field] += counts[field] ?? 0;
    result.rejected = job && !dryRun ? await endJob(run, job, status === 'done') : (counts.rejected ?? 0);
    result.status = status;
    result.watermark = status === 'done' ? spec.watermark : spec.since;
  };
  if (job && (begun.resumed || !dryRun)) result.job = String(job.id);
  if (!job || dryRun) return work();
  run.job = job.id;
  const which = spec.since === undefined ? 'all' : 'changed';
  return context.underJob(job.id, `copying ${which} rows of ${spec.from} to ${plan.to.table.name}`, work);
}

/** A resumed job has rows, and a watermark, from an earlier run. This one is to bring what has changed since. */
async function catchUp(run: TableRun, { job }: BegunJob): Promise<void> {
  const { cursor, to } = run.plan;
  const limited = run.context.control.settings.maxRuntimeMs !== undefined;
  if (cursor || !limited) return runJob(run, await beginJob(run, run.full && !limited));
  // A second full pass would never end for a table that takes more than one run.
  const message = `Some rows of ${to.table.name} are as an earlier run read them, at ${job?.startedAt} or later. The next run reads them again.`;
  warn(run, 'NOT_CARRIED', message);
}

/** A row can come, or come back, under an old cursor, as when a cascade changes its key. Its old self is deleted by now. */
async function bringMissingRows(run: TableRun): Promise<void> {
  const { context, plan, result } = run;
  const { from, to, source } = plan;
  const { watermark } = result;
  if (watermark === undefined) return;
  const due = await context.control.read(source, (session) => countUpToWatermark(session, plan, watermark));
  const present = await context.read((session) => session.number(sql`SELECT COUNT(*) FROM ${to.table.sql}`));
  const missing = due - present - result.rejected;
  if (missing <= 0) return;
  warn(
    run,
    'FULL_PASS',
    `Reading all rows of ${from.table.name} for ${to.table.name}, because the cursor has missed ${missing} of them.`,
  );
  // The full pass counts them again.
  Object.assign(result, { full: true, unchanged: 0 });
  await runJob(run, await beginJob(run, true));
}

export async function upsertTable(run: TableRun): Promise<void> {
  const { cursor, from } = run.plan;
  if (cursor && cursor.index === undefined) {
    const name = `${from.table.name}.${cursor.column.name}`;
    warn(
      run,
      'NO_CURSOR_INDEX',
      `The cursor ${name} has no index, so each run scans the whole table. Add one.`,
    );
  }
  const begun = await beginJob(run, run.full);
  run.result.full = begun.spec.since === undefined;
  await runJob(run, begun);
  if (run.dryRun || run.result.status !== 'done') return;
  if (begun.resumed) await catchUp(run, begun);
  if (run.result.status === 'done' && !run.result.full && run.plan.followsDeletes)
    await bringMissingRows(run);
}
