import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Session } from '../../db/session.js';
import { pipelineOf } from '../../history/rules/relations.js';
import { Context } from '../../jobs/context.js';
import type { JobDetails } from '../../jobs/kind.js';
import { columnJobs, hasEnded, type Job, type JobState } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { progressOf, totalOf } from '../../ledger/ranges.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';
import { name } from '../../plan/options/schemas.js';
import type { Verb } from '../../values/pipeline.js';
import { type KindName, kindOf } from '../kinds.js';
import { activityOfJob, type JobActivity } from './activity.js';

export const statusOptions = optionsOf('job', 'schema', 'onNotice', 'signal')
  .partial({ job: true })
  .extend({ name: name.optional() });
export type StatusOptions = z.input<typeof statusOptions>;

export interface JobStatus extends JobDetails, JobActivity {
  job: string;
  kind: Verb | Exclude<KindName, 'convert'>;
  /** How far it has got. For an unfinished job, `activity` says whether a process is at work. */
  status: JobState;
  schema: string;
  table: string;
  /** The name of the plan that it belongs to. */
  plan?: string;
  /** The job that it turns back. */
  reverts?: string;
  converted: number;
  rejected: number;
  /** The share of its rows that it has passed, from 0 to 1. */
  progress: number;
  startedAt: string;
  finishedAt?: string;
  /** The command that takes an unfinished job further. */
  next?: string;
}

export async function describeJob(session: Session, ledger: Ledger, job: Job): Promise<JobStatus> {
  const ranges = await ledger.ranges.list(session, job.id);
  const counts = totalOf(ranges);
  const { rows, total } = progressOf(ranges);
  const { plan, reverts, emptying } = columnJobs([job]).at(0)?.spec ?? {};
  return {
    job: String(job.id),
    kind: job.kind === 'convert' ? pipelineOf(job).verb : job.kind,
    status: emptying ? 'undoing' : job.state,
    schema: job.table.schema,
    table: job.table.name,
    ...(await kindOf(job).details(job, counts, ledger, session)),
    plan,
    reverts: reverts?.toString(),
    converted: counts.converted ?? job.result?.converted ?? 0,
    rejected: job.result?.rejected ?? (await ledger.rejects.count(session, job.id)),
    progress: job.state === 'done' ? 1 : Math.min(1, rows / (total || 1)),
    ...(await activityOfJob(session, ledger, job, { rows, total })),
    startedAt: job.startedAt,
    finishedAt: job.finishedAt,
    next: hasEnded(job) && !emptying ? undefined : kindOf(job).nextCommand(job),
  };
}

/** For each table of the job file `name`, its newest job. Like `jobs`, the result has the newest first. */
function newestCopies(jobs: Job[], name: string): Job[] {
  const newest = new Map<string, Job>();
  for (const job of jobs) {
    const table = JSON.stringify([job.table.schema, job.table.name]);
    if (job.kind === 'copy' && job.spec.name === name && !newest.has(table)) newest.set(table, job);
  }
  return [...newest.values()];
}

/** The ledger's jobs, oldest first. With a job file's `name`, only the newest of each table that it has copied. */
export async function listJobs(knex: KnexInstance, options: StatusOptions = {}): Promise<JobStatus[]> {
  const { schema, job: id, name: jobFile } = parseOptions(statusOptions, options);
  const context = await Context.forLedger(knex, options);
  const { ledger, job } =
    id === undefined
      ? { ledger: await context.findLedger(schema), job: undefined }
      : await context.findJob(id, schema);
  if (!ledger.exists) return [];
  return context.read(async (session) => {
    const statuses = [];
    const all = job ? [job] : await ledger.jobs.all(session);
    for (const each of (jobFile === undefined ? all : newestCopies(all, jobFile)).reverse())
      statuses.push(await describeJob(session, ledger, each));
    return statuses;
  });
}
