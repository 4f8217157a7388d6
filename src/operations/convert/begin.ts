/** Makes the targets and records a new job, unless another process has just begun the same one. */
import { namesOf } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { pastOf } from '../../history/look-up/earlier-jobs.js';
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { storedTypesOf } from '../../history/rules/comparable.js';
import { standingOn, writtenBy } from '../../history/rules/relations.js';
import { formerFormOf } from '../../history/sampling/former-form.js';
import { membershipSpec } from '../../jobs/columns/membership.js';
import { addJob } from '../../jobs/record.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { columnsToAdd } from '../../plan/conversion.js';
import { type BegunRun, type CheckedRun, knownJob, planOf, rangesOf } from './check.js';
import { addTargets } from './targets.js';

async function recordJob(session: Session, run: CheckedRun, added: string[]): Promise<ColumnJob> {
  const { ledger, plan, settings, ranges, ownsTargets } = run;
  const jobs = await wholeHistory(session, ledger, plan.table);
  // `again` speaks of the jobs that the user knew, not of one that has run since.
  const again = settings.again && jobs[0]?.id === run.jobs[0]?.id;
  const found = knownJob(run, run.view(jobs), again);
  if (found) return found;

  const former = plan.spec.into && run.planName !== undefined ? await formerFormOf(session, plan) : undefined;
  const follows = standingOn(jobs, writtenBy(plan)).map(({ id }) => id);
  await ledger.ranges.hold(session, follows);
  const own = plan.spec.into ? { ownsTargets, overwrite: settings.overwrite || undefined } : { follows };
  const onBadRow = settings.onBadRow === 'null' ? settings.onBadRow : undefined;
  const spec = {
    ...plan.spec,
    ...own,
    ...membershipSpec(run),
    former,
    added: added.length > 0 ? added : undefined,
    again: again || undefined,
    onBadRow,
    spelling: storedTypesOf(plan),
    marked: true,
  };
  return addJob(session, ledger, { kind: 'convert', table: plan.table, spec }, ranges);
}

export async function beginRun(checked: CheckedRun): Promise<BegunRun> {
  const { context, ledger, settings, known, jobs } = checked;
  const added = namesOf(columnsToAdd(checked.plan));
  await addTargets(checked);
  const run = added.length > 0 ? { ...checked, plan: await planOf(checked) } : checked;
  if (known) return { ...run, job: known };

  const job = await context.exclusive(ledger, (session) => recordJob(session, run, added));
  // Another process may have begun this job, or finished another, since they were read.
  const isUnseen = (id: number): boolean => !jobs.some((each) => each.id === id);
  const isStale = job.spec.follows?.some(isUnseen) || Boolean(job.spec.again) !== settings.again;
  const past = isStale ? await pastOf(context.control, run, job, run.ranges) : run.past;
  return { ...run, job, past, ranges: await rangesOf(run, job) };
}
