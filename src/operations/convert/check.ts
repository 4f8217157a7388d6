/** Everything that `encode` and `decode` read before they write. */
import { Reader } from '../../db/reading/reader.js';
import { splitKeys } from '../../engine/split.js';
import { unfinishedConflict } from '../../history/commands.js';
import { NO_PAST, type Past, pastOf } from '../../history/look-up/earlier-jobs.js';
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { NULLS_GO_BY_KEY } from '../../history/look-up/originals.js';
import { canConsult } from '../../history/rules/comparable.js';
import { jobForRequest } from '../../history/rules/requests.js';
import { checkJobHolds } from '../../history/sampling/job-holds.js';
import {
  type JobView,
  metNoValue,
  standingOf,
  unknownStanding,
  viewOfJobs,
} from '../../history/sampling/standing.js';
import { JobRecord } from '../../jobs/record.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import { type Range, totalOf } from '../../ledger/ranges.js';
import { columnsToAdd, type Plan, planWriting } from '../../plan/conversion.js';
import { checkSettings, type ConvertRequest, type Run } from './options.js';
import { announceDdl, checkTargets } from './targets.js';

export interface CheckedRun extends Run {
  /** The job that the call resumes or reports. */
  known?: ColumnJob;
  ranges: Range[];
  ownsTargets?: boolean;
  past: Past;
  view: JobView;
}

export const planOf = ({ context, recipe, settings }: ConvertRequest): Promise<Plan> =>
  context.read((session) => planWriting(context.db, session, recipe, settings));

export async function readTable(request: ConvertRequest): Promise<Run> {
  const { context, settings } = request;
  const plan = await planOf(request);
  checkSettings(settings, plan);
  const ledger = await context.findLedger(plan.table.schema, plan.table);
  const jobs = await context.read((session) => wholeHistory(session, ledger, plan.table));
  // Another process may have added the targets, and begun its job, since the table was looked at.
  const mayBeStale = jobs.length > 0 && columnsToAdd(plan).length > 0;
  return { ...request, ledger, jobs, plan: mayBeStale ? await planOf(request) : plan };
}

export function knownJob(
  { plan, settings, planName }: Run,
  jobs: Job[],
  again: boolean,
): ColumnJob | undefined {
  return jobForRequest(jobs, {
    kind: 'convert',
    spec: plan.spec,
    again,
    once: settings.shard !== undefined || planName !== undefined,
    canSkip: (job) => canConsult(plan, job),
  });
}

export const rangesOf = ({ context, ledger }: Run, job: ColumnJob): Promise<Range[]> =>
  context.read((session) => new JobRecord(ledger, job.id).ranges(session));

export async function checkRun(request: ConvertRequest): Promise<CheckedRun> {
  const run = await readTable(request);
  const {
    context: { control },
    settings,
    plan,
    jobs,
  } = run;
  const view =
    jobs.length === 0
      ? (all: Job[]) => all
      : await control.read(plan.db, (session) => viewOfJobs(session, run, jobs, !plan.spec.into));
  const known = knownJob(run, view(jobs), settings.again);
  if (known && known.state !== 'done' && known.spec.reverts !== request.reverts?.id)
    throw unfinishedConflict(known);
  const ranges = known
    ? await rangesOf(run, known)
    : await splitKeys(plan.db, new Reader(plan.db.dialect, plan.source), control);
  if (known) await checkJobHolds(control, run, known, ranges);
  if (known?.state === 'done') {
    const isOpenToDoubt = !plan.spec.into && metNoValue(totalOf(ranges));
    if (
      isOpenToDoubt &&
      (await control.read(plan.db, (session) => standingOf(session, run, known))) === 'unknown'
    )
      throw unknownStanding(plan, known);
    return { ...run, known, ranges, past: NO_PAST, view };
  }

  const ownsTargets = known ? undefined : await checkTargets(run, ranges);
  const past = await pastOf(control, run, known ?? settings, ranges);
  await announceDdl(run);
  if (settings.onBadRow === 'null' && !plan.spec.into && !known)
    control.inform(
      'HISTORY',
      `The ledger keeps the values that --on-bad-row null takes out. ${NULLS_GO_BY_KEY}`,
    );
  return { ...run, known, ranges, ownsTargets, past, view };
}

export type BegunRun = CheckedRun & { job: ColumnJob };
