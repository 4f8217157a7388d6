/** Turns a task into a request of the operation that does it. */
import type { RunSettings } from '../engine/control.js';
import type { PlanMembership } from '../jobs/columns/membership.js';
import { type ConvertSettings, type ConvertRequest, convertOptions } from '../operations/convert/options.js';
import { type SwapRequest, startOptions } from '../operations/swap/start.js';
import type { PlanRequest } from '../plan/conversion.js';
import { RUN_OPTIONS } from '../plan/options/parse.js';
import type { Task, OpenPlan } from './tasks.js';

/** What names the task's cells to an operation. */
export function cellOptions({ table, entry }: Task): PlanRequest {
  const { column, into, type, mediaTypeInto, where, key, allowSideEffects } = entry;
  const cells = {
    table: table.name,
    schema: table.schema,
    column: [column],
    into: into === undefined ? undefined : [into],
  };
  return { ...cells, type, mediaTypeInto, where, key, allowSideEffects };
}

type Overrides = Partial<ConvertSettings> & Pick<ConvertRequest, 'recipe'> & Pick<PlanMembership, 'reverts'>;

export function convertRequest(
  { context, name }: OpenPlan,
  task: Task,
  { recipe, reverts, ...more }: Overrides,
): ConvertRequest {
  const { onBadRow, maxRejects, onServer } = task.entry;
  const own = convertOptions.parse({ ...cellOptions(task), onBadRow, maxRejects, onServer });
  const settings = { ...own, ...pick(context.control.settings, RUN_OPTIONS), ...more };
  return { context: context.with(settings), settings, recipe, planName: name, reverts };
}

export function swapRequest(
  { context, name }: OpenPlan,
  task: Task,
  { recipe, reverts, ...more }: Overrides,
): SwapRequest {
  const { table, schema, type, mediaTypeInto, key, allowSideEffects } = cellOptions(task);
  const { column, onServer } = task.entry;
  const own = startOptions.parse({
    table,
    schema,
    column,
    type,
    mediaTypeInto,
    key,
    allowSideEffects,
    onServer,
  });
  const settings = { ...own, ...pick(context.control.settings, RUN_OPTIONS), ...more, column };
  return { context: context.with(settings), settings, recipe, planName: name, reverts };
}

const pick = (settings: RunSettings, names: readonly (keyof RunSettings)[]): RunSettings =>
  Object.fromEntries(names.map((name) => [name, settings[name]])) as unknown as RunSettings;
