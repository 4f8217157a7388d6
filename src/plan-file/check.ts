/** Everything that `apply` reads before it writes. */
import type { SwapParts } from '../db/dialect/swapping.js';
import { type Column, namesOf } from '../db/schema.js';
import { type RunSettings, EndedEarly } from '../engine/control.js';
import { usage, unsupported, jobConflict, ColcodecError } from '../errors.js';
import { nextCommand } from '../history/commands.js';
import { planByName } from '../history/look-up/renamed.js';
import { standingOn, writtenBy, isInForce } from '../history/rules/relations.js';
import { standingOf, unknownStanding } from '../history/sampling/standing.js';
import type { DryRunSettings } from '../jobs/columns/forecast.js';
import type { Context } from '../jobs/context.js';
import { checkEach } from '../jobs/tables.js';
import { type ColumnJob, hasFinished } from '../ledger/jobs.js';
import { progressOf } from '../ledger/ranges.js';
import { checkRun } from '../operations/convert/check.js';
import type { ConvertRequest } from '../operations/convert/options.js';
import { checkChoice } from '../operations/swap/bad-rows.js';
import { type SwapRequest, checkStart } from '../operations/swap/start.js';
import { swapOf } from '../operations/swap/steps.js';
import { hasExchangedColumns, isStillInNewForm } from '../operations/swap/swap-back.js';
import { foldColumn } from '../plan/checks/columns.js';
import { checkCanAdd } from '../plan/checks/table.js';
import { type Plan, columnsToAdd } from '../plan/conversion.js';
import { swapRequest, convertRequest } from './requests.js';
import { ENTRY_KEYS } from './schema.js';
import { type Task, type OpenPlan, byTable, currentJobOf, dueTasks, nameOfTask } from './tasks.js';

/** The options of `apply` that hold for every entry. */
export type ApplySettings = RunSettings & DryRunSettings & { retryRejects: boolean };

export interface CheckedTask {
  task: Task;
  /** The job that the task resumes or reports. */
  known?: ColumnJob;
  /** Its job is forgotten or is a swap that has been exchanged, and the table bears that out. */
  isSettled?: boolean;
  request: { convert: ConvertRequest } | { swap: SwapRequest };
  /** Those that are left to take. */
  rows: number;
  plan?: Plan;
  /** The columns that it is yet to add. */
  added: Column[];
  parts?: SwapParts;
}

/** An entry whose column another entry writes could not be checked before that one has run. */
function checkApart({ context }: OpenPlan, tasks: Task[]): void {
  const fold = (names: (string | undefined)[]): string[] =>
    names.flatMap((name) => (name === undefined ? [] : foldColumn(context.db.dialect, name)));
  const written = ({ entry }: Task): string[] => fold([entry.into ?? entry.column, entry.mediaTypeInto]);
  const used = (task: Task): string[] => [...written(task), ...fold([task.entry.column])];
  const problems = [...byTable(tasks, ({ table }) => table).values()].flatMap((group) =>
    group.flatMap((task, i) =>
      group.slice(0, i).flatMap((other) => {
        const areFields = [task, other].every(({ entry }) => entry.jsonPath !== undefined);
        const shared = used(task).find((name) =>
          areFields
            ? written(other).includes(name) || (used(other).includes(name) && written(task).includes(name))
            : used(other).includes(name),
        );
        return shared === undefined
          ? []
          : `Two entries use ${task.table.name}.${shared}. For several layers, give one entry a chain such as base64+gzip; or put the later one in a plan of its own.`;
      }),
    ),
  );
  if (problems.length > 0) throw usage([...new Set(problems)].join('\n'));
}

/**
 * Whether the job has done the task, for a job that its own command could not report. Once a job is forgotten, that would
 * take the application's later values for unconverted ones. Once a swap is exchanged, its column has another type.
 */
async function isSettled({ context }: OpenPlan, task: Task, job: ColumnJob): Promise<boolean> {
  if (!hasFinished(job)) return job.kind === 'swap' && hasExchangedColumns(context, job);
  const isLast = !standingOn(task.history, writtenBy(job)).some(
    (later) => later.id > job.id && (isInForce(later, task.history) || later.spec.reverts === job.id),
  );
  if (!isLast) return false;
  if (job.kind === 'swap')
    return context.read((session) => isStillInNewForm(session, swapOf(context, task.ledger, job)));
  if (job.state !== 'forgotten') return false;
  const plan = await context.read((session) => planByName(session, context.db, job, writtenBy(job)[0]));
  if (!plan) return false;
  const standing = await context.control.read(plan.db, (session) =>
    standingOf(session, { ledger: task.ledger, plan }, job),
  );
  if (standing === 'unknown' && !task.entry.again) throw unknownStanding(plan, job);
  return standing === 'holds';
}

