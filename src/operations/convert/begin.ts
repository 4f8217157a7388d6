/** Finds the job that a command means, or records a new one. */
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { canConsult, storedTypesOf } from '../../history/rules/comparable.js';
import { standingOn, writtenBy } from '../../history/rules/relations.js';
import { jobForRequest } from '../../history/rules/requests.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import type { Range } from '../../ledger/ranges.js';
import type { Run } from './run.js';

export function findJob({ plan, settings }: Run, jobs: Job[], again = settings.again): ColumnJob | undefined {
  return jobForRequest(jobs, {
    kind: 'convert',
    spec: plan.spec,
    again,
    sharded: settings.shard !== undefined,

    canSkip: (job) => canConsult(plan, job),
  });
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
      const standing = standingOn(jobs, writtenBy(plan)).map(({ id }) => id);
      await ledger.ranges.hold(session, standing);
      const own = plan.spec.into
        ? { ownsTargets: seen.ownsTargets, overwrite: settings.overwrite || undefined }
        : { again: again || undefined, follows: standing };
      const onBadRow = settings.onBadRow === 'null' ? settings.onBadRow : undefined;
      const spec = { ...plan.spec, ...own, onBadRow, spelling: storedTypesOf(plan) };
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
