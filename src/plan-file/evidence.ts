/** What a task's table says of a finished job. */
import { EndedEarly } from '../engine/control.js';
import { planByName } from '../history/look-up/renamed.js';
import { canConsult } from '../history/rules/comparable.js';
import { writtenBy } from '../history/rules/relations.js';
import { totalEvidence, confirmsJob } from '../history/sampling/evidence.js';
import { sampleJob } from '../history/sampling/pages.js';
import type { ColumnJob } from '../ledger/jobs.js';
import { auditJob } from '../operations/verify/verify-job.js';
import type { OpenPlan, Task } from './tasks.js';

/** Whether the fingerprints of a sample show the job's results. */
export function holdsResults({ context }: OpenPlan, { ledger }: Task, job: ColumnJob): Promise<boolean> {
  return context.read(async (session) => {
    const plan = await planByName(session, context.db, job, writtenBy(job)[0]);
    if (!plan || !canConsult(plan, job)) return false;
    const evidence = await sampleJob(session, { ledger, plan, job });
    return totalEvidence(evidence).written > 0 && confirmsJob(evidence);
  });
}

/**
 * How many values were written or added after a finished job had passed, and how many cells lack its result though they are as it
 * found them. It reads every row, and warns of none.
 */
export async function auditSince(
  { context }: OpenPlan,
  task: Task,
  job: ColumnJob,
): Promise<{ written: number; unconverted: number }> {
  const quiet = { onWarning: undefined, onNotice: undefined, onProgress: undefined };
  const { status, changed, unconverted, rowsBeyond } = await auditJob(
    context.with({ ...context.control.settings, ...quiet }),
    {
      job: job.id,
      schema: job.table.schema,
      oracle: 'codec',
      recipe: task.recipe,
      mayBeEmptied: true,
      ignoresEmpty: true,
    },
  );
  if (status !== 'done') throw new EndedEarly(status);
  return { written: changed + rowsBeyond, unconverted };
}
