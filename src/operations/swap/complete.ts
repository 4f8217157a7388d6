/** `swap complete`: proves the shadow, exchanges it for the column, and tidies up. */
import * as z from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Session } from '../../db/session.js';
import { ColcodecError, jobConflict } from '../../errors.js';
import { jobCommand, nextCommand } from '../../history/commands.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { backfill } from './backfill.js';
import { onceEach, type OnBadRow } from './bad-rows.js';
import { publishedShadow } from './checks.js';
import { exchange, type Figures } from './exchange.js';
import { checkStillSwapped, hasShadow } from './restored.js';
import { swapEndedEarly, swapResult, type SwapResult } from './result.js';
import { currentJob, findSwap, placeOf, structuralStep, type Swap } from './steps.js';
import { strayShadows } from './strays.js';
import { tidyUp } from './tidy-up.js';

export const completeOptions = optionsOf(...RUN_OPTIONS, 'job', 'schema').extend({
  onBadRow: z.enum(['stop', 'null', 'keep']).default('stop'),
});
export type SwapCompleteOptions = z.input<typeof completeOptions>;

export async function checkReady(context: Context, named: { job: number; schema?: string }): Promise<Swap> {
  const swap = await findSwap(context, named);
  const { job } = swap;
  if (job.state === 'done') await context.read((session) => checkStillSwapped(session, swap, job));
  if (['ready', 'exchanged', 'done'].includes(job.state)) return swap;
  const advice = job.state === 'aborted' ? 'Start a new swap' : `First run: ${nextCommand(job)}`;
  throw jobConflict(`Job ${job.id} is ${job.state}, not ready. ${advice}`);
}

/** The table, the column or the key that the swap knows is not there any more. */
function explainLoss(swap: Swap, error: unknown): unknown {
  if (!(error instanceof ColcodecError) || !['NO_TABLE', 'NO_COLUMN', 'NO_KEY'].includes(error.code))
    return error;
  const giveUp =
    swap.job.state === 'exchanged' ? '' : `, or give the swap up with: ${jobCommand('swap abort', swap.job)}`;
  return new ColcodecError(
    error.code,
    `Job ${swap.job.id} cannot go on. ${error.message} If it was renamed or changed, change it back${giveUp || '.'}`,
  );
}

/** The proof has read every row. What is left to see is that the exchange and the job's end are stored. */
async function hasEndedExchanged(session: Session, swap: Swap): Promise<boolean> {
  const job = await currentJob(session, swap);
  if (job.state !== 'done') return false;
  if (!(await hasShadow(session, swap, job))) return true;
  throw new ColcodecError(
    'TABLE_CHANGED',
    `${job.table.name} has the shadow of job ${job.id} again, as after a restore. To see how to go on, run this again.`,
  );
}

/** Compares every row with its shadow, and exchanges the shadow column for the original under a short lock. */
export async function completeSwap(knex: KnexInstance, options: SwapCompleteOptions): Promise<SwapResult> {
  const settings = parseOptions(completeOptions, options);
  const context = await Context.open(knex, {
    ...settings,
    onWarning: settings.onWarning && onceEach(settings.onWarning),
  });
  return (await completeTogether(context, [settings]))[0];
}

export interface CompleteRequest {
  job: number;
  schema?: string;
  onBadRow: OnBadRow;
}

/** Completes swaps on one table, whose columns are exchanged under one lock. It stops at one that ends early. */
export async function completeTogether(context: Context, requests: CompleteRequest[]): Promise<SwapResult[]> {
  const all = requests.map((request) => ({ ...request, figures: {} }));
  const results: SwapResult[] = [];
  while (results.length < all.length && results.every(({ status }) => status === 'done'))
    results.push(await completeFirst(context, all.slice(results.length)));
  return results;
}

/** Exchanges the columns of all the swaps, and takes the first to its end. */
function completeFirst(
  context: Context,
  [first, ...others]: (CompleteRequest & { figures: Figures })[],
): Promise<SwapResult> {
  const { figures } = first;
  return runJob(context, {
    check: () => checkReady(context, first),
    withoutWriting: async (swap) => (swap.job.state === 'done' ? swapResult(swap, 'done') : undefined),
    begin: async (swap) => swap,
    describe: (swap) => `exchanging ${placeOf(swap)} for its shadow`,
    async run(swap) {
      try {
        const all = [{ ...first, swap }];
        for (const other of others) all.push({ ...other, swap: await findSwap(context, other) });
        for (const { swap: each } of all) {
          // The server may have lost the end of the backfill.
          if ((await context.read((session) => currentJob(session, each))).state === 'running')
            await backfill(each);
          context.control.announce(
            await structuralStep(each, (session, parts) =>
              publishedShadow(context.db.dialect, session, parts),
            ),
          );
        }
        await exchange(all);
        await tidyUp(swap);
      } catch (error) {
        throw explainLoss(swap, error);
      }
    },
    closing: (swap) => ({ holds: () => context.read((session) => hasEndedExchanged(session, swap)) }),
    async finish(swap) {
      const left = await context.read((session) => strayShadows(session, swap, swap.job));
      return { ...(await swapResult(swap, 'done')), ...figures, left };
    },
    endedEarly: async (status, { checked }) => ({
      ...(await swapEndedEarly(status, checked, first.job)),
      ...figures,
    }),
  });
}
