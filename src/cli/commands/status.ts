import {
  type JobStatus,
  listJobs,
  statusOptions,
  type StatusOptions,
} from '../../operations/status/list-jobs.js';
import type { PlanStatusOptions } from '../../plan-file/status.js';
import { shellQuote } from '../../plan/options/command-line.js';
import { count, plural } from '../../plural.js';
import type { Call, Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { describeEntry, duration, table } from '../format.js';
import { planOptions, isPlanFile } from '../given-file.js';
import { checkOnlyOptions, loadJobFile } from '../job-file.js';

const minuteOf = (time: string): string => time.replace(/T(.{5}).*/, ' $1');

function subject({ kind, table: name, columns, into, from }: JobStatus): string {
  return kind === 'copy' || kind === 'import'
    ? `${from} -> ${name}`
    : `${name}.${columns.join(',')}${into ? ` -> ${into.join(',')}` : ''}`;
}

function detail({ kind, name, copied = 0, watermark, backlog, reverts }: JobStatus): string {
  if (reverts !== undefined) return `turns job ${reverts} back`;
  if (kind === 'import') return `${plural(copied, 'row')} imported`;
  if (kind === 'copy')
    return `${name}: ${plural(copied, 'row')} copied${watermark === undefined ? '' : `, up to ${watermark}`}`;
  return backlog === undefined ? '' : `backlog ${count(backlog)}`;
}

function stateOf({ status: state, activity, progress }: JobStatus): string {
  if (!activity) return state;
  const share = progress < 1 ? ` ${Math.floor(progress * 100)}%` : '';
  if (state === 'running') return `${activity}${share}`;
  // A swap that is ready waits for its user.
  return state === 'ready' && activity === 'stopped' ? state : `${state}${share}, ${activity}`;
}

function describeActivity({
  job,
  activity,
  processes = [],
  rowsPerSecond,
  secondsLeft,
  next,
}: JobStatus): string[] {
  const where = processes.map(({ host, pid }) => `process ${pid} on ${host}`).join(' and ');
  if (activity === 'running') {
    const speed = rowsPerSecond === undefined ? '' : `, at ${count(rowsPerSecond)} rows/s`;
    return [
      `Job ${job} is running as ${where}${speed}${secondsLeft === undefined ? '' : `, with about ${duration(secondsLeft)} to go`}.`,
    ];
  }
  return [
    ...(activity === 'dead'
      ? [`Job ${job} has stopped: ${where} died, and was last seen at ${processes[0].seenAt}.`]
      : []),
    ...(next ? [`Job ${job} goes on with: ${next}`] : []),
  ];
}

/** It needs only the target, so it works while the source is down. */
async function showJobFile(call: Call): Promise<void> {
  const path = call.given.file as string;
  checkOnlyOptions(call, [], 'where its ledger is');
  const { target, job: settings } = await loadJobFile(call);
  const { name, include, defaults, tables = [] } = settings;
  const knex = await call.open(target, 'the target');
  const schemas = new Set(
    [...(include ? [{}] : []), ...tables].map(
      ({ toSchema = defaults?.toSchema }: { toSchema?: string }) => toSchema,
    ),
  );
  // On PostgreSQL all schemas have one ledger.
  const found = new Map<string, JobStatus>();
  const { onNotice, signal } = call.output.hooks;
  for (const schema of schemas)
    for (const job of await listJobs(knex, { name, schema, onNotice, signal }))
      found.set(JSON.stringify([job.schema, job.table]), {
        ...job,
        next: job.next?.replace('JOBFILE', () => shellQuote(path)),
      });
  const jobs = [...found.values()];
  const notCopied = tables.map(({ from }) => from).filter((from) => !jobs.some((job) => job.from === from));
  const rows = jobs.map((job) => [
    job.from ?? '',
    job.table,
    job.job,
    stateOf(job),
    job.copied ?? 0,
    job.rejected,
    minuteOf(job.startedAt),
    job.watermark ?? '',
  ]);
  const header = ['from', 'to', 'job', 'status', 'copied', 'rejected', 'started (UTC)', 'watermark'];
  call.output.finish({ status: 'done', name, jobs, notCopied }, [
    ...(jobs.length > 0
      ? [...table(header, rows), ...jobs.flatMap(describeActivity)]
      : [`${name} has not run yet.`]),
    ...(jobs.length > 0 && notCopied.length > 0 ? [`Not copied yet: ${notCopied.join(', ')}.`] : []),
  ]);
}

function describeJobs(jobs: JobStatus[]): string[] {
  const rows = jobs.map((job) => [
    job.job,
    job.kind,
    subject(job),
    stateOf(job),
    job.converted,
    job.rejected,
    minuteOf(job.startedAt),
    detail(job),
  ]);
  return table(['job', 'kind', 'what', 'status', 'converted', 'rejected', 'started (UTC)', ''], rows);
}

async function showPlan(call: Call): Promise<void> {
  const { planStatus, planStatusOptions } = await import('../../plan-file/status.js');
  const options = await planOptions<PlanStatusOptions>(call, planStatusOptions);
  const result = await planStatus(await call.open(), options);
  const { name, jobs, notApplied } = result;
  const isStopped = jobs.some(({ next, activity }) => next && activity !== 'running');
  const step = jobs.some(
    ({ status: state, next }) => ['undoing', 'aborting'].includes(state) || next?.includes('undo PLANFILE'),
  )
    ? 'undo'
    : notApplied.length > 0 || jobs.some(({ status: state }) => ['preparing', 'running'].includes(state))
      ? 'apply'
      : 'swap complete';
  call.output.finish(result, [
    ...(jobs.length > 0 ? describeJobs(jobs) : [`The plan ${name} has no jobs.`]),
    ...jobs.flatMap((job) => describeActivity({ ...job, next: undefined })),
    ...(notApplied.length > 0 ? [`Not applied: ${notApplied.map(describeEntry).join(', ')}.`] : []),
    ...(isStopped ? [`The plan goes on with: colcodec ${step} PLANFILE`] : []),
  ]);
}

export const status: Command = {
  usage: 'status [jobfile]',
  summary: "List the ledger's jobs, or those of a plan file or a job file",
  fileHelp: 'A plan file or a job file',
  flags: { ...flagsOf(statusOptions.omit({ name: true }), { job: 'Show just this job' }), ...CONNECTION },
  examples: ['status', 'status shrink.yaml', 'status nightly.yaml'],
  async run(call) {
    if (call.given.file !== undefined) return (await isPlanFile(call)) ? showPlan(call) : showJobFile(call);
    const jobs = await listJobs(await call.open(), call.ledgerOptions<StatusOptions>());
    const lines = [...describeJobs(jobs), ...jobs.flatMap(describeActivity)];
    call.output.finish({ status: 'done', jobs }, jobs.length > 0 ? lines : ['There are no jobs.']);
  },
};
