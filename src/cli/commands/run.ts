import { ColcodecError } from '../../errors.js';
import type { CopyResult } from '../../operations/copy/result.js';
import { optionsOf } from '../../plan/options/parse.js';
import { names } from '../../plan/options/schemas.js';
import { PACING_OPTIONS } from '../../plan/options/table.js';
import { plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { flagsOf } from '../flags.js';
import { table, totalLine } from '../format.js';
import { METRICS_FLAG, runJobFile } from '../job-file.js';
import { runGauges } from '../metrics.js';

function outcomeOf({ status, mode, full }: CopyResult['tables'][0]): string {
  if (status !== 'done') return status;
  return mode === 'replace' ? 'replaced' : full ? 'all rows' : 'changes';
}

function describeCopy({ status, tables }: CopyResult, dryRun: boolean): string[] {
  const rows = tables.map((each) => [
    each.from,
    each.to + (each.created ? ' (new)' : ''),
    each.job ?? '',
    outcomeOf(each),
    each.copied,
    each.unchanged,
    each.deleted,
    each.rejected,
    each.watermark ?? '',
  ]);
  const failed = tables.filter(({ error }) => error).length;
  return [
    ...earlyEnd(status, !dryRun && 'The next run resumes.'),
    ...(dryRun
      ? ["Dry run, nothing written. It cannot test the target's constraints, or the ranges of its types."]
      : []),
    ...table(['from', 'to', 'job', 'read', 'copied', 'unchanged', 'deleted', 'rejected', 'watermark'], rows),
    totalLine(tables, ['copied', 'unchanged', 'deleted', 'rejected']),
    ...(failed > 0 ? [`${failed} of ${plural(tables.length, 'table')} refused or failed.`] : []),
  ];
}

export const run: Command = {
  usage: 'run <jobfile>',
  summary: 'Copy tables between databases, converting columns on the way',
  flags: {
    ...flagsOf(optionsOf('dryRun', 'full', ...PACING_OPTIONS).extend({ table: names.optional() }), {
      table: { help: "Copy just this one of the job's tables; may be repeated", absent: 'all' },
      dryRun: 'Read and convert, but write nothing',
      full: 'Read all rows, whatever the watermark, and allow deleting over half of a table',
    }),
    ...METRICS_FLAG,
  },
  examples: [
    'run nightly.yaml',
    'run nightly.yaml --json --max-runtime 2h --metrics-file nightly.prom',
    'run nightly.yaml --table orders --full',
  ],
  async run(call) {
    const dryRun = call.given.dryRun === true;
    const operation = import('../../operations/copy/copy-tables.js').then(({ copyTables }) => copyTables);
    const result = await runJobFile(call, operation, runGauges).catch((error: unknown) => {
      const sofar = error instanceof ColcodecError ? (error.result as CopyResult | undefined) : undefined;
      if (!call.output.json && sofar?.tables.some(({ job }) => job !== null))
        call.output.print(describeCopy(sofar, dryRun));
      throw error;
    });
    call.output.finish(result, describeCopy(result, dryRun));
  },
};
