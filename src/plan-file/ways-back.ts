/** Chooses and checks the way by which each of a plan's entries is taken back. It only reads. */
import { type Layout, layoutOf } from '../codec/layout.js';
import { jobConflict, ColcodecError } from '../errors.js';
import { jobCommand } from '../history/commands.js';
import { Reversal } from '../history/look-up/reversal.js';
import {
  standingOn,
  touchedBy,
  isInForce,
  mayHaveOverwritten,
  reverterOf,
  writtenBy,
} from '../history/rules/relations.js';
import { checkNoLaterJob } from '../history/rules/undoing.js';
import { firstLayout } from '../history/sampling/former-form.js';
import { type ColumnJob, type JobOf, hasFinished, stands } from '../ledger/jobs.js';
import type { SwapJob } from '../ledger/swap-names.js';
import { checkRun } from '../operations/convert/check.js';
import type { ConvertRequest } from '../operations/convert/options.js';
import { type SwapRequest, type CheckedStart, checkStart } from '../operations/swap/start.js';
import { swapOf } from '../operations/swap/steps.js';
import { hasExchangedColumns, isStillInNewForm } from '../operations/swap/swap-back.js';
import { checkUndo } from '../operations/undo/check.js';
import { checkNoDoubtfulValues } from '../operations/undo/doubtful-values.js';
import { type TargetRequest, checkTargetRequest } from '../operations/undo/empty-target.js';
import { checkCanEmpty } from '../operations/undo/survey-target.js';
import { plural } from '../plural.js';
import { Pipeline } from '../values/pipeline.js';
import type { Recipe } from '../values/recipe.js';
import { auditSince, holdsResults } from './evidence.js';
import { begunWithoutJob, asLostPlan, cameLater, checkJobIsLost, isInOldForm } from './lost-job.js';
import { swapRequest, cellOptions, convertRequest } from './requests.js';
import { type Task, type OpenPlan, nameOfTask, ownJobsOf, currentJobOf, anotherPlans } from './tasks.js';

export type WayBack = { task: Task; job?: ColumnJob } & (
  | { by: 'nothing'; why: string }
  | { by: 'undo' | 'abort'; job: ColumnJob }
  | { by: 'converting'; request: ConvertRequest }
  | { by: 'emptying'; request: TargetRequest }
  /** Without a `request`, the swap back has been exchanged already. */
  | { by: 'swapping'; request?: SwapRequest; reverter?: ColumnJob; checked?: CheckedStart }
);

export interface BackSettings {
  convertBack: boolean;
  /** A source keeps its value where its target has been emptied, and a value that fits both forms is taken for the new one. */
  force: boolean;
  /** The caller knows that the plan was applied, even if the ledger has no record of that. */
  isApplied: boolean;
}

/** How the job's sources were written, as far as anything tells. */
async function formerLayout(
  { context }: OpenPlan,
  { ledger, entry, recipe }: Task,
  job?: ColumnJob,
): Promise<Layout | undefined> {
  const codec = Pipeline.of(recipe).sourceCodec;
  if (!codec) return undefined;
  const stored =
    job && (job.spec.former?.layout ?? (await context.read((session) => firstLayout(session, ledger, job))));
  // To decode text without padding, or in lower case, an entry says that it is so.
  return (
    stored ?? (entry.decode && (entry.pad === false || entry.lower) ? layoutOf(codec, entry) : undefined)
  );
}

/** Whether `other` is a run by hand that has brought the target of the plan's `job` up to date. */
const catchesUp = ({ entry, jobs }: Task, other: ColumnJob, job: ColumnJob): boolean =>
  entry.into !== undefined && other.id > job.id && other.spec.plan === undefined && jobs.includes(other);

function checkIsLast(task: Task, job: ColumnJob): void {
  const { history } = task;
  const later = standingOn(history, touchedBy(job)).find(
    (other) =>
      other.id > job.id &&
      !catchesUp(task, other, job) &&
      isInForce(other, history) &&
      (other.spec.where === undefined || mayHaveOverwritten(other, job) || job.spec.where === undefined),
  );
  if (later) throw jobConflict(`Job ${later.id} came later on the same columns. Take that one back first.`);
}

