import { usage } from '../../errors.js';
import { type UndoResult, undoOptions, undoJob, type UndoOptions } from '../../operations/undo/undo-job.js';
import type { UndoPlanResult, UndoneEntry, UndoPlanOptions } from '../../plan-file/undo.js';
import { optionsOf } from '../../plan/options/parse.js';
import { plural, count } from '../../plural.js';
import { earlyEnd, type Call, type Command } from '../command.js';
import { flagsOf, CONNECTION } from '../flags.js';
import { describeEntry, table } from '../format.js';
import { planOptions, requireJob } from '../given-file.js';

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

function describePlanUndo({ name, status, entries, restored, rejected }: UndoPlanResult): string[] {
  const rows = entries.map((each) => [
    describeEntry(each),
    each.job ?? '',
    [each.status, each.reason ?? (each.droppedColumn ? `${each.droppedColumn} dropped` : [])]
      .flat()
      .join(': '),
    each.restored,
    each.rejected,
  ]);
  const state = status === 'done' && rejected === 0 ? 'undone' : 'partly undone';
  const isFilled = ({ into, job, status: own }: UndoneEntry): boolean =>
    into !== undefined && job !== null && own === 'left';
  return [
    ...earlyEnd(status, 'The same command resumes.'),
    ...(rows.length > 0 ? table(['column', 'job', 'status', 'restored', 'not restored'], rows) : []),
    entries.every((each) => each.status === 'left') && status === 'done'
      ? `The plan ${name} has nothing to put back.`
      : `Plan ${name} ${state}: ${plural(restored, 'cell')} restored, ${count(rejected)} left as found.`,
    ...(entries.some(isFilled)
      ? [
          'The columns that stay may hold values that their sources lack. To carry those back, and remove the columns: colcodec undo PLANFILE --convert-back',
        ]
      : []),
  ];
}

async function undoPlanFile(call: Call): Promise<void> {
  const { undoPlan, undoPlanOptions } = await import('../../plan-file/undo.js');
  const options = await planOptions<UndoPlanOptions>(call, undoPlanOptions);
  const result = await undoPlan(await call.open(), options);
  call.output.finish(result, describePlanUndo(result));
}

export const undo: Command = {
  usage: 'undo [planfile]',
  summary: 'Put back what a job or a plan wrote, byte for byte',
  flags: {
    ...flagsOf(undoOptions.partial({ job: true }).extend(optionsOf('convertBack', 'force').shape), {
      force:
        'With --convert-back: keep a source whose target was emptied, and take a doubtful value for one in the new form',
    }),
    ...CONNECTION,
  },
  examples: ['undo --job 1', 'undo shrink.yaml'],
  async run(call) {
    if (call.given.file !== undefined) return undoPlanFile(call);
    requireJob(call);
    if (call.given.convertBack || call.given.force)
      throw usage('--convert-back and --force need a plan file.');
    const result = await undoJob(
      await call.open(),
      await call.runOptions<UndoOptions>('convertBack', 'force'),
    );
    call.output.finish(result, describeUndo(result));
  },
};
