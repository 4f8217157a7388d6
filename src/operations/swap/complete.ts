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
import { onceEach } from './bad-rows.js';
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

async function checkReady(context: Context, named: { job: number; schema?: string }): Promise<Swap> {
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
  const figures: Figures = {};
  return runJob(context, {
    check: () => checkReady(context, settings),
    withoutWriting: async (swap) => (swap.job.state === 'done' ? swapResult(swap, 'done') : undefined),
    begin: async (swap) => swap,
    describe: (swap) => `exchanging ${placeOf(swap)} for its shadow`,
    async run(swap) {
      try {
        // The server may have lost the end of the backfill.
        if ((await context.read((session) => currentJob(session, swap))).state === 'running')
          await backfill(swap);
        context.control.announce(
          await structuralStep(swap, (session, parts) => publishedShadow(context.db.dialect, session, parts)),
        );
        await exchange(swap, settings.onBadRow, figures);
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
      ...(await swapEndedEarly(status, checked, settings.job)),
      ...figures,
    }),
  });
}
