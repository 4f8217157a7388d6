import { forgetJob, forgetOptions, type ForgetOptions } from '../../operations/forget/forget-job.js';
import { listRejects, rejectsOptions, type RejectsOptions } from '../../operations/rejects/list-rejects.js';
import { undoJob, undoOptions, type UndoOptions, type UndoResult } from '../../operations/undo/undo-job.js';
import { count, plural } from '../../plural.js';
import { type Command, earlyEnd } from '../command.js';
import { CONNECTION, flagsOf } from '../flags.js';
import { describeWarning, printable } from '../format.js';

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
