import { commandLine } from '../../command-line.js';
import { importTable, type ImportResult } from '../../operations/import/import-table.js';
import type { ImportOptions } from '../../plan/file-options.js';
import { count, plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { FILE_CODING, FILE_PACING, FORMAT } from '../file-flags.js';
import { CONNECTION, grouped, KEY, PACING, text, toggle } from '../flags.js';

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
    ...earlyEnd(status).map((line) => (dryRun ? line : `${line} The same command resumes.`)),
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
    ...grouped('Cells:', {
      table: text('The table', { demandOption: true }),
      column: text('A column to read besides the key; may be repeated for a file of rows', {
        many: true,
        defaultDescription: "the file's",
      }),
      key: { ...KEY.key, describe: 'A column of the unique index that finds each row; repeat for each' },
      'dry-run': toggle('Check every record, but write nothing'),
    }),
    ...grouped('Files:', {
      from: text(
        'A .csv, .tsv or .jsonl file, with or without .gz; - for stdin; or a template such as in/{id}.{ext}',
        { demandOption: true },
      ),
      format: FORMAT,
      encode: toggle('Each file holds bytes, and the column gets them as encoded text'),
      charset: text('The character set of a file of rows that has no byte-order mark', {
        defaultDescription: 'UTF-8, or else Windows-1252',
      }),
      null: text('How the file writes NULL, such as \\N, NULL or ""', {
        defaultDescription: 'an empty field',
      }),
      'escape-formulas': toggle("--no-escape-formulas keeps a ' before text that a spreadsheet would run"),
      'max-record-bytes': text('Refuse a file with a longer record', {
        defaultDescription: '64MiB',
        parse: PACING['batch-bytes'].parse,
      }),
    }),
    ...FILE_CODING,
    ...FILE_PACING,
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
