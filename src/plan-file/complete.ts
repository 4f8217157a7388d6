/** `swap complete` for a plan. */
import { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { type EarlyEnd, orEarlyEnd } from '../engine/control.js';
import { ColcodecError, jobConflict } from '../errors.js';
import { nextCommand } from '../history/commands.js';
import { reverterOf } from '../history/rules/relations.js';
import type { Context } from '../jobs/context.js';
import { checkEach } from '../jobs/tables.js';
import { hasFinished } from '../ledger/jobs.js';
import type { SwapJob } from '../ledger/swap-names.js';
import { onceEach } from '../operations/swap/bad-rows.js';
import {
  completeOptions,
  type CompleteRequest,
  checkReady,
  completeTogether,
} from '../operations/swap/complete.js';
import { checkExchange } from '../operations/swap/exchange.js';
import type { SwapResult } from '../operations/swap/result.js';
import { swapOf } from '../operations/swap/steps.js';
import { isStillInNewForm } from '../operations/swap/swap-back.js';
import { parseOptions } from '../plan/options/parse.js';
import { PlanRun, totalsOf } from './run.js';
import { planShape } from './schema.js';
import { type Task, byTable, nameOfTask, dueTasks, currentJobOf } from './tasks.js';

export const completePlanOptions = completeOptions
  .omit({ job: true })
  .extend({ ...planShape, onBadRow: z.enum(['stop', 'null', 'keep']).optional() });
export type CompletePlanOptions = z.input<typeof completePlanOptions>;

export interface CompletePlanResult {
  name?: string;
  status: 'done' | EarlyEnd;
  rejected: number;
  /** Those that were not complete before. */
  swaps: SwapResult[];
}

export interface ReadySwap extends CompleteRequest {
  task: Task;
}

/** Refuses all unless each can be exchanged. Then it takes table after table, and adds to `results`. */
export async function completeSwaps(
  run: PlanRun,
  context: Context,
  swaps: ReadySwap[],
  { results, soFar }: { results: SwapResult[]; soFar(): object },
): Promise<'done' | EarlyEnd> {
  const groups = [...byTable(swaps, ({ task }) => task.table).values()];
  await checkEach(
    swaps,
    async (each) => {
      const swap = await checkReady(context, each);
      if (groups.length > 1) await checkExchange({ swap, onBadRow: each.onBadRow, figures: {} });
    },
    ({ task }) => nameOfTask(task),
  );
  const about = {
    rowsOf: ([{ task }]: ReadySwap[]) => task.rows,
    nameOf: ([{ task }]: ReadySwap[]) => task.table.name,
    soFar,
  };
  return run.each(context, groups, about, async (group) => {
    results.push(...(await completeTogether(context, group)));
    return results[results.length - 1];
  });
}

/** Completes a plan's swaps. Those on one table are exchanged under one lock. */
export async function completePlan(
  knex: KnexInstance,
  options: CompletePlanOptions,
): Promise<CompletePlanResult> {
  const settings = parseOptions(completePlanOptions, options);
  const swaps: SwapResult[] = [];
  const resultOf = (status: CompletePlanResult['status']): CompletePlanResult => ({
    name: settings.name,
    status,
    ...totalsOf(swaps, 'rejected'),
    swaps,
  });
  const run = new PlanRun({ ...settings, onWarning: settings.onWarning && onceEach(settings.onWarning) });
  return resultOf(
    await orEarlyEnd(async () => {
      const plan = await run.open(knex, settings);
      const tasks = dueTasks(plan).filter(({ entry }) => entry.swap);
      const missing = tasks.filter((task) => !currentJobOf(task)).map(nameOfTask);
      if (missing.length > 0)
        throw new ColcodecError(
          'NO_JOB',
          `No swap of ${missing.join(', ')} has been started. First run: colcodec apply PLANFILE`,
        );
      const { context } = plan;
      const ready: ReadySwap[] = [];
      for (const task of tasks) {
        const swap = swapOf(context, task.ledger, currentJobOf(task) as SwapJob);
        const reverter = reverterOf(swap.job, task.history);
        if (reverter)
          throw jobConflict(
            `${nameOfTask(task)} is being swapped back. Finish that with: ${nextCommand(reverter)}`,
          );
        if (hasFinished(swap.job) && (await context.read((session) => isStillInNewForm(session, swap))))
          continue;
        const onBadRow = settings.onBadRow ?? task.entry.onBadRow ?? 'stop';
        ready.push({ task, job: swap.job.id, schema: task.table.schema, onBadRow });
      }
      return completeSwaps(run, context, ready, { results: swaps, soFar: () => resultOf('stopped') });
    }),
  );
}
