import type { Knex } from 'knex';
import { z } from 'zod';
import type { SwapParts } from '../../db/swapping.js';
import { isAboutRow } from '../../db/failure.js';
import type { Session } from '../../db/session.js';
import { EndedEarly, orEarlyEnd } from '../../engine/control.js';
import { pageWithin } from '../../engine/sizer.js';
import type { LoopResult } from '../../engine/loop.js';
import { ColcodecError } from '../../errors.js';
import type { Warning } from '../../events.js';
import { newRange } from '../../ledger/ranges.js';
import { nextCommand } from '../../ledger/next-command.js';
import { jobId, name, parseOptions, runShape } from '../../plan/options.js';
import { checkDependents, planBackfill } from '../../plan/swap.js';
import { Context } from '../../engine/context.js';
import type { RowConverter } from '../../cells/by-keys.js';
import { retryRejects } from '../../cells/retry-rejects.js';
import {
  catchUp,
  withSwap,
  followChanges,
  isExchanged,
  structuralStep,
  swapResult,
  type Swap,
  type SwapResult,
} from './shared.js';

const completeOptions = z.strictObject({
  ...runShape,
  job: jobId,
  schema: name.optional(),
  onBadRow: z.enum(['stop', 'null', 'keep']).default('stop'),
});
export type SwapCompleteOptions = z.input<typeof completeOptions>;
type OnBadRow = z.output<typeof completeOptions>['onBadRow'];

function checkChoice(onBadRow: OnBadRow, { column, shadow }: SwapParts): void {
  if (onBadRow === 'null' && !column.nullable)
    throw new ColcodecError(
      'USAGE',
      `--on-bad-row null needs a nullable column, but ${column.name} is NOT NULL.`,
    );
  if (onBadRow === 'keep' && shadow.family !== 'binary')
    throw new ColcodecError('USAGE', '--on-bad-row keep needs a binary result, which can hold any bytes.');
}

async function openRejects(
  session: Session,
  { ledger, job }: Swap,
  onBadRow: OnBadRow,
): Promise<ColcodecError | undefined> {
  // `keep` copies a value as it is, which cannot help where the write itself is the trouble.
  const count =
    onBadRow === 'null'
      ? 0
      : await ledger.rejects.count(
          session,
          job.id,
          onBadRow === 'keep' ? ['TOO_LARGE', 'CONSTRAINT'] : undefined,
        );
  if (count === 0) return undefined;
  const choices =
    onBadRow === 'keep'
      ? 'They cannot be kept, so mend them'
      : 'Mend them, or say what the new column should hold: --on-bad-row null or keep';
  return new ColcodecError(
    'OPEN_REJECTS',
    `Job ${job.id} has ${count} rejected cells; colcodec rejects --job ${job.id} lists them. ${choices}.`,
  );
}

function requireDone({ status }: LoopResult): void {
  if (status !== 'done') throw new EndedEarly(status);
}

/** Under the table's lock: drains the log, exchanges the names and removes the triggers. Returns how long that took. */
async function cutOver(swap: Swap, converter: RowConverter, onBadRow: OnBadRow): Promise<number | undefined> {
  const { context, ledger, job } = swap;
  const { swapping } = context.db.dialect;
  const { batchRows, batchBytes, onWarning } = context.control.settings;
  const warnings: Warning[] = [];
  let lockedAt: number | undefined;
  const refusal = await structuralStep(
    swap,
    async (session, parts, state) => {
      if (isExchanged(swap, parts)) return undefined;
      if (state !== 'ready')
        throw new ColcodecError('JOB_CHANGED', `Job ${job.id} was aborted while this was running.`);
      await swapping.lock(session, parts, [ledger.rejects.table]);
      lockedAt = performance.now();
      const batch = {
        session,
        range: newRange(0, { after: null, upto: null }, 0),
        budget: pageWithin({ rows: batchRows, bytes: batchBytes }),
        careful: true,
      };
      for (let done = false; !done;) {
        const outcome = await followChanges(batch, converter, parts);
        warnings.push(...outcome.warnings);
        done = outcome.done;
      }
      // Returned and not thrown, so that what was drained commits.
      const open = await openRejects(session, swap, onBadRow);
      if (open) return open;
      await swapping.exchange(session, parts);
      await swapping.stopCapture(session, job.table.schema, parts.log);
      return undefined;
    },
    converter.plan.source,
  );
  const lockedMs = lockedAt && Math.ceil(performance.now() - lockedAt);
  for (const warning of warnings) onWarning?.(warning);
  if (refusal) throw refusal;
  return lockedMs;
}

