import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Control, orEarlyEnd } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { CopyRun } from './copy-run.js';
import { openDatabases, openJob } from './open.js';
import { jobRules, jobShape } from './plan/job-schema.js';
import { sumUp, type CopyResult } from './result.js';

export type { CopyResult } from './result.js';

const runOptions = optionsOf(...RUN_OPTIONS, 'dryRun', 'full')
  .extend(jobShape)
  .check(jobRules);
export type CopyOptions = z.input<typeof runOptions>;

/** Copies tables from one database to another, or within one, converting the listed columns on the way. The source is only read. */
export async function copyTables(
  source: KnexInstance,
  target: KnexInstance,
  options: CopyOptions,
): Promise<CopyResult> {
  const settings = parseOptions(runOptions, options);
  const control = new Control(settings);
  const sides = await openDatabases(source, target);
  const opened = await orEarlyEnd(() => openJob(control, sides, settings));
  if (typeof opened === 'string') return sumUp(settings.name, [], opened);

  const run = new CopyRun(control, opened.scope, opened.jobs, settings);
  try {
    await run.plan();
    await run.copy();
  } catch (error) {
    if (error instanceof ColcodecError) error.result = sumUp(settings.name, run.results);
    throw error;
  }
  return sumUp(settings.name, run.results);
}
