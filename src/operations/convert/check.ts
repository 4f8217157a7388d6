/** Everything that `encode` and `decode` read before they write. */
import { Reader } from '../../db/reading/reader.js';
import { splitKeys } from '../../engine/split.js';
import type { EarlierJob } from '../../history/look-up/cell-history.js';
import { jobsToConsult } from '../../history/look-up/earlier-jobs.js';
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { canConsult } from '../../history/rules/comparable.js';
import { jobForRequest } from '../../history/rules/requests.js';
import { checkJobHolds } from '../../history/sampling/job-holds.js';
import { JobRecord } from '../../jobs/record.js';
import type { ColumnJob, Job } from '../../ledger/jobs.js';
import type { Range } from '../../ledger/ranges.js';
import { columnsToAdd, planWriting, type Plan } from '../../plan/conversion.js';
import { checkSettings, type ConvertRequest, type Run } from './options.js';
import { announceDdl, checkTargets } from './targets.js';

export interface CheckedRun extends Run {
  /** The job that the call resumes or reports. */
  known?: ColumnJob;
  ranges: Range[];
  ownsTargets?: boolean;
  earlier: EarlierJob[];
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

export function knownJob({ plan, settings }: Run, jobs: Job[], again: boolean): ColumnJob | undefined {
  const sharded = settings.shard !== undefined;
  return jobForRequest(jobs, {
    kind: 'convert',
    spec: plan.spec,
    again,
    sharded,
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
  const known = knownJob(run, jobs, settings.again);
  const ranges = known
    ? await rangesOf(run, known)
    : await splitKeys(plan.db, new Reader(plan.db.dialect, plan.source), control);
  if (known) await checkJobHolds(control, run, known, ranges);
  if (known?.state === 'done') return { ...run, known, ranges, earlier: [] };

  const ownsTargets = known ? undefined : await checkTargets(run, ranges);
  const earlier = await jobsToConsult(control, run, known ?? settings);
  await announceDdl(run);
  return { ...run, known, ranges, ownsTargets, earlier };
}

export type BegunRun = CheckedRun & { job: ColumnJob };
