import { access, constants } from 'node:fs/promises';
import { basename, dirname, extname } from 'node:path';
import { ColcodecError, usage } from '../../errors.js';
import type { CopyOptions } from '../../operations/copy/copy-tables.js';
import type { CopyResult } from '../../operations/copy/result.js';
import { optionsOf } from '../../plan/options/parse.js';
import { PACING_OPTIONS } from '../../plan/options/table.js';
import { plural } from '../../plural.js';
import { earlyEnd, type Command } from '../command.js';
import { flagsOf, ownFlag } from '../flags.js';
import { table } from '../format.js';
import { writeMetrics } from '../metrics.js';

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
    ...(failed > 0 ? [`${failed} of ${plural(tables.length, 'table')} refused or failed.`] : []),
  ];
}

export const run: Command = {
  usage: 'run <jobfile>',
  summary: 'Copy tables between databases, converting columns on the way',
  flags: {
    ...flagsOf(optionsOf('dryRun', 'full', ...PACING_OPTIONS), {
      dryRun: 'Read and convert, but write nothing',
      full: 'Read all rows, whatever the watermark, and allow deleting over half of a table',
    }),
    'metrics-file': ownFlag('metricsFile', 'Options:', 'Write Prometheus text here, also after a failure'),
  },
  examples: ['run nightly.yaml', 'run nightly.yaml --json --max-runtime 2h --metrics-file nightly.prom'],
  async run(call) {
    const {
      jobfile,
      metricsFile,
      dryRun = false,
    } = call.given as { jobfile: string; metricsFile?: string; dryRun?: boolean };
    if (metricsFile !== undefined) {
      await access(dirname(metricsFile), constants.W_OK).catch(() => {
        throw usage(`The folder of the metrics file ${metricsFile} is missing or cannot be written.`);
      });
    }
    let name = basename(jobfile, extname(jobfile));
    // A dry run must not pass for a night's success.
    const record = async (exitCode: number, result?: CopyResult): Promise<void> => {
      if (metricsFile !== undefined && !dryRun)
        await writeMetrics(metricsFile, { name, exitCode, result, seconds: process.uptime() });
    };
    let result: CopyResult;
    try {
      // Loaded here, so that the other commands start without the YAML parser.
      const [{ readJobFile, splitJobFile }, { copyTables }] = await Promise.all([
        import('../../operations/copy/plan/job-file.js'),
        import('../../operations/copy/copy-tables.js'),
      ]);
      const { source, target, job } = splitJobFile(await readJobFile(jobfile));
      name = job.name;
      const options = await call.runOptions<CopyOptions>('jobfile', 'metricsFile');
      result = await copyTables(
        await call.open(source, 'the source'),
        await call.open(target, 'the target'),
        { ...options, ...job },
      );
    } catch (error) {
      const sofar = error instanceof ColcodecError ? (error.result as CopyResult | undefined) : undefined;
      await record(call.output.exitCodeOfError(error), sofar);
      if (!call.output.json && sofar?.tables.some(({ job }) => job !== null))
        call.output.print(describeCopy(sofar, dryRun));
      throw error;
    }
    await record(call.output.exitCodeOf(result), result);
    call.output.finish(result, describeCopy(result, dryRun));
  },
};