async function checkTask(
  plan: OpenPlan,
  task: Task,
  { dryRun, sql, show }: ApplySettings,
  jobsBefore: number,
): Promise<CheckedTask> {
  const found = currentJobOf(task);
  if (found?.spec.emptying)
    throw jobConflict(
      `Job ${found.id} is being taken back, and its target is partly emptied. Finish that with: ${nextCommand(found)}`,
    );
  const job = found?.state === 'forgotten' ? undefined : found;
  // A swap under way must go on with its own options. Any other job keeps its own, and takes new repairs only for its rejects.
  const recipe = job && (job.kind === 'convert' || hasFinished(job)) ? job.spec.recipe : task.recipe;
  const overrides = { recipe, dryRun, sql, show, again: Boolean(task.entry.again) && !job };
  const request = task.entry.swap
    ? { swap: { ...swapRequest(plan, task, overrides), jobsBefore } }
    : { convert: convertRequest(plan, task, overrides) };
  const idle = { task, request, rows: 0, added: [] };
  if (found && (await isSettled(plan, task, found))) return { ...idle, known: found, isSettled: true };

  if (request.convert) {
    const checked = await checkRun(request.convert);
    const { rows, total } = progressOf(checked.ranges);
    const left = checked.known?.state === 'done' ? 0 : Math.max(1, total - rows);
    return {
      ...idle,
      known: checked.known,
      rows: left,
      plan: checked.plan,
      added: columnsToAdd(checked.plan),
    };
  }
  const { known, plan: conversion, parts } = await checkStart(request.swap);
  if (parts) checkChoice(task.entry.onBadRow ?? 'stop', parts);
  const rows = known && ['ready', 'done'].includes(known.job.state) ? 0 : task.rows;
  return {
    ...idle,
    known: known?.job,
    rows,
    plan: conversion,
    parts,
    added: parts && !known ? [parts.shadow] : [],
  };
}

/** What the entries of one table cannot do together, though each could alone. */
export async function checkTogether(
  context: Context,
  all: Pick<CheckedTask, 'plan' | 'parts' | 'added'>[],
  dryRun: boolean,
): Promise<void> {
  const { swapping, ddl } = context.db.dialect;
  const table = all.find(({ plan }) => plan)?.plan?.table;
  if (!table) return;
  const added = all.flatMap((each) => each.added);
  checkCanAdd(table, added);
  const swaps = all.flatMap(({ parts }) => parts ?? []);
  const indexes = swaps.flatMap((parts) => namesOf(parts.indexes));
  const shared = indexes.find((name, i) => indexes.indexOf(name) < i);
  const obstacle = shared
    ? `index ${shared} has two of them`
    : swaps.length > 1 && swapping.obstacleTogether(swaps);
  if (obstacle)
    throw unsupported(
      `${table.name} cannot have ${swaps.map(({ column }) => column.name).join(', ')} swapped at once: ${obstacle}. Give each a plan of its own, or use into.`,
    );
  // A dry run has warned of this.
  const missing =
    added.length > 0 && !dryRun && (await context.read((session) => ddl.missingRight(session, table)));
  if (missing) throw unsupported(`To add a column to ${table.name}, this account needs ${missing}.`);
}

/** An operation's refusal names flags, which a plan has as keys, if at all. */
function inPlanWords(error: unknown): never {
  if (!(error instanceof ColcodecError)) throw error;
  const keys = ENTRY_KEYS.filter((key) =>
    error.message.includes(`--${key.replace(/[A-Z]/g, '-$&').toLowerCase()}`),
  );
  if (keys.length > 0)
    error.message += `\nIn a plan, ${keys.length > 1 ? 'these are keys' : 'this is a key'} of the entry: ${keys.join(', ')}.`;
  throw error;
}

/** Throws the refusals of all entries as one error. */
export async function checkPlan(plan: OpenPlan, settings: ApplySettings): Promise<CheckedTask[]> {
  const tasks = dueTasks(plan);
  checkApart(plan, tasks);
  const checked: CheckedTask[] = [];
  let newJobs = 0;
  await checkEach(
    tasks,
    async (task) => {
      if (plan.context.control.earlyEnd === 'interrupted') throw new EndedEarly('interrupted');
      const each = await checkTask(plan, task, settings, newJobs).catch(inPlanWords);
      if (!each.known) newJobs++;
      checked.push(each);
    },
    nameOfTask,
  );
  const groups = [...byTable(checked, ({ task }) => task.table).values()];
  await checkEach(groups, (group) => checkTogether(plan.context, group, settings.dryRun));
  return checked;
}
