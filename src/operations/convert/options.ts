import type { z } from 'zod';
import { usage } from '../../errors.js';
import type { PlannedTable } from '../../history/look-up/ledgers.js';
import type { Examples } from '../../jobs/columns/examples.js';
import type { PlanMembership } from '../../jobs/columns/membership.js';
import type { Context } from '../../jobs/context.js';
import type { Job } from '../../ledger/jobs.js';
import type { Plan } from '../../plan/conversion.js';
import { optionsOf, TABLE_OPTIONS } from '../../plan/options/parse.js';
import type { Recipe } from '../../values/recipe.js';

export const convertOptions = optionsOf(
  ...TABLE_OPTIONS,
  'into',
  'type',
  'mediaTypeInto',
  'jsonPath',
  'where',
  'onBadRow',
  'maxRejects',
  'dryRun',
  'sql',
  'show',
  'again',
  'overwrite',
  'retryRejects',
  'onServer',
  'allowSideEffects',
  'shard',
);

export type ConvertOptions = z.input<typeof convertOptions>;
export type ConvertSettings = z.output<typeof convertOptions>;

export const recodeOptions = convertOptions
  .omit({ codec: true, charset: true, jsonPath: true })
  .extend(optionsOf('from', 'to', 'onUtf8').shape);

export type RecodeOptions = z.input<typeof recodeOptions>;

export function checkSettings(
  { onBadRow, maxRejects, retryRejects, again, shard, onServer, into }: ConvertSettings,
  { pairs }: Plan,
): void {
  if (onServer && !into) {
    throw usage('--on-server needs --into: in place, colcodec must see each value to be able to undo it.');
  }
  const required = pairs.find(({ target }) => !target.nullable);
  if (onBadRow === 'null' && required) {
    throw usage(`--on-bad-row null needs a nullable column, but ${required.target.name} is NOT NULL.`);
  }
  if (retryRejects && (again || shard || onBadRow === 'stop' || maxRejects !== undefined)) {
    throw usage('--retry-rejects does not go with --again, --shard, --max-rejects or --on-bad-row stop.');
  }
}

/** One call of `encode`, `decode` or `recode`, or one entry of a plan. */
export interface ConvertRequest extends PlanMembership {
  context: Context;
  settings: ConvertSettings;
  recipe: Recipe;
  examples?: Examples;
}

export interface Run extends ConvertRequest, PlannedTable {
  /** The table's, newest first, as they were when the call began. */
  jobs: Job[];
}
