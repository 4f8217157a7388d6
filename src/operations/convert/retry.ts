/** `--retry-rejects`: picks the finished job that the command means, and takes its rejected cells again. */
import { ColcodecError } from '../../errors.js';
import { nextCommand, unfinishedConflict } from '../../history/commands.js';
import { canConsult } from '../../history/rules/comparable.js';
import {
  overlap,
  sameCells,
  sameDirection,
  standingOn,
  touchedBy,
  writtenBy,
} from '../../history/rules/requests.js';
import type { ColumnWork } from '../../jobs/columns/by-keys.js';
import { retryRejects } from '../../jobs/columns/retry-rejects.js';
import { columnJobs, hasEnded, type ColumnJob, type Job } from '../../ledger/jobs.js';
import { addCounts, totalOf } from '../../ledger/ranges.js';
import { checkKeyUnchanged } from '../../plan/checks/key.js';
import { commandLine } from '../../plan/options/command-line.js';
import { checkJobHolds } from './begin.js';
import { jobsToConsult, openHistory } from './open-history.js';
import { convertResult, forecast, type ConvertResult } from './result.js';
import { conclude, fallbackOf, rangesOf, recordsOf, type Run } from './run.js';
import { addTargets, announceDdl, missingTargets } from './targets.js';

/** Newest first. Once a job has turned the columns back, or a swap has replaced them, earlier rejects mean nothing. */
function candidates({ plan }: Run, jobs: Job[]): ColumnJob[] {
  const found = [];
  for (const job of standingOn(jobs, writtenBy(plan.spec))) {
    const { kind, state, spec } = job;
    if (kind === 'swap' || !sameDirection(spec, plan.spec) || Boolean(spec.into) !== Boolean(plan.spec.into))
      break;
    if (state === 'done' && sameCells(spec, plan.spec) && spec.recipe.codec === plan.spec.recipe.codec)
      found.push(job);
    // Only cells that can be told apart are safe from the retry of an earlier job.
    if (spec.into ? !sameCells(spec, plan.spec) : !canConsult(plan, job)) break;
  }
  return missingTargets(plan).length > 0 ? [] : found;
}

async function chooseJob(run: Run, jobs: Job[]): Promise<ColumnJob> {
  const { context, ledger, plan, settings } = run;
  const { currentSchema } = plan.db.dialect.server;
  const { recipe, where, into } = plan.spec;
  const unfinished = columnJobs(jobs).find(
    (job) => !hasEnded(job) && overlap(touchedBy(job.spec), touchedBy(plan.spec)),
  );
  if (unfinished) throw unfinishedConflict(unfinished);

  // A rerun of `into` takes the same rows again, which outdates the rejects of the run before.
  const all = candidates(run, jobs).filter(
    (job, i, list) =>
      !into || !list.slice(0, i).some(({ spec }) => [undefined, job.spec.where].includes(spec.where)),
  );
  const open = await context.read(async (session) => {
    const counts: number[] = [];
    for (const job of all) counts.push(await ledger.rejects.count(session, job.id));
    return all.filter((_, i) => counts[i] > 0);
  });
  const job = [...open, ...all].find(({ spec }) => where === undefined || spec.where === where);
  if (!job) {
    const schema = plan.table.schema !== currentSchema && plan.table.schema;
    throw new ColcodecError(
      'NO_JOB',
      `These columns' latest jobs include no ${recipe.codec} ${recipe.direction} of just them${where === undefined ? '' : ' with that --where'}, ` +
        `so there are no rejects to retry. To list the jobs: ${commandLine('status', { schema })}`,
    );
  }
  if (job.spec.key.join() !== plan.spec.key.join())
    throw new ColcodecError(
      'USAGE',
      `Job ${job.id} used the key (${job.spec.key.join(', ')}). Name it with --key.`,
    );
  checkKeyUnchanged(plan.source, job);
  for (const other of open.filter((each) => each !== job)) {
    const command = nextCommand({ ...other, spec: { ...other.spec, recipe } } as ColumnJob, {
      retryRejects: true,
    });
    settings.onNotice?.({
      code: 'HISTORY',
      message: `Job ${other.id} has rejects too. To retry those: ${command}`,
    });
  }
  return job;
}

/** A source that has been converted since no longer holds the values that the job rejected. */
function checkSourceAsFound({ id, spec }: ColumnJob, jobs: Job[]): void {
  const later = spec.into && standingOn(jobs, spec.columns).find((other) => other.id > id);
  if (!later) return;
  throw new ColcodecError(
    'JOB_CONFLICT',
    `Job ${later.id} has written to ${later.table.name}.${writtenBy(later.spec).join(', ')} since job ${id} filled ${writtenBy(spec).join(', ')} from it, ` +
      'so the rejected values may be gone. Nothing was written. Undo that job first.',
  );
}

export async function retry(run: Run, jobs: Job[]): Promise<ConvertResult> {
  const { context, settings, ledger, plan } = run;
  const job = await chooseJob(run, jobs);
  checkSourceAsFound(job, jobs);
  await checkJobHolds(run, job, await rangesOf(run, job));
  // The column of media types may be new to the job.
  await announceDdl(run);
  if (!settings.dryRun) {
    await context.persist(() => ledger.create());
    await addTargets(context, plan);
  }
  const standing = (list: Job[]): number[] => standingOn(list, writtenBy(plan.spec)).map(({ id }) => id);
  const converter: ColumnWork = {
    plan,
    records: recordsOf(run, job),
    fallback: fallbackOf(settings),
    dryRun: settings.dryRun,
    history: await openHistory(run, await jobsToConsult(run, job)),
    // Another job may have rejected the same cell, or may begin now. Neither must convert it unseen.
    async guard(session) {
      if (settings.dryRun) return;
      await ledger.ranges.hold(session, standing(jobs));
      if (standing(await ledger.jobs.onTable(session, plan.table))[0] > standing(jobs)[0])
        throw new ColcodecError(
          'JOB_CHANGED',
          'Another job began on these columns while this was running. When it has ended, run this again.',
        );
    },
  };
  return context.underJob(job.id, 'taking its rejected cells again', async () => {
    const { status, counts } = await retryRejects(context, converter);
    if (!settings.dryRun) return conclude(run, job, status);
    const after = addCounts(totalOf(await rangesOf(run, job)), counts, { rejected: -(counts.runRows ?? 0) });
    return { ...convertResult(job.id, status, after), dryRun: forecast(plan, after) };
  });
}