async function swappingBack(
  plan: OpenPlan,
  task: Task,
  job: SwapJob | undefined,
  recipe: Recipe,
): Promise<WayBack> {
  const { context } = plan;
  const reverter = job ? reverterOf(job, task.history) : begunWithoutJob(plan, task);
  const { dialect } = context.db;
  if (!job && reverter?.state === 'forgotten') return { by: 'nothing', task, why: 'undone before' };
  if (reverter && (await hasExchangedColumns(context, reverter as SwapJob)))
    return { by: 'swapping', task, job, reverter };
  const former = job?.spec.former?.type;
  const isKnown = former !== undefined && typeof dialect.ddl.columnOfType('former', former) !== 'string';
  const type = isKnown ? former : undefined;
  if (!isKnown)
    context.control.warn(
      'SWAP',
      `${nameOfTask(task)} gets a type that holds any value, since ${former ? `colcodec cannot make a ${former}` : 'the ledger lacks its former type'}.`,
    );
  const request = swapRequest(job ? plan : asLostPlan(plan), task, {
    recipe,
    reverts: job,
    again: job !== undefined,
    type,
    mediaTypeInto: undefined,
    onServer: false,
  });
  // To convert it back would convert it twice.
  if (job && !(await context.read((session) => isStillInNewForm(session, swapOf(context, task.ledger, job)))))
    throw jobConflict(
      `${nameOfTask(task)} does not hold what job ${job.id} wrote, so it is not swapped back: the table may have been restored, loaded or made again.`,
    );
  return { by: 'swapping', task, job, request, checked: await checkStart(request) };
}

/** The jobs that have filled the task's target since that was made, newest first. */
export function fillersOf(task: Task, job: ColumnJob): JobOf<'convert'>[] {
  const own = task.jobs.filter(
    (each) =>
      (each.spec.plan === job.spec.plan || catchesUp(task, each, job)) && isInForce(each, task.history),
  );
  const maker = own.findIndex(({ spec }) => spec.added?.includes(writtenBy({ spec })[0]));
  return own.slice(0, maker < 0 ? undefined : maker + 1) as JobOf<'convert'>[];
}

/** By the inverse conversion. `job` is absent if the ledger has lost it. */
async function convertingBack(
  plan: OpenPlan,
  task: Task,
  job: ColumnJob | undefined,
  { force }: BackSettings,
): Promise<WayBack> {
  const { context } = plan;
  const { entry, ledger } = task;
  if (job) checkIsLast(task, job);
  const layout = await formerLayout(plan, task, job);
  if (entry.into !== undefined) {
    const columns = { ...cellOptions(task), mediaTypeInto: undefined };
    const request = {
      context,
      ledger,
      jobs: job ? fillersOf(task, job) : [],
      recipe: task.recipe,
      columns,
      layout,
    };
    await checkCanEmpty(request, await checkTargetRequest(request), { force });
    return { by: 'emptying', task, job, request };
  }
  const recipe = Pipeline.of(task.recipe).inverted(layout);
  if (entry.swap) return swappingBack(plan, task, job as SwapJob | undefined, recipe);
  const own = job && { reverts: job, again: true, where: undefined, key: job.spec.key };
  const request = convertRequest(job ? plan : asLostPlan(plan), task, {
    recipe,
    mediaTypeInto: undefined,
    onBadRow: 'keep',
    maxRejects: undefined,
    ...own,
  });
  const reverter = job ? reverterOf(job, task.history) : begunWithoutJob(plan, task);
  if (!job && reverter?.state === 'forgotten') return { by: 'nothing', task, why: 'undone before' };
  if (reverter && hasFinished(reverter))
    return {
      by: 'converting',
      task,
      job,
      request: { ...request, settings: { ...request.settings, again: false, retryRejects: true } },
    };
  await checkRun(request);
  if (job) {
    const reversal = await context.read((session) =>
      Reversal.open(session, { ledger, jobs: task.history }, job as JobOf<'convert'>, false),
    );
    // Once it has begun, the values in the old form are its own work.
    if (!force && !reverter) await checkNoDoubtfulValues(context, job, reversal);
  }
  return { by: 'converting', task, job, request };
}

