import { access, constants } from 'node:fs/promises';
import { basename, dirname, extname } from 'node:path';
import { ColcodecError } from '../../errors.js';
import type { CopyOptions, CopyResult } from '../../operations/copy/copy-tables.js';
import { earlyEnd, type Command } from '../command.js';
import { PACING, text, toggle } from '../flags.js';
import { table } from '../format.js';
import { writeMetrics } from '../metrics.js';
import { exitCodeOfError } from '../output.js';

function describeCopy({ status, tables }: CopyResult, dryRun: boolean): string[] {
  const rows = tables.map((each) => [
    each.from,
    each.to + (each.created ? ' (new)' : ''),
    each.job ?? '',
    each.status === 'done' ? (each.full ? 'all rows' : 'changes') : each.status,
    each.copied,
    each.unchanged,
    each.rejected,
    each.watermark ?? '',
  ]);
  return [
    ...earlyEnd(status).map((line) => (dryRun ? line : `${line} The next run resumes.`)),
    ...(dryRun
      ? [
          "Dry run, nothing written. Only a real write meets the target's constraints and the ranges of its types.",
        ]
      : []),
    ...table(['from', 'to', 'job', 'read', 'copied', 'unchanged', 'rejected', 'watermark'], rows),
  ];
}

export const run: Command = {
  usage: 'run <jobfile>',
  summary: 'Copy tables between databases, converting columns on the way',
  flags: {
    'dry-run': toggle('Read and convert, but write nothing'),
    full: toggle('Read all rows, whatever the watermark'),
    'metrics-file': text('Write Prometheus text here, also after a failure'),
    ...PACING,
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
        throw new ColcodecError(
          'USAGE',
          `The folder of the metrics file ${metricsFile} is missing or cannot be written.`,
        );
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
      const [{ readJobFile }, { copyTables }] = await Promise.all([
        import('../../plan/copy/job-file.js'),
        import('../../operations/copy/copy-tables.js'),
      ]);
      const job = await readJobFile(jobfile);
      name = job.name;
      const options = await call.runOptions<CopyOptions>('jobfile', 'metricsFile');
      result = await copyTables(await call.open(job.source), await call.open(job.target), {
        ...options,
        name,
        tables: job.tables,
      });
    } catch (error) {
      await record(exitCodeOfError(error));
      throw error;
    }
    await record(call.output.exitCodeOf(result), result);
    call.output.finish(result, describeCopy(result, dryRun));
  },
};
