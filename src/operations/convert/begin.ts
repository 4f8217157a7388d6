/** Finds the job that a command means, or records a new one. */
import { ColcodecError } from '../../errors.js';
import { jobCommand } from '../../history/commands.js';
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { canConsult, spellingOf } from '../../history/rules/comparable.js';
import { matchHistory, standingOn, writtenBy } from '../../history/rules/requests.js';
import { looksAsLeft } from '../../history/sampling/in-place.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import type { Range } from '../../ledger/ranges.js';
import { checkKeyUnchanged } from '../../plan/checks/key.js';
import type { Run } from './run.js';
import { targetsLookFilled } from './target-sample.js';
import { missingTargets } from './targets.js';

export function findJob({ plan, settings }: Run, jobs: Job[], again = settings.again): ColumnJob | undefined {
  return matchHistory(jobs, {
    kind: 'convert',
    spec: plan.spec,
    again,
    sharded: settings.shard !== undefined,

    canSkip: (job) => canConsult(plan, job),
  });
}

export function notAsLeft({ plan }: Run, job: ColumnJob): ColcodecError {
  const { into, spelling, recipe } = job.spec;
  const command = (name: string, flags = {}): string => jobCommand(name, job, flags);
  const wayOn = into
    ? `To start afresh, give the job up, and then run this again: ${command('forget')}`
    : spelling
      ? `To ${recipe.direction} what it holds now, first take back any values of the job that are left, which changes no others, and then run this again: ${command('undo')}`
      : `If it holds no value that the job wrote, drop the job's records, and then run this again. Any such value would be ${recipe.direction}d a second time: ${command('forget', { force: true, purge: true })}`;
  return new ColcodecError(
    'JOB_CONFLICT',
    `${plan.table.name}.${writtenBy(job.spec).join(', ')} no longer holds what job ${job.id} wrote: the table may have been restored or made again. Nothing was written. ${wayOn}`,
  );
}

/** A resume, and a report of "already done", rest on the table and not on the ledger alone. */
export async function checkJobHolds(run: Run, job: ColumnJob, ranges: Range[]): Promise<void> {
  const { context, ledger, plan } = run;
  if (job.state !== 'done' || job.spec.into) checkKeyUnchanged(plan.source, job);
  if (!job.spec.into && !canConsult(plan, job)) {
    // Its fingerprints cannot be read any more.
    throw new ColcodecError(
      'JOB_CONFLICT',
      `The type of ${plan.table.name}'s key, or the character set of ${job.spec.columns.join(', ')}, has changed since job ${job.id} began, so its work cannot be checked. Nothing was written. Change it back.`,
    );
  }
  const holds =
    missingTargets(plan).length === 0 &&
    (await context.control.read(plan.db, (session) =>
      job.spec.into
        ? targetsLookFilled(session, ledger, plan, job, ranges)
        : looksAsLeft(session, { ledger, plan, job }),
    ));
  if (!holds) throw notAsLeft(run, job);
}

/** Records a new job, unless another process has just begun the same one. */
export async function beginJob(
  run: Run,
  ranges: Range[],
  seen: { jobs: Job[]; ownsTargets?: boolean },
): Promise<ColumnJob> {
  const { context, ledger, plan, settings } = run;
  return context.persist(() =>
    ledger.exclusive(async (session) => {
      const jobs = await wholeHistory(session, ledger, plan.table);
      // `again` speaks of the jobs that the user knew, not of one that has run since.
      const again = settings.again && jobs[0]?.id === seen.jobs[0]?.id;
      const found = findJob(run, jobs, again);
      if (found) return found;
      const standing = standingOn(jobs, writtenBy(plan.spec)).map(({ id }) => id);
      await ledger.ranges.hold(session, standing);
      const own = plan.spec.into
        ? { ownsTargets: seen.ownsTargets, overwrite: settings.overwrite || undefined }
        : { again: again || undefined, follows: standing };
      const onBadRow = settings.onBadRow === 'null' ? settings.onBadRow : undefined;
      const spec = { ...plan.spec, ...own, onBadRow, spelling: spellingOf(plan) };
      const job = await ledger.jobs.add(session, {
        kind: 'convert',
        table: plan.table,
        state: 'running',
        spec,
      });
      await ledger.ranges.add(session, job.id, ranges);
      return job;
    }),
  );
}
