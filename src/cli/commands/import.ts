import { importTable, type ImportResult } from '../../operations/import/import-table.js';
import { importOptions, type ImportOptions } from '../../operations/import/plan.js';
import { commandLine } from '../../plan/options/command-line.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { CONNECTION, FILE_WORDING, flagsOf } from '../flags.js';

function describeImport(
  { job, status, imported, unchanged, rejected, dryRun }: ImportResult,
  schema: string | undefined,
): string[] {
  const figures = [
    `${plural(imported, 'row')} imported`,
    `${count(rejected)} rejected`,
    unchanged > 0 && `${count(unchanged)} already right`,
  ];
  const heading = dryRun
    ? 'Dry run, nothing written. A run would end with'
    : job === null
      ? 'No job begun'
      : `Job ${job} ${status === 'done' ? 'done' : 'so far'}`;
  return [
    ...earlyEnd(status, !dryRun && 'The same command resumes.'),
    `${heading}: ${figures.filter(Boolean).join(', ')}.`,
    ...(dryRun
      ? ['A dry run cannot test unique indexes, checks, foreign keys, triggers or the right to write.']
      : []),
    ...(rejected > 0 && job !== null
      ? [`List the rejected records with: ${commandLine('rejects', { job, schema })}`]
      : []),
  ];
}

export const importCommand: Command = {
  usage: 'import',
  summary: 'Upsert rows from CSV, TSV or JSON Lines, or each cell from a file',
  flags: {
    ...flagsOf(importOptions, {
      ...FILE_WORDING,
      column: {
        help: 'A column to read besides the key; may be repeated for a file of rows',
        absent: "the file's",
      },
      key: 'A column of the unique index that finds each row; repeat for each',
      dryRun: 'Check every record, but write nothing',
      charset: {
        help: 'The character set of a file of rows that has no byte-order mark',
        absent: 'UTF-8, or else Windows-1252',
      },
      escapeFormulas: "--no-escape-formulas keeps a ' before text that a spreadsheet would run",
    }),
    ...CONNECTION,
  },
  examples: [
    'import --table mail --from mail.csv --dry-run',
    'import --table mail --from - --format jsonl',
    "import --table mail --column body --encode --from 'in/{id}.{ext}'",
  ],
  async run(call) {
    const options = await call.runOptions<ImportOptions>();
    const result = await importTable(await call.open(), options);
    call.output.finish(result, describeImport(result, options.schema));
  },
};
