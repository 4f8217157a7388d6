import {
  type JobStatus,
  listJobs,
  statusOptions,
  type StatusOptions,
} from '../../operations/status/list-jobs.js';
import { count, plural } from '../../plural.js';
import type { Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { duration, table } from '../format.js';

function subject({ kind, table: name, columns, into, from }: JobStatus): string {
  return kind === 'copy' || kind === 'import'
    ? `${from} -> ${name}`
    : `${name}.${columns.join(',')}${into ? ` -> ${into.join(',')}` : ''}`;
}

function detail({ kind, name, copied = 0, watermark, backlog }: JobStatus): string {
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

export const status: Command = {
  usage: 'status',
  summary: "List the ledger's jobs",
  flags: { ...flagsOf(statusOptions, { job: 'Show just this job' }), ...CONNECTION },
  examples: ['status'],
  async run(call) {
    const jobs = await listJobs(await call.open(), call.ledgerOptions<StatusOptions>());
    const rows = jobs.map((job) => [
      job.job,
      job.kind,
      subject(job),
      stateOf(job),
      job.converted,
      job.rejected,
      job.startedAt.replace(/T(.{5}).*/, ' $1'),
      detail(job),
    ]);
    const lines = [
      ...table(['job', 'kind', 'what', 'status', 'converted', 'rejected', 'started (UTC)', ''], rows),
      ...jobs.flatMap(describeActivity),
    ];
    call.output.finish({ status: 'done', jobs }, jobs.length > 0 ? lines : ['There are no jobs.']);
  },
};
