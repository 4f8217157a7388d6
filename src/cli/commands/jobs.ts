import {
  forgetJob,
  listJobs,
  listRejects,
  type ForgetOptions,
  type JobStatus,
  type RejectsOptions,
  type StatusOptions,
} from '../../operations/jobs/status.js';
import { undoJob, type UndoOptions } from '../../operations/undo/undo-job.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, JOB, PACING, SIDE_EFFECTS, text, toggle } from '../flags.js';
import { count, describeWarning, plural, printable, table } from '../format.js';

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
  flags: { job: text('Show just this job'), ...CONNECTION },
  examples: ['status'],
  async run(call) {
    const jobs = await listJobs(await call.open(), call.options<StatusOptions>());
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
  flags: { ...JOB, ...CONNECTION },
  examples: ['rejects --job 1', 'rejects --job 1 --json'],
  async run(call) {
    const { output } = call;
    const options = call.options<RejectsOptions>();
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
      if (output.hooks.signal.aborted) break;
    }
    if (output.json) await output.write(`${total === 0 ? opening : ''}],"rejected":${total}}\n`);
    else if (total === 0) await output.write(`Job ${options.job} has no rejects.\n`);
    output.setExitCode({ status: output.hooks.signal.aborted ? 'interrupted' : 'done' });
  },
};

export const undo: Command = {
  usage: 'undo',
  summary: "Put an in-place job's cells back, byte for byte",
  flags: { ...JOB, ...SIDE_EFFECTS, ...PACING, ...CONNECTION },
  examples: ['undo --job 1'],
  async run(call) {
    const result = await undoJob(await call.open(), await call.runOptions<UndoOptions>());
    const state = result.status === 'done' ? 'undone' : 'partly undone; the same command resumes';
    call.output.finish(result, [
      ...earlyEnd(result.status),
      `Job ${result.job} ${state}: ${plural(result.restored, 'cell')} restored, ${count(result.rejected)} left as found.`,
      ...(result.rejected > 0
        ? [
            'Cells were written after the job. Among small ones, some may have gone unnoticed and been converted back too: see docs/safety.md.',
          ]
        : []),
    ]);
  },
};

export const forget: Command = {
  usage: 'forget',
  summary: "Drop a job's records, and a finished swap's old column",
  flags: {
    ...JOB,
    force: toggle('Even if that loses the only copy of a value, or an unfinished job'),
    ...CONNECTION,
  },
  examples: ['forget --job 1'],
  async run(call) {
    const result = await forgetJob(await call.open(), call.options<ForgetOptions>());
    call.output.finish(result, [
      `Job ${result.job} forgotten${result.droppedColumn ? `, and its old column ${result.droppedColumn} dropped` : ''}.`,
    ]);
  },
};
