/** What the commands that take a job file share: reading it, opening its databases, and the metrics file. */
import { access, constants } from 'node:fs/promises';
import { basename, dirname, extname } from 'node:path';
import type { Knex } from 'knex';
import { ColcodecError, usage } from '../errors.js';
import type { JobParts } from '../operations/copy/plan/job-file.js';
import type { Call } from './command.js';
import { type FlagTable, ownFlag } from './flags.js';
import { isPlanFile, givenFile } from './given-file.js';
import { type GaugesOf, writeMetrics } from './metrics.js';
import type { Summary } from './output.js';

export const METRICS_FLAG: FlagTable = {
  'metrics-file': ownFlag('metricsFile', 'Options:', 'Write Prometheus text here, also after a failure'),
};

export async function loadJobFile(call: Call): Promise<JobParts> {
  if (await isPlanFile(call))
    throw usage(`${String(call.given.file)} is a plan file. Run it with: colcodec apply PLANFILE`);
  const { jobIn } = await import('../operations/copy/plan/job-file.js');
  return jobIn(await givenFile(call, 'job file'), call.given.file as string);
}

/** Refuses any option but these, since the job file says the rest. */
export function checkOnlyOptions(call: Call, allowed: readonly string[], says: string): void {
  const stray = Object.keys(call.given).find((name) => name !== 'file' && !allowed.includes(name));
  if (stray) throw usage(`A job file says ${says}, so --${stray} does not go with it.`);
}

/** Runs an operation on the job file's two databases, and writes the metrics file however that ends. */
export async function runJobFile<Options, Result extends Summary>(
  call: Call,
  operation: Promise<(source: Knex, target: Knex, options: Options) => Promise<Result>>,
  gaugesOf: GaugesOf<Result>,
): Promise<Result> {
  const { file, metricsFile, dryRun, table } = call.given as {
    file: string;
    metricsFile?: string;
    dryRun?: boolean;
    table?: string[];
  };
  if (metricsFile !== undefined) {
    await access(dirname(metricsFile), constants.W_OK).catch(() => {
      throw usage(`The folder of the metrics file ${metricsFile} is missing or cannot be written.`);
    });
  }
  let name = basename(file, extname(file));
  // A dry run must not pass for a night's success.
  const record = async (exitCode: number, result?: Result): Promise<void> => {
    if (metricsFile !== undefined && !dryRun)
      await writeMetrics(
        metricsFile,
        { name, task: table, exitCode, result, seconds: process.uptime() },
        gaugesOf,
      );
  };
  let result: Result;
  try {
    const { source, target, job } = await loadJobFile(call);
    name = job.name;
    const options = { ...(await call.runOptions<Options>('metricsFile')), ...job };
    const sides = [await call.open(source, 'the source'), await call.open(target, 'the target')] as const;
    result = await (await operation)(...sides, options);
  } catch (error) {
    const sofar = error instanceof ColcodecError ? (error.result as Result | undefined) : undefined;
    await record(call.output.exitCodeOfError(error), sofar);
    throw error;
  }
  await record(call.output.exitCodeOf(result), result);
  return result;
}
