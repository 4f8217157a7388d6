import type { Direction } from '../../codec/types.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { lastKeyOf } from '../../jobs/columns/rows-beyond.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import { parseOptions } from '../../plan/options/parse.js';
import { makeRecipe } from '../../plan/recipe.js';
import { reportDone } from './already-done.js';
import { beginRun } from './begin.js';
import { type CheckedRun, checkRun } from './check.js';
import { convertOptions, type ConvertOptions } from './options.js';
import { convertResult, type ConvertResult, forecast } from './result.js';
import { retry } from './retry.js';
import { closingOf, convertRanges, finishRun } from './run.js';

/** Undefined if there is something to write. */
async function withoutWriting(run: CheckedRun): Promise<ConvertResult | undefined> {
  const { known, settings, plan, ranges } = run;
  if (known?.state === 'done') return reportDone(run, known);
  if (!settings.dryRun) return undefined;
  const { status, counts } = await convertRanges(run);
  return {
    ...convertResult(known?.id, status, counts),
    lastKey: lastKeyOf(plan, ranges),
    dryRun: forecast(plan, counts),
  };
}

async function convert(
  knex: KnexInstance,
  direction: Direction,
  options: ConvertOptions,
): Promise<ConvertResult> {
  const settings = parseOptions(convertOptions, options);
  const request = {
    settings,
    recipe: makeRecipe(direction, settings),
    context: await Context.open(knex, settings),
  };
  if (settings.retryRejects) return retry(request);
  return runJob(request.context, {
    check: () => checkRun(request),
    withoutWriting,
    dryRun: settings.dryRun,
    begin: beginRun,
    describe: ({ known, plan }) =>
      `${known ? 'resuming' : 'starting'} the ${direction} of ${plan.table.name}.${plan.spec.columns.join(', ')}`,
    run: (run) => convertRanges(run, run.job),
    closing: closingOf,
    finish: finishRun,
    endedEarly: (status, { checked, begun }) => convertResult((begun?.job ?? checked?.known)?.id, status, {}),
  });
}

/** Encodes columns in place or `into` others, or resumes the job that was doing so. */
export function encodeColumn(knex: KnexInstance, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'encode', options);
}

/** Decodes columns in place or `into` others, or resumes the job that was doing so. */
export function decodeColumn(knex: KnexInstance, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'decode', options);
}
