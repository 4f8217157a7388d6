import type { Direction } from '../../codec/types.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader } from '../../db/reading/reader.js';
import { orEarlyEnd } from '../../engine/control.js';
import { splitKeys } from '../../engine/split.js';
import { jobsToConsult, openHistory } from '../../history/look-up/earlier-jobs.js';
import { wholeHistory } from '../../history/look-up/ledgers.js';
import { checkJobHolds } from '../../history/sampling/job-holds.js';
import { lastKeyOf } from '../../jobs/columns/rows-beyond.js';
import { Context } from '../../jobs/context.js';
import type { ColumnJob } from '../../ledger/jobs.js';
import { columnsToAdd, planWriting, type Plan } from '../../plan/conversion.js';
import { parseOptions } from '../../plan/options/parse.js';
import { makeRecipe } from '../../plan/recipe.js';
import { reportDone } from './already-done.js';
import { beginJob, findJob } from './begin.js';
import { checkSettings, convertOptions, type ConvertOptions } from './options.js';
import { convertResult, forecast, type ConvertResult } from './result.js';
import { retry } from './retry.js';
import { conclude, convertRanges, rangesOf, recordsOf } from './run.js';
import { addTargets, announceDdl, checkTargets } from './targets.js';

async function convert(
  knex: KnexInstance,
  direction: Direction,
  options: ConvertOptions,
): Promise<ConvertResult> {
  const settings = parseOptions(convertOptions, options);
  const recipe = makeRecipe(direction, settings);
  const context = await Context.open(knex, settings);
  const makePlan = (): Promise<Plan> =>
    context.read((session) => planWriting(context.db, session, recipe, settings));
  let job: ColumnJob | undefined;

  const result = await orEarlyEnd(async () => {
    let plan = await makePlan();
    checkSettings(settings, plan);
    const ledger = await context.findLedger(plan.table.schema, plan.table);
    const jobs = await context.read((session) => wholeHistory(session, ledger, plan.table));
    // Another process may have added the targets, and begun its job, since the table was looked at.
    if (jobs.length > 0 && columnsToAdd(plan).length > 0) plan = await makePlan();
    const run = { context, settings, ledger, plan };
    if (settings.retryRejects) return retry(run, jobs);

    const known = (job = findJob(run, jobs));
    let ranges = known
      ? await rangesOf(run, known)
      : await splitKeys(plan.db, new Reader(plan.db.dialect, plan.source), context.control);
    if (known) await checkJobHolds(context.control, run, known, ranges);
    if (known?.state === 'done') return reportDone(run, known, ranges, jobs);
    const ownsTargets = known ? undefined : await checkTargets(run, ranges, jobs);
    let earlier = await jobsToConsult(context.control, run, known ?? settings);
    await announceDdl(run);
    if (settings.dryRun) {
      const { status, counts } = await convertRanges(
        run,
        ranges,
        await openHistory(context.control, run, earlier, !settings.dryRun),
      );
      return {
        ...convertResult(known?.id, status, counts),
        lastKey: lastKeyOf(plan, ranges),
        dryRun: forecast(plan, counts),
      };
    }

    await context.persist(() => ledger.create());
    if (columnsToAdd(plan).length > 0) {
      await addTargets(context, plan);
      run.plan = await makePlan();
    }
    const begun = (job ??= await beginJob(run, ranges, { jobs, ownsTargets }));
    const message = `${known ? 'resuming' : 'starting'} the ${direction} of ${plan.table.name}.${plan.spec.columns.join(', ')}`;
    return context.underJob(begun.id, message, async () => {
      // Another process may have begun this job, or finished another, since they were read.
      if (!known) ranges = await rangesOf(run, begun);
      const isNews = (id: number): boolean => !jobs.some((each) => each.id === id);
      if (!known && (begun.spec.follows?.some(isNews) || Boolean(begun.spec.again) !== settings.again))
        earlier = await jobsToConsult(context.control, run, begun);
      const { status } = await convertRanges(
        run,
        ranges,
        await openHistory(context.control, run, earlier, !settings.dryRun),
        recordsOf(run, begun),
      );
      return conclude(run, begun, status);
    });
  });
  return typeof result === 'string' ? convertResult(job?.id, result, {}) : result;
}

/** Encodes columns in place or `into` others, or resumes the job that was doing so. */
export function encodeColumn(knex: KnexInstance, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'encode', options);
}

/** Decodes columns in place or `into` others, or resumes the job that was doing so. */
export function decodeColumn(knex: KnexInstance, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'decode', options);
}
