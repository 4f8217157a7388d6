import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Control, orEarlyEnd } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { AGAIN, untilUnbroken } from '../../jobs/closing.js';
import { Context } from '../../jobs/context.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { CopyRun } from './copy-run.js';
import { openDatabases, openJob } from './open.js';
import { jobRules, jobShape } from './plan/job-schema.js';
import { afterEarlierTry, type CopiedTable, type CopyResult, sumUp } from './result.js';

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
  const sides = await openDatabases(control, source, target);
  const opened = await orEarlyEnd(() => openJob(control, sides, settings));
  if (typeof opened === 'string') return sumUp(settings.name, [], opened);

  const { scope, jobs } = opened;
  const db = scope.target;
  let results: CopiedTable[] = [];
  // A failover during one table can take back the commits of those before it.
  async function round(): Promise<true | typeof AGAIN> {
    const run = new CopyRun(control, scope, jobs, settings);
    let { reconnects } = db;
    try {
      await run.plan();
      await run.copy();
      while (reconnects !== db.reconnects && !settings.dryRun && !control.earlyEnd) {
        ({ reconnects } = db);
        if (!(await run.isStored())) return AGAIN;
      }
      return true;
    } finally {
      results = run.results.map((table, i) => afterEarlierTry(table, results[i]));
    }
  }
  try {
    await untilUnbroken(new Context(db, control), round, () => true);
  } catch (error) {
    if (error instanceof ColcodecError) error.result = sumUp(settings.name, results);
    throw error;
  }
  return sumUp(settings.name, results);
}