async function exchange(swap: Swap, onBadRow: OnBadRow): Promise<number | undefined> {
  const { context, ledger, job } = swap;
  const { db } = context;
  const exchanged = (): Promise<boolean> =>
    structuralStep(swap, async (_, parts) => isExchanged(swap, parts));
  if (await context.persist(exchanged)) return undefined;

  const { plan, parts } = await context.read((session) => planBackfill(db, session, job));
  checkChoice(onBadRow, parts);
  await context.read((session) => checkDependents(db, session, parts.target, job.spec.recipe, parts.column));
  const converter: RowConverter = {
    plan,
    records: { ledger, job: job.id },
    fallback: onBadRow === 'keep' ? 'source' : 'null',
  };
  // This gives each open reject the chosen value, and drops any that a TRUNCATE has left behind.
  requireDone(await retryRejects(context, converter));
  requireDone(await catchUp(swap, converter, parts));
  const open = await context.read((session) => openRejects(session, swap, onBadRow));
  if (open) throw open;

  await context.persist(() =>
    structuralStep(swap, async (session, now) =>
      isExchanged(swap, now) ? undefined : db.dialect.swapping.loosen(session, now),
    ),
  );
  // Each try for the lock catches up first, so that little is left to drain while writers wait.
  return context.persist(async () => {
    if (await exchanged()) return undefined;
    requireDone(await catchUp(swap, converter, parts));
    return cutOver(swap, converter, onBadRow);
  });
}

async function tidyUp(swap: Swap): Promise<void> {
  const { context, ledger, job } = swap;
  const { swapping } = context.db.dialect;
  await context.persist(() =>
    structuralStep(swap, async (session, parts) => {
      await swapping.stopCapture(session, job.table.schema, parts.log);
      const rejected = await ledger.rejects.count(session, job.id);
      await ledger.jobs.move(session, job.id, 'ready', 'exchanged', { rejected });
    }),
  );
  await context.persist(() =>
    structuralStep(swap, async (session, parts) => {
      await swapping.tighten(session, parts).catch((error: unknown) => {
        if (!isAboutRow(error)) throw error;
        throw new ColcodecError(
          'DATABASE',
          `The names are exchanged, but ${parts.column.name} now holds NULL. Give those rows a value, and run this again.`,
        );
      });
      await ledger.jobs.move(session, job.id, 'exchanged', 'done');
    }),
  );
}

/** Catches up, and exchanges the shadow column for the original under a short lock. */
export async function completeSwap(knex: Knex, options: SwapCompleteOptions): Promise<SwapResult> {
  const settings = parseOptions(completeOptions, options);
  const context = await Context.open(knex, settings);
  return withSwap(context, settings, async (swap) => {
    const { job } = swap;
    if (job.state === 'done') return swapResult(swap, 'done');
    if (job.state !== 'ready' && job.state !== 'exchanged') {
      const wayOn =
        job.state === 'aborted'
          ? 'Start a new swap'
          : `First run: ${nextCommand(job, context.db.dialect.server.currentSchema)}`;
      throw new ColcodecError('JOB_CONFLICT', `Job ${job.id} is ${job.state}, not ready. ${wayOn}`);
    }
    let lockedMs: number | undefined;
    const status = await context.underJob(
      job.id,
      `exchanging ${job.table.name}.${job.spec.columns[0]} for its shadow`,
      () =>
        orEarlyEnd(async () => {
          lockedMs = await exchange(swap, settings.onBadRow);
          await tidyUp(swap);
          return 'done' as const;
        }),
    );
    return { ...(await swapResult(swap, status)), lockedMs };
  });
}
