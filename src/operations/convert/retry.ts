/** `--retry-rejects`: picks the finished job that the command means, and takes its rejected cells again. */
import type { Session } from '../../db/session.js';
import type { LoopResult } from '../../engine/loop.js';
import { ColcodecError, usage } from '../../errors.js';
import { nextCommand } from '../../history/commands.js';
import { pastOf } from '../../history/look-up/earlier-jobs.js';
import { canConsult, checkKeyUnchanged } from '../../history/rules/comparable.js';
import { standingOn, writtenBy } from '../../history/rules/relations.js';
import { checkSourceUnchanged, retryableJobs } from '../../history/rules/retries.js';
import { checkJobHolds } from '../../history/sampling/job-holds.js';
import { retryRejects } from '../../jobs/columns/by-keys.js';
import type { RecordedWork } from '../../jobs/columns/work.js';
import { runJob } from '../../jobs/lifecycle.js';
import { JobRecord } from '../../jobs/record.js';
import { addCounts, type CellCount } from '../../ledger/counts.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { totalOf } from '../../ledger/ranges.js';
import { missingTargets } from '../../plan/conversion.js';
import { commandLine } from '../../plan/options/command-line.js';
import { formOf } from '../../values/recipe.js';
import { type BegunRun, rangesOf, readTable } from './check.js';
import type { ConvertRequest, Run } from './options.js';
import { convertResult, type ConvertResult, forecastOf } from './result.js';
import { closingOf, finishRun, workOf } from './run.js';
import { addTargets, announceDdl } from './targets.js';

async function chooseJob({ context, ledger, plan, jobs }: Run): Promise<ColumnJob> {
  const { currentSchema } = plan.db.dialect.server;
  const { recipe, where } = plan.spec;
  const retryable = retryableJobs(jobs, plan, (job) => canConsult(plan, job));
  const all = missingTargets(plan).length > 0 ? [] : retryable;
  const open = await context.read(async (session) => {
    const counts: number[] = [];
    for (const job of all) counts.push(await new JobRecord(ledger, job.id).rejects.count(session));
    return all.filter((_, i) => counts[i] > 0);
  });
  const job = [...open, ...all].find(({ spec }) => where === undefined || spec.where === where);
  if (!job) {
    const schema = plan.table.schema !== currentSchema && plan.table.schema;
    throw new ColcodecError(
      'NO_JOB',
      `There are no rejects to retry, because no finished ${formOf(recipe)} ${plan.pipeline.verb} of exactly ${plan.table.name}.${plan.spec.columns.join(', ')}${where === undefined ? '' : ' with that --where'} is still in force. ` +
        `Give the same --column, --into, --codec and --where as the job had. To list the jobs: ${commandLine('status', { schema })}`,
    );
  }
  if (job.spec.key.join() !== plan.spec.key.join())
    throw usage(`Job ${job.id} used the key (${job.spec.key.join(', ')}). Name it with --key.`);
  checkKeyUnchanged(plan.source, job);
  for (const other of open.filter((each) => each !== job)) {
    const command = nextCommand({ ...other, spec: { ...other.spec, recipe } } as ColumnJob, {
      ...{ retryRejects: true, maxRejects: undefined },
      ...(other.spec.limits?.onBadRow === 'stop' && { onBadRow: undefined }),
    });
    context.control.inform('HISTORY', `Job ${other.id} has rejects too. To retry those: ${command}`);
  }
  return job;
}

async function checkRetry(request: ConvertRequest): Promise<BegunRun> {
  const run = await readTable(request);
  const { control } = run.context;
  const job = await chooseJob(run);
  checkSourceUnchanged(run.jobs, job);
  const ranges = await rangesOf(run, job);
  await checkJobHolds(control, run, job, ranges);
  // The column of media types may be new to the job.
  await announceDdl(run);
  return { ...run, job, ranges, past: await pastOf(control, run, job, ranges), view: (all) => all };
}

/** Another job may have rejected the same cell, or may begin now. Neither must convert it unseen. */
async function holdOffOtherJobs(session: Session, { ledger, plan, jobs }: BegunRun): Promise<void> {
  const standing = (list: Job[]): number[] => standingOn(list, writtenBy(plan)).map(({ id }) => id);
  await ledger.ranges.hold(session, standing(jobs));
  if (standing(await ledger.jobs.onTable(session, plan.table))[0] > standing(jobs)[0])
    throw new ColcodecError(
      'JOB_CHANGED',
      'Another job began on these columns while this was running. When it has ended, run this again.',
    );
}

async function takeRejects(run: BegunRun): Promise<LoopResult<CellCount>> {
  const work = (await workOf(run, run.past, run.job)) as RecordedWork;
  return retryRejects(
    run.context,
    work,
    run.settings.dryRun ? undefined : (session) => holdOffOtherJobs(session, run),
  );
}

export function retry(request: ConvertRequest): Promise<ConvertResult> {
  return runJob(request.context, {
    check: () => checkRetry(request),
    async withoutWriting(run) {
      if (!run.settings.dryRun) return undefined;
      const { status, counts, passed } = await takeRejects(run);
      const after = addCounts(totalOf(run.ranges), counts, { rejected: -passed });
      return {
        ...convertResult(run.job.id, status, after),
        dryRun: await forecastOf(run, { ...counts, longest: after.longest }),
      };
    },
    dryRun: request.settings.dryRun,
    begin: (run) => addTargets(run).then(() => run),
    describe: () => 'taking its rejected cells again',
    run: takeRejects,
    closing: closingOf,
    finish: finishRun,
    endedEarly: (status, { checked }) => convertResult(checked?.job.id, status, {}),
  });
}
