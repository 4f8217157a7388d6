import { Template } from '../../files/folder/template.js';
import { STANDARD_STREAM } from '../../files/location.js';
import { exportTable, type ExportResult } from '../../operations/export/export-table.js';
import { exportOptions, type ExportOptions } from '../../operations/export/plan.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, FILE_WORDING, flagsOf } from '../flags.js';
import { size } from '../format.js';

function describeExport(
  { status, exported, unchanged, rejected, nulls, bytes }: ExportResult,
  to: string,
): string[] {
  const perCell = Template.isOne(to);
  if (status !== 'done' && !perCell) {
    const outcome = to === STANDARD_STREAM ? 'The output is incomplete' : `${to} is not written`;
    return earlyEnd(status, `${outcome}, and the same command starts over.`);
  }
  const figures = [
    `${plural(exported, perCell ? 'file' : 'row')} exported`,
    `${count(rejected)} rejected`,
    unchanged > 0 && `${count(unchanged)} already there`,
    nulls > 0 && `${count(nulls)} NULL`,
  ];
  return [
    ...earlyEnd(status, 'The same command skips the files that are written.'),
    `${to === STANDARD_STREAM ? 'Standard output' : to}: ${figures.filter(Boolean).join(', ')}; ${size(bytes)}.`,
  ];
}

export const exportCommand: Command = {
  usage: 'export',
  summary: 'Write rows to CSV, TSV or JSON Lines, or each cell to a file',
  flags: {
    ...flagsOf(exportOptions, {
      ...FILE_WORDING,
      column: { help: 'A column; may be repeated for a file of rows', absent: 'all' },
      overwrite: 'Replace files that hold something else',
    }),
    ...CONNECTION,
  },
  examples: [
    'export --table mail --to mail.csv.gz',
    'export --table mail --to - --format jsonl --codec hex',
    "export --table mail --column body --decode --to 'out/{id}.{ext}'",
  ],
  async run(call) {
    let readerLeft = false;
    if (call.given.to === STANDARD_STREAM) {
      call.output.results = process.stderr;
      process.stdout.on('error', ({ code }: NodeJS.ErrnoException) => (readerLeft ||= code === 'EPIPE'));
    }
    const options = await call.runOptions<ExportOptions>();
    const result = await exportTable(await call.open(), options).catch((error: unknown) => {
      // A reader such as `head` has had all that it wants.
      if (!readerLeft) throw error;
    });
    if (result) call.output.finish(result, describeExport(result, options.to));
  },
};