/** The plan's newest job for the task, if it has been turned back only in part. */
async function halfTurnedBack(
  { context, name }: OpenPlan,
  { jobs: [job], history, ledger }: Task,
): Promise<ColumnJob | undefined> {
  const reverter = job?.spec.plan === name && stands(job) && reverterOf(job, history);
  if (!reverter || reverter.state !== 'done') return undefined;
  const hasWorkLeft =
    job.kind === 'swap' || (await context.read((session) => ledger.rejects.count(session, reverter.id))) > 0;
  return hasWorkLeft ? job : undefined;
}

export async function wayBack(plan: OpenPlan, task: Task, settings: BackSettings): Promise<WayBack> {
  const { convertBack, isApplied } = settings;
  const { context } = plan;
  const nothing = (why: string, job?: ColumnJob): WayBack => ({ by: 'nothing', task, job, why });
  const job = ownJobsOf(plan, task).at(0) ?? (await halfTurnedBack(plan, task));
  if (!job) {
    const other = currentJobOf(task);
    const newest = task.jobs.at(0);
    if (isApplied && other && newest?.spec.plan !== plan.name) throw anotherPlans(task, other);
    if (isApplied && !newest) {
      if (!begunWithoutJob(plan, task)) {
        if (cameLater(plan, task) && (await isInOldForm(plan, task))) return nothing('not applied');
        await checkJobIsLost(plan, task);
      }
      return convertingBack(plan, task, undefined, settings);
    }
    if (isApplied && newest && (await holdsResults(plan, task, newest)))
      throw jobConflict(
        `Job ${newest.id} has been taken back, but ${nameOfTask(task)} holds its results. If the table was restored, restore the ledger's tables from the same backup.`,
      );
    if (other)
      context.control.warn(
        'HISTORY',
        `${nameOfTask(task)} was converted by job ${other.id}, which is not this plan's. It is left alone.`,
      );
    return nothing(other ? "not this plan's" : task.jobs.length > 0 ? 'undone before' : 'not applied');
  }
  const isBegun = job.spec.emptying || reverterOf(job, task.history) !== undefined;
  if (job.state === 'forgotten' && !convertBack && !isBegun)
    throw new ColcodecError(
      'NO_JOB',
      `Job ${job.id} is forgotten, so its originals are gone. To convert its values back without them, add --convert-back.`,
    );
  if (job.kind === 'swap') {
    if (hasFinished(job)) return convertingBack(plan, task, job, settings);
    if (task.exists && (await hasExchangedColumns(context, job)))
      throw jobConflict(
        `Job ${job.id} has exchanged its columns, but is unfinished. First run: colcodec swap complete PLANFILE`,
      );
    return { by: 'abort', task, job };
  }
  if ((convertBack || isBegun) && (hasFinished(job) || job.spec.into) && job.state !== 'undoing')
    return convertingBack(plan, task, job, settings);
  if (job.spec.into) return nothing(`${job.spec.into[0]} stays`, job);
  checkNoLaterJob(task.history, job);
  await checkUndo(context, { job: job.id, schema: job.table.schema, allowSideEffects: false });
  // Once the job is undone, nothing tells those values from the others.
  const count = job.state === 'done' ? (await auditSince(plan, task, job)).written : 0;
  if (count > 0)
    throw jobConflict(
      `${plural(count, 'value')} of ${nameOfTask(task)} came after job ${job.id} had passed. If they are in the new form, add --convert-back. ` +
        `To leave them as they are, first run: ${jobCommand('undo', job)}`,
    );
  return { by: 'undo', task, job };
}
