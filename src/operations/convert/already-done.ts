/** Reports a job that had finished, and what has come into its table since. */
import { Reader } from '../../db/reading/reader.js';
import { nextCommand } from '../../history/commands.js';
import { loadsSince } from '../../history/rules/loads.js';
import { JobRecord } from '../../jobs/record.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { plural } from '../../plural.js';
import type { CheckedRun } from './check.js';
import type { Run } from './options.js';
import type { ConvertResult } from './result.js';
import { readProgress, resultOf } from './run.js';

/** Keys that are not given in order put later rows among the job's own. */
async function reportRowsAmong(
  { context, plan, ranges }: CheckedRun,
  job: ColumnJob,
  result: ConvertResult,
): Promise<void> {
  const upto = ranges.at(-1)?.upto;
  if (plan.spec.where !== undefined || !upto) return;
  const reader = new Reader(plan.db.dialect, plan.source);
  const rows = await context.control.read(plan.db, (session) => reader.count(session, { after: null, upto }));
  const { converted, rejected, unchanged, nulls, skipped } = result;
  const added = Math.floor(rows - (converted + rejected + unchanged + nulls + skipped) / plan.pairs.length);
  if (added <= 0) return;
  const message = `At least ${plural(added, 'row was', 'rows were')} added among job ${job.id}'s keys, and left unconverted.`;
  context.control.inform('ROWS_BEYOND', message);
}

/** Only the user knows the form of what an import or a copy wrote. */
async function reportLoads({ context, ledger, plan, jobs }: Run, job: ColumnJob): Promise<void> {
  const { where, into } = job.spec;
  if (into) return;
  for (const load of loadsSince(jobs, job)) {
    const { imported, copied } = await context.read((session) =>
      new JobRecord(ledger, load.id).counts(session),
    );
    const rows = imported ?? copied;
    if (!rows) continue;
    // Another filter makes another job.
    const anew = nextCommand(job, { where: where ? `(${where}) AND 1=1` : '1=1' });
    const message =
      `Since job ${job.id}, the ${load.kind} of job ${load.id} has written ${plural(rows, 'row')} of ${plan.table.name}, which this run leaves alone. ` +
      `To ${plan.pipeline.verb} every value that job ${job.id} did not write, whatever its form: ${anew}`;
    return context.control.warn('HISTORY', message);
  }
}

export async function reportDone(run: CheckedRun, job: ColumnJob): Promise<ConvertResult> {
  const result = await resultOf(run, job, await readProgress({ ...run, job }, { status: 'done' }));
  await reportRowsAmong(run, job, result);
  await reportLoads(run, job);
  return { ...result, alreadyDone: true };
}
