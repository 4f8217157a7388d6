import { forgetJob, forgetOptions, type ForgetOptions } from '../../operations/forget/forget-job.js';
import { listRejects, rejectsOptions, type RejectsOptions } from '../../operations/rejects/list-rejects.js';
import {
  listJobs,
  statusOptions,
  type JobStatus,
  type StatusOptions,
} from '../../operations/status/list-jobs.js';
import { undoJob, undoOptions, type UndoOptions, type UndoResult } from '../../operations/undo/undo-job.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { describeWarning, printable, table } from '../format.js';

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
      job.next && job.progress < 1 ? `${job.status} ${Math.floor(job.progress * 100)}%` : job.status,
      job.converted,
      job.rejected,
      job.startedAt.replace(/T(.{5}).*/, ' $1'),
      detail(job),
    ]);
    const lines = [
      ...table(['job', 'kind', 'what', 'status', 'converted', 'rejected', 'started (UTC)', ''], rows),
      ...jobs.flatMap(({ job, next }) => (next ? [`Job ${job} goes on with: ${next}`] : [])),
    ];
    call.output.finish({ status: 'done', jobs }, jobs.length > 0 ? lines : ['There are no jobs.']);
  },
};

export const rejects: Command = {
  usage: 'rejects',
  summary: "List a job's rejected cells",
  flags: { ...flagsOf(rejectsOptions), ...CONNECTION },
  examples: ['rejects --job 1', 'rejects --job 1 --json'],
  async run(call) {
    const { output } = call;
    const options = call.ledgerOptions<RejectsOptions>();
    // Printed as it is read, since there may be millions. Nothing is printed until the job is found.
    const opening = `{"job":${JSON.stringify(options.job)},"rejects":[`;
    let total = 0;
    for await (const warning of listRejects(await call.open(), options)) {
      await output.write(
        output.json
          ? `${total === 0 ? opening : ','}${JSON.stringify(warning)}`
          : `${printable(describeWarning(warning))}\n`,
      );
      total++;
      if (output.hooks.signal.aborted || output.readerLeft) break;
    }
    if (output.json) await output.write(`${total === 0 ? opening : ''}],"rejected":${total}}\n`);
    else if (total === 0) await output.write(`Job ${options.job} has no rejects.\n`);
    output.setExitCode({ status: output.hooks.signal.aborted ? 'interrupted' : 'done' });
  },
};

function describeUndo({
  job,
  status,
  table: name,
  restored,
  rejected,
  refused,
  unchanged,
}: UndoResult): string[] {
  const state = status === 'done' && refused === 0 ? 'undone' : 'partly undone';
  const figures = [
    `${plural(restored, 'cell')} restored`,
    `${count(rejected)} left as found`,
    ...(unchanged > 0 ? [`${count(unchanged)} already original`] : []),
  ];
  return [
    ...earlyEnd(status, 'The same command resumes.'),
    `Job ${job}${name ? ` on ${name}` : ''} ${state}: ${figures.join(', ')}.`,
    ...(refused > 0
      ? [
          `The column would not take ${plural(refused, 'original')}. Make room for them, and run the same command again.`,
        ]
      : []),
    ...(unchanged > 0 && restored === 0
      ? ['The table may have been restored from a backup since the job.']
      : []),
  ];
}

export const undo: Command = {
  usage: 'undo',
  summary: 'Put back what a job wrote in place, or took out of its target, byte for byte',
  flags: { ...flagsOf(undoOptions), ...CONNECTION },
  examples: ['undo --job 1'],
  async run(call) {
    const result = await undoJob(await call.open(), await call.runOptions<UndoOptions>());
    call.output.finish(result, describeUndo(result));
  },
};

export const forget: Command = {
  usage: 'forget',
  summary: "Drop a job's originals and rejects, and a finished swap's old column",
  flags: { ...flagsOf(forgetOptions), ...CONNECTION },
  examples: ['forget --job 1'],
  async run(call) {
    const result = await forgetJob(await call.open(), call.ledgerOptions<ForgetOptions>());
    const dropped = result.droppedColumn ? `, and its old column ${result.droppedColumn} dropped` : '';
    call.output.finish(result, [
      `Job ${result.job} on ${result.table} forgotten${dropped}.`,
      ...(result.remembered
        ? ['The ledger still knows what it converted, so that nothing is converted twice.']
        : []),
    ]);
  },
};
