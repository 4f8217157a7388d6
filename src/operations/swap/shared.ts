/** What the three commands of a swap share: its job, its result, and the steps that change its table. */
import type { CarriedIndex, SwapParts } from '../../db/dialect/swapping.js';
import { isAboutRow } from '../../db/failure.js';
import type { Keyed } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { jobCommand, nextCommand } from '../../history/commands.js';
import type { Context } from '../../jobs/context.js';
import type { Ledger } from '../../ledger/ledger.js';
import { totalOf } from '../../ledger/ranges.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { databaseFor } from '../../plan/checks/key.js';
import { swapPartsOf } from './plan.js';

export interface SwapResult {
  /** Null for a dry run, and for a run that ended before its job began. */
  job: string | null;
  /** Of this command. */
  status: 'done' | EarlyEnd;
  /** Of the swap, as `colcodec status` shows it. Null if the run ended before it could tell. */
  phase: SwapJob['state'] | null;
  /** Of the table, unless it is the connection's own. */
  schema?: string;
  table?: string;
  column?: string;
  /** Cells that the backfill converted. */
  converted: number;
  rejected: number;
  /** The data: URIs in the backfill whose media type no column keeps. */
  mediaTypesDropped?: number;
  /** The command that takes the swap further. */
  next?: string;
  /** Once the names are exchanged: where the old values are. */
  oldColumn?: string;
  /** Rows that this run's last proof compared. */
  compared?: number;
  /** Rows whose shadow this run found wrong though no trigger had told of them, and set right. */
  mended?: number;
  /** How long this run held the table's lock for the exchange. */
  lockedMs?: number;
  /** What an abort could not take back, or the exchange did not reach, each as a sentence. */
  left?: string[];
}

export interface Swap {
  context: Context;
  ledger: Ledger;
  /** As it was when the command began. */
  job: SwapJob;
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
    const { ledger, job } = await context.findJob(named.job, named.schema, { toWrite: true });
    if (job.kind !== 'swap') throw new ColcodecError('USAGE', `Job ${job.id} is not a swap.`);
    return work({ context, ledger, job });
  });
  return typeof result === 'string' ? { ...bareResult(result), job: String(named.job) } : result;
}

export const placeOf = (swap: Swap): string =>
  [swap.job.otherSchema, swap.job.table.name, swap.job.spec.columns[0]].filter(Boolean).join('.');

export const startCommand = ({ job }: Swap): string => nextCommand({ ...job, state: 'running' });

/** The job as it is now. */
export async function currentJob(session: Session, { ledger, job }: Swap): Promise<SwapJob> {
  const now = await ledger.jobs.get(session, job.id);
  if (now?.kind === 'swap') return now;
  throw new ColcodecError('JOB_CHANGED', `Job ${job.id} was forgotten while this was running.`);
}

/** A transaction that no other process of this swap overlaps. Call it within `persist`. */
export function exclusively<T>(
  swap: Swap,
  work: (session: Session, job: SwapJob) => Promise<T>,
  target?: Keyed,
): Promise<T> {
  const { context, ledger, job } = swap;
  const db = target ? databaseFor(context.db, target) : context.db;
  return db.exclusive(`swap ${ledger.schema} ${job.id}`, async (session) =>
    work(session, await currentJob(session, swap)),
  );
}

export type StructuralStep<T> = (session: Session, parts: SwapParts, job: SwapJob) => Promise<T>;

/**
 * One step that changes the table's definition. It sees the job and the table as they are under the swap's lock,
 * because a killed process may have got further than the ledger says.
 */
export function structuralStep<T>(swap: Swap, work: StructuralStep<T>): Promise<T> {
  const { context } = swap;
  return context.persist(() =>
    exclusively(swap, async (session, job) => {
      if (job.state === 'aborting' || job.state === 'aborted')
        throw new ColcodecError('JOB_CHANGED', `Job ${job.id} was aborted while this was running.`);
      return work(session, await swapPartsOf(context.db, session, job), job);
    }),
  );
}

/** Builds the missing twins of the chosen indexes, one to a step, and drops those that have no index any more. */
export async function buildTwins(
  swap: Swap,
  chosen: (index: CarriedIndex, parts: SwapParts, job: SwapJob) => boolean,
): Promise<void> {
  const { twins } = swap.context.db.dialect.swapping;
  const buildNext: StructuralStep<boolean> = async (session, parts, job) => {
    const index = parts.indexes.find((each) => !each.built && !each.refusal && chosen(each, parts, job));
    if (!index) return false;
    await twins.build(session, parts, index).catch((error: unknown) => {
      if (!isAboutRow(error)) throw error;
      throw new ColcodecError(
        'DATABASE',
        `Index ${index.name} cannot be built on the new values: ${error.message}. Drop the index and run this again, or give the swap up with: ${jobCommand('swap abort', swap.job)}`,
      );
    });
    return true;
  };
  while (await structuralStep(swap, buildNext));
}

export function swapResult(swap: Swap, status: SwapResult['status']): Promise<SwapResult> {
  const { context, ledger } = swap;
  return context.read(async (session) => {
    const job = await currentJob(session, swap);
    const phase = job.state;
    const { converted = 0, mediaTypesDropped } = totalOf(await ledger.ranges.list(session, job.id));

    return {
      job: String(job.id),
      status,
      phase,
      schema: swap.job.otherSchema,
      table: job.table.name,
      column: job.spec.columns[0],
      converted,
      mediaTypesDropped,
      rejected: await ledger.rejects.count(session, job.id),
      next:
        phase === 'aborted'
          ? undefined
          : phase === 'done'
            ? jobCommand('forget', swap.job)
            : nextCommand(job),
      oldColumn: phase === 'exchanged' || phase === 'done' ? namesOfSwap(job).old : undefined,
    };
  });
}
