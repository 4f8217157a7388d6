import type { KnexInstance } from '../../db/knex-instance.js';
import { examplesFor, checkDryRunSettings } from '../../jobs/columns/forecast.js';
import { lastKeyOf } from '../../jobs/columns/rows-beyond.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import { parseOptions } from '../../plan/options/parse.js';
import { makeRecipe } from '../../plan/recipe.js';
import type { Verb } from '../../values/pipeline.js';
import { reportDone } from './already-done.js';
import { beginRun } from './begin.js';
import { type CheckedRun, checkRun } from './check.js';
import {
  convertOptions,
  recodeOptions,
  type ConvertOptions,
  type ConvertRequest,
  type RecodeOptions,
} from './options.js';
import { convertResult, type ConvertResult, forecastOf } from './result.js';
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
    dryRun: await forecastOf(run, counts),
  };
}

/** Begins, resumes or reports the job that the request names. */
export async function runConversion(given: ConvertRequest): Promise<ConvertResult> {
  const { context, settings } = given;
  const request = { ...given, examples: examplesFor(settings) };
  if (settings.retryRejects) return retry(request);
  const result = await runJob(context, {
    check: () => checkRun(request),
    withoutWriting,
    dryRun: settings.dryRun,
    begin: beginRun,
    describe: ({ known, plan }) =>
      `${known ? 'resuming' : 'starting'} the ${plan.pipeline.verb} of ${plan.table.name}.${plan.spec.columns.join(', ')}`,
    run: (run) => convertRanges(run, run.job),
    closing: closingOf,
    finish: finishRun,
    endedEarly: (status, { checked, begun }) => convertResult((begun?.job ?? checked?.known)?.id, status, {}),
  });
  const { jsonPath } = request.recipe;
  if (
    jsonPath !== undefined &&
    result.nulls > 0 &&
    result.converted + result.unchanged + result.rejected === 0
  )
    context.control.warn(
      'NO_MATCH',
      `No document in ${settings.table}.${settings.column.join(', ')} has a string at ${jsonPath}.`,
    );
  return result;
}

async function convert(knex: KnexInstance, verb: Verb, options: unknown): Promise<ConvertResult> {
  const settings = parseOptions(verb === 'recode' ? recodeOptions : convertOptions, options);
  checkDryRunSettings(settings);
  const recipe = makeRecipe(verb, settings);
  return runConversion({ settings, recipe, context: await Context.open(knex, settings) });
}

/** Encodes columns in place or `into` others, or resumes the job that was doing so. */
export function encodeColumn(knex: KnexInstance, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'encode', options);
}

/** Decodes columns in place or `into` others, or resumes the job that was doing so. */
export function decodeColumn(knex: KnexInstance, options: ConvertOptions): Promise<ConvertResult> {
  return convert(knex, 'decode', options);
}

/** Turns columns from one codec into another, or from one character set into another. Otherwise it is as `decodeColumn`. */
export function recodeColumn(knex: KnexInstance, options: RecodeOptions): Promise<ConvertResult> {
  return convert(knex, 'recode', options);
}
