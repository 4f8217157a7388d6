/** `apply`: checks all of a plan's entries, and then runs a job for each. */
import type { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { type EarlyEnd, orEarlyEnd } from '../engine/control.js';
import { type Forecast, checkDryRunSettings } from '../jobs/columns/forecast.js';
import { JobRecord } from '../jobs/record.js';
import { figuresOf } from '../ledger/counts.js';
import { hasFinished, type ColumnJob } from '../ledger/jobs.js';
import { runConversion } from '../operations/convert/convert-column.js';
import type { ConvertRequest } from '../operations/convert/options.js';
import type { ConvertResult } from '../operations/convert/result.js';
import { type SwapRequest, runSwapStart } from '../operations/swap/start.js';
import { optionsOf, RUN_OPTIONS, parseOptions } from '../plan/options/parse.js';
import { type CheckedTask, type ApplySettings, checkPlan } from './check.js';
import { totalsOf, PlanRun } from './run.js';
import { planShape } from './schema.js';
import { type EntryPlace, type OpenPlan, entryPlace, nameOfTask } from './tasks.js';

export const applyOptions = optionsOf(
  ...RUN_OPTIONS,
  'schema',
  'dryRun',
  'sql',
  'show',
  'retryRejects',
).extend(planShape);
export type ApplyOptions = z.input<typeof applyOptions>;

const FIGURES = ['converted', 'rejected', 'bytesBefore', 'bytesAfter'] as const;
type Figures = Record<(typeof FIGURES)[number], number>;

export interface AppliedEntry extends EntryPlace, Figures {
  /** Null for a job that has not begun. */
  job: string | null;
  /** A swap that is `ready` waits for `swap complete`. An entry is `pending` until this run gets to it. */
  status: 'done' | 'ready' | 'pending' | EarlyEnd;
  /** It had got that far before this run. */
  alreadyDone: boolean;
  dryRun?: Forecast;
}

/** The figures are those of all entries, and of each job as a whole. A swap's bytes are known only in a dry run. */
export interface ApplyResult extends Figures {
  name?: string;
  status: 'done' | EarlyEnd;
  /** No entry had anything left to do. */
  alreadyDone: boolean;
  entries: AppliedEntry[];
  /** Only in a dry run: the sums of the entries' own. */
  dryRun?: Pick<Forecast, 'keptValues' | 'keptBytes' | 'diskBytes'>;
}

type Outcome = Omit<AppliedEntry, keyof EntryPlace>;

async function convert(
  request: ConvertRequest,
  { task, known }: CheckedTask,
  retryRejects: boolean,
): Promise<Outcome> {
  const outcomeOf = ({ job, status, alreadyDone, dryRun, ...counts }: ConvertResult): Outcome => ({
    ...{ job, status: status as Outcome['status'], alreadyDone, dryRun },
    ...figuresOf(counts, ...FIGURES),
  });
  const first = await runConversion(request);
  const canRetry = first.status === 'done' && (first.alreadyDone || !request.settings.dryRun);
  if (!retryRejects || !known || first.rejected === 0 || !canRetry) return outcomeOf(first);
  const { onBadRow } = request.settings;
  const limits = { onBadRow: onBadRow === 'stop' ? 'keep' : onBadRow, maxRejects: undefined } as const;
  return outcomeOf(
    await runConversion({
      ...request,
      recipe: task.recipe,
      settings: { ...request.settings, ...limits, retryRejects },
    }),
  );
}

async function swap(request: SwapRequest, { known }: CheckedTask): Promise<Outcome> {
  const result = await runSwapStart(request);
  const { job, status, phase, dryRun } = result;
  return {
    ...{ job, status: status !== 'done' || phase === 'done' ? status : 'ready' },
    alreadyDone: known?.state === 'ready' || known?.state === 'done',
    ...figuresOf(dryRun ?? result, ...FIGURES),
    dryRun,
  };
}

/** A job that was begun by hand becomes the plan's, so that its other commands find it. */
function adopt(
  { context, name }: OpenPlan,
  { task: { ledger } }: CheckedTask,
  { id }: ColumnJob,
): Promise<void> {
  return context.exclusive(ledger, (session) => ledger.jobs.changeSpec(session, id, { plan: name }));
}

async function runTask(plan: OpenPlan, checked: CheckedTask, settings: ApplySettings): Promise<Outcome> {
  const { known, isSettled, request, task } = checked;
  if (known && known.spec.plan === undefined && !settings.dryRun) {
    await plan.context.persist(() => task.ledger.create());
    await adopt(plan, checked, known);
  }
  if (known && isSettled) {
    const { converted = known.result?.converted } = await plan.context.read((session) =>
      new JobRecord(task.ledger, known.id).counts(session),
    );
    const rejected = known.state === 'forgotten' ? 0 : known.result?.rejected;
    const status = hasFinished(known) ? 'done' : 'ready';
    return {
      job: String(known.id),
      status,
      alreadyDone: true,
      ...figuresOf({ converted, rejected }, ...FIGURES),
    };
  }
  return 'swap' in request
    ? swap(request.swap, checked)
    : convert(request.convert, checked, settings.retryRejects);
}

export async function runApply(
  knex: KnexInstance,
  options: ApplyOptions,
  checkMore?: (plan: OpenPlan, checked: CheckedTask[]) => Promise<void>,
): Promise<ApplyResult> {
  const settings = parseOptions(applyOptions, options);
  checkDryRunSettings(settings);
  const entries = new Map<CheckedTask, AppliedEntry>();

  function resultOf(status: ApplyResult['status']): ApplyResult {
    const all = [...entries.values()];
    const forecasts = all.flatMap(({ dryRun }) => dryRun ?? []);
    return {
      name: settings.name,
      status,
      alreadyDone: status === 'done' && all.length > 0 && all.every(({ alreadyDone }) => alreadyDone),
      ...totalsOf(all, ...FIGURES),
      entries: all,
      dryRun: settings.dryRun ? totalsOf(forecasts, 'keptValues', 'keptBytes', 'diskBytes') : undefined,
    };
  }

  const run = new PlanRun(settings);
  return resultOf(
    await orEarlyEnd(async () => {
      const plan = await run.open(knex, settings);
      const checked = await checkPlan(plan, settings);
      await checkMore?.(plan, checked);
      for (const each of checked) {
        const job = each.known ? String(each.known.id) : null;
        entries.set(each, {
          ...entryPlace(each.task),
          job,
          status: 'pending',
          alreadyDone: false,
          ...figuresOf({}, ...FIGURES),
        });
      }
      const about = {
        rowsOf: ({ rows }: CheckedTask) => rows,
        nameOf: ({ task }: CheckedTask) => nameOfTask(task),
        soFar: () => resultOf('stopped'),
      };
      return run.each(plan.context, checked, about, async (each) => {
        const outcome = await runTask(plan, each, settings);
        entries.set(each, { ...entryPlace(each.task), ...outcome });
        return { status: outcome.status === 'ready' ? 'done' : outcome.status };
      });
    }),
  );
}

/** Converts the columns that a plan names, or resumes. A swap is taken as far as `ready`. Nothing is written unless every entry can run. */
export function applyPlan(knex: KnexInstance, options: ApplyOptions): Promise<ApplyResult> {
  return runApply(knex, options);
}
