/** `--retry-rejects`: picks the finished job that the command means, and takes its rejected cells again. */
import { ColcodecError } from '../../errors.js';
import { nextCommand } from '../../history/commands.js';
import { jobsToConsult, openHistory } from '../../history/look-up/earlier-jobs.js';
import { canConsult, checkKeyUnchanged } from '../../history/rules/comparable.js';
import { standingOn, writtenBy } from '../../history/rules/relations.js';
import { checkSourceUnchanged, retryableJobs } from '../../history/rules/retries.js';
import { checkJobHolds } from '../../history/sampling/job-holds.js';
import type { ColumnWork } from '../../jobs/columns/by-keys.js';
import { retryRejects } from '../../jobs/columns/retry-rejects.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { addCounts, totalOf } from '../../ledger/ranges.js';
import { missingTargets } from '../../plan/conversion.js';
import { commandLine } from '../../plan/options/command-line.js';
import { convertResult, forecast, type ConvertResult } from './result.js';
import { conclude, fallbackOf, rangesOf, recordsOf, type Run } from './run.js';
import { addTargets, announceDdl } from './targets.js';

async function chooseJob(run: Run, jobs: Job[]): Promise<ColumnJob> {
  const { context, ledger, plan, settings } = run;
  const { currentSchema } = plan.db.dialect.server;
  const { recipe, where } = plan.spec;
  const retryable = retryableJobs(jobs, plan, (job) => canConsult(plan, job));
  const all = missingTargets(plan).length > 0 ? [] : retryable;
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

export async function retry(run: Run, jobs: Job[]): Promise<ConvertResult> {
  const { context, settings, ledger, plan } = run;
  const job = await chooseJob(run, jobs);
  checkSourceUnchanged(jobs, job);
  await checkJobHolds(context.control, run, job, await rangesOf(run, job));
  // The column of media types may be new to the job.
  await announceDdl(run);
  if (!settings.dryRun) {
    await context.persist(() => ledger.create());
    await addTargets(context, plan);
  }
  const standing = (list: Job[]): number[] => standingOn(list, writtenBy(plan)).map(({ id }) => id);
  const converter: ColumnWork = {
    plan,
    records: recordsOf(run, job),
    fallback: fallbackOf(settings),
    dryRun: settings.dryRun,
    history: await openHistory(
      context.control,
      run,
      await jobsToConsult(context.control, run, job),
      !settings.dryRun,
    ),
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
