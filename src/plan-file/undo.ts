/** `undo` for a plan: takes its entries back, the last first. */
import type { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { type EarlyEnd, orEarlyEnd } from '../engine/control.js';
import { afterWrites, ColcodecError } from '../errors.js';
import { jobCommand } from '../history/commands.js';
import type { Context } from '../jobs/context.js';
import { checkEach } from '../jobs/tables.js';
import type { ColumnJob } from '../ledger/jobs.js';
import type { SwapJob } from '../ledger/swap-names.js';
import { runConversion } from '../operations/convert/convert-column.js';
import { forgetChecked, checkForget } from '../operations/forget/forget-job.js';
import { runAbort } from '../operations/swap/abort.js';
import { onceEach } from '../operations/swap/bad-rows.js';
import type { SwapResult } from '../operations/swap/result.js';
import { runSwapStart } from '../operations/swap/start.js';
import { swapOf } from '../operations/swap/steps.js';
import { restoreOldValues } from '../operations/swap/swap-back.js';
import { emptyTarget } from '../operations/undo/empty-target.js';
import { runUndo } from '../operations/undo/undo-job.js';
import { optionsOf, RUN_OPTIONS, parseOptions } from '../plan/options/parse.js';
import { checkTogether } from './check.js';
import { type ReadySwap, completeSwaps } from './complete.js';
import { totalsOf, PlanRun } from './run.js';
import { planShape } from './schema.js';
import { type EntryPlace, nameOfTask, dueTasks, byTable, entryPlace, ownJobsOf } from './tasks.js';
import { type WayBack, type BackSettings, wayBack } from './ways-back.js';

export const undoPlanOptions = optionsOf(...RUN_OPTIONS, 'schema', 'convertBack', 'force').extend(planShape);
export type UndoPlanOptions = z.input<typeof undoPlanOptions>;

export interface UndoneEntry extends EntryPlace {
  /** The job that is taken back. */
  job: string | null;
  status: 'undone' | 'partly undone' | 'left' | 'pending' | EarlyEnd;
  /** Why it is left as it is. */
  reason?: string;
  /** Cells that have their former form again. */
  restored: number;
  /** Cells that could not be given it. */
  rejected: number;
  droppedColumn?: string;
}

export interface UndoPlanResult {
  name?: string;
  status: 'done' | EarlyEnd;
  restored: number;
  rejected: number;
  entries: UndoneEntry[];
}

interface Outcome extends Partial<Pick<UndoneEntry, 'restored' | 'rejected' | 'droppedColumn'>> {
  status: string;
}

/** A swap back is only started here. */
async function takeBack(context: Context, way: WayBack): Promise<Outcome & { reverter?: number }> {
  const named = ({ id, table }: ColumnJob) => ({ job: id, schema: table.schema });
  switch (way.by) {
    case 'nothing':
      return { status: 'done' };
    case 'undo':
      return runUndo(context, { ...named(way.job), allowSideEffects: false });
    case 'abort': {
      const { status, left = [] } = await runAbort(context, named(way.job));
      for (const message of left) context.control.warn('SWAP', message);
      return { status };
    }
    case 'emptying':
      return emptyTarget(way.request);
    case 'converting': {
      const { status, converted, rejected } = await runConversion(way.request);
      return { status, restored: converted, rejected };
    }
    case 'swapping': {
      const started = way.request && (await runSwapStart(way.request));
      return { status: started?.status ?? 'done', reverter: way.reverter?.id ?? Number(started?.job) };
    }
  }
}

/** After the exchange back: restores the old bytes, and drops both old columns. The swap back is forgotten last, which marks the end. */
async function finishSwapBack(context: Context, { task, job }: WayBack, reverter: number): Promise<Outcome> {
  const { ledger, table } = task;
  const restoring = job && (await restoreOldValues(swapOf(context, ledger, job as SwapJob)));
  if (restoring && (restoring.status !== 'done' || restoring.counts.rejected))
    return { status: restoring.status, rejected: restoring.counts.rejected };
  // What its old column alone holds by now, the application has replaced or deleted.
  if (job) await forgetChecked(context, { ledger, job }, { force: true, purge: false });
  const back = await context.findJob(reverter, table.schema);
  await checkForget(context, back, { force: false }).catch((error: Error) => {
    if (error instanceof ColcodecError && error.code === 'JOB_CONFLICT')
      error.message += ` To accept that, run this, and go back again: ${jobCommand('forget', back.job, { force: true })}`;
    throw error;
  });
  await forgetChecked(context, back, { force: false, purge: false });
  return { status: 'done' };
}

type UndoSettings = z.output<typeof undoPlanOptions> & BackSettings;

/** Takes back the newest job of each entry. `hasMore` says that an entry has an earlier one too. */
async function undoNewestJobs(
  knex: KnexInstance,
  settings: UndoSettings,
): Promise<{ result: UndoPlanResult; hasMore: boolean }> {
  let hasMore = false;
  const entries = new Map<WayBack, UndoneEntry>();
  const resultOf = (status: UndoPlanResult['status']): UndoPlanResult => {
    const all = [...entries.values()];
    return { name: settings.name, status, ...totalsOf(all, 'restored', 'rejected'), entries: all };
  };
  const soFar = (): object => resultOf('stopped');
  const about = {
    rowsOf: ({ by, task }: WayBack) => (by === 'nothing' ? 0 : task.rows),
    nameOf: ({ task }: WayBack) => nameOfTask(task),
    soFar,
  };

  function note(way: WayBack, outcome: Outcome): Outcome {
    const entry = entries.get(way) as UndoneEntry;
    const { status, restored = entry.restored, rejected = 0, droppedColumn } = outcome;
    const ending = way.by === 'nothing' ? 'left' : rejected > 0 ? 'partly undone' : 'undone';
    Object.assign(entry, { status: status === 'done' ? ending : status, restored, rejected, droppedColumn });
    return outcome;
  }

  const run = new PlanRun({ ...settings, onWarning: settings.onWarning && onceEach(settings.onWarning) });

  async function finishSwaps(context: Context, reverters: Map<WayBack, number>): Promise<'done' | EarlyEnd> {
    const ready = [...reverters].map(([{ task }, job]): ReadySwap => ({
      task,
      job,
      schema: task.table.schema,
      onBadRow: 'stop',
    }));
    // Once it has the old bytes again, a column no longer shows that it was swapped back.
    const due = ready.filter(
      (_, i) => ([...reverters.keys()][i] as { reverter?: ColumnJob }).reverter?.state !== 'done',
    );
    const results: SwapResult[] = [];
    const status = await completeSwaps(run, context, due, { results, soFar });
    if (status !== 'done') return status;
    return run.each(context, [...reverters.keys()], about, async (way) => {
      const reverter = reverters.get(way) as number;
      const swapped = results.find(
        ({ job, table }) => job === String(reverter) && table === way.task.table.name,
      );
      return note(way, { ...(await finishSwapBack(context, way, reverter)), restored: swapped?.converted });
    });
  }

  const result = resultOf(
    await orEarlyEnd(async () => {
      const plan = await run.open(knex, settings);
      const { context } = plan;
      const ways: WayBack[] = [];
      await checkEach(
        dueTasks(plan).reverse(),
        async (task) => ways.push(await wayBack(plan, task, settings)),
        nameOfTask,
      );
      hasMore = ways.some(
        ({ by, task, job }) =>
          (by === 'undo' || by === 'converting') &&
          ownJobsOf(plan, task).some(({ id }) => job && id < job.id),
      );
      const swapsBack = ways.flatMap((way) => (way.by === 'swapping' && way.checked) || []);
      for (const group of byTable(swapsBack, ({ plan: { table } }) => table).values())
        await checkTogether(
          context,
          group.map((each) => ({ ...each, added: each.draft && each.parts ? [each.parts.shadow] : [] })),
          false,
        );
      for (const way of ways) {
        const [job, reason] = [
          way.job ? String(way.job.id) : null,
          way.by === 'nothing' ? way.why : undefined,
        ];
        entries.set(way, {
          ...entryPlace(way.task),
          job,
          status: 'pending',
          reason,
          restored: 0,
          rejected: 0,
        });
      }

      const reverters = new Map<WayBack, number>();
      const status = await run.each(context, ways, about, async (way) => {
        const outcome = await takeBack(context, way);
        if (way.by !== 'swapping' || outcome.status !== 'done') return note(way, outcome);
        reverters.set(way, outcome.reverter as number);
        return outcome;
      });
      return status === 'done' ? afterWrites(finishSwaps(context, reverters)) : status;
    }),
  );
  return { result, hasMore };
}

/** An entry in place has several jobs if it was applied again after another job on its column had been undone. */
export async function runUndoPlan(knex: KnexInstance, settings: UndoSettings): Promise<UndoPlanResult> {
  const { result, hasMore } = await undoNewestJobs(knex, settings);
  if (!hasMore || result.status !== 'done' || result.rejected > 0) return result;
  const rest = await afterWrites(runUndoPlan(knex, settings));
  const entries = result.entries.map((entry, i) => {
    const earlier = rest.entries.at(i);
    return !earlier || earlier.status === 'left'
      ? entry
      : { ...earlier, restored: entry.restored + earlier.restored };
  });
  return { ...rest, ...totalsOf(entries, 'restored', 'rejected'), entries };
}

/**
 * Takes a plan back: undoes its jobs in place, aborts its swaps, and swaps back those that are complete. Nothing is written
 * unless every entry can be taken back.
 */
export async function undoPlan(knex: KnexInstance, options: UndoPlanOptions): Promise<UndoPlanResult> {
  return runUndoPlan(knex, { ...parseOptions(undoPlanOptions, options), isApplied: false });
}
