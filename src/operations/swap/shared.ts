import type { SwapParts } from '../../db/swapping.js';
import type { Session } from '../../db/session.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { runBatches, type Batch, type Outcome, type LoopResult } from '../../engine/loop.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { ColcodecError } from '../../errors.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { newRange, totalOf } from '../../ledger/ranges.js';
import { findColumn } from '../../plan/checks/columns.js';
import { databaseFor } from '../../plan/checks/key.js';
import { swapNames, swapPartsOf } from '../../plan/swap.js';
import type { Context } from '../../engine/context.js';
import { convertByKeys, type RowConverter } from '../../cells/by-keys.js';

export interface SwapResult {
  /** Null for a dry run, and for a run that ended before its job began. */
  job: string | null;
  /** Of this command. */
  status: 'done' | EarlyEnd;
  /** Of the swap, as `colcodec status` shows it. Null if the run ended before it could tell. */
  phase: JobOf<'swap'>['state'] | null;
  /** Cells that the backfill converted. */
  converted: number;
  rejected: number;
  /** Once the names are exchanged: where the old values are. */
  oldColumn?: string;
  /** How long this run held the table's lock for the exchange. */
  lockedMs?: number;
}

export interface Swap {
  context: Context;
  ledger: Ledger;
  job: JobOf<'swap'>;
}

/** The result of a run that knows nothing of a job. */
export const bareResult = (status: SwapResult['status']): SwapResult => ({
  job: null,
  status,
  phase: null,
  converted: 0,
  rejected: 0,
});

export async function withSwap(
  context: Context,
  named: { job: number; schema?: string },
  work: (swap: Swap) => Promise<SwapResult>,
): Promise<SwapResult> {
  const result = await orEarlyEnd(async () => {
    const { ledger, job } = await context.findJob(named.job, named.schema);
    if (job.kind !== 'swap') throw new ColcodecError('USAGE', `Job ${job.id} is not a swap.`);
    return work({ context, ledger, job });
  });
  return typeof result === 'string' ? { ...bareResult(result), job: String(named.job) } : result;
}

export function isExchanged({ context }: Swap, parts: SwapParts): boolean {
  return findColumn(context.db.dialect, parts.target.table, parts.oldName) !== undefined;
}

/**
 * One step that changes the table's definition. It sees the job and the table as they are under the swap's lock,
 * because a killed process may have got further than the ledger says. Call it within `persist`.
 */
export function structuralStep<T>(
  swap: Swap,
  work: (session: Session, parts: SwapParts, state: JobOf<'swap'>['state'] | undefined) => Promise<T>,
  target?: SwapParts['target'],
): Promise<T> {
  const { context, ledger, job } = swap;
  const db = target ? databaseFor(context.db, target) : context.db;
  return db.exclusive(`swap ${ledger.schema} ${job.id}`, async (session) => {
    const state = (await ledger.jobs.get(session, job.id))?.state;
    return work(session, await swapPartsOf(db, session, job), state);
  });
}

/** Few rows at a time, since these are the ones that the application is working on. */
const MOST_PER_BATCH = 1000;

/** Converts the rows that the log names next. It is done when the log has no full batch left. */
export async function followChanges(
  batch: Batch,
  converter: RowConverter,
  parts: SwapParts,
): Promise<Outcome> {
  const limit = Math.min(batch.budget.rows, MOST_PER_BATCH);
  return converter.plan.db.dialect.swapping.takeChanges(batch.session, parts, limit, async (keys) => ({
    ...(await convertByKeys(batch, converter, keys)),
    after: null,
    done: keys.length < limit,
    passed: keys.length,
  }));
}

export function catchUp(
  { context, ledger, job }: Swap,
  converter: RowConverter,
  parts: SwapParts,
): Promise<LoopResult> {
  return runBatches(context.control, {
    checkpoints: memoryCheckpoints(converter.plan.db, 'write', [newRange(0, { after: null, upto: null }, 0)]),
    table: job.table.name,
    async step(batch) {
      // Range 0 stands for the job: its lock keeps two catch-ups, and an abort, apart.
      await ledger.ranges.lock(batch.session, job.id, 0, 'run');
      return followChanges(batch, converter, parts);
    },
  });
}

export function swapResult(
  { context, ledger, job }: Swap,
  status: SwapResult['status'],
): Promise<SwapResult> {
  return context.db.read(async (session) => {
    const phase = (await ledger.jobs.get(session, job.id))?.state ?? null;
    return {
      job: String(job.id),
      status,
      phase,
      converted: totalOf(await ledger.ranges.list(session, job.id)).converted ?? 0,
      rejected: await ledger.rejects.count(session, job.id),
      oldColumn: phase === 'exchanged' || phase === 'done' ? swapNames(job.id).old : undefined,
    };
  });
}
