/** What the three commands of a swap share: its job, and the steps that change its table. */
import type { CarriedIndex, SwapParts } from '../../db/dialect/swapping.js';
import { isAboutRow } from '../../db/failure.js';
import type { Keyed } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError, usage } from '../../errors.js';
import { jobCommand, nextCommand } from '../../history/commands.js';
import type { Context } from '../../jobs/context.js';
import { JobRecord } from '../../jobs/record.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { SwapJob } from '../../ledger/swap-names.js';
import { databaseFor } from '../../plan/checks/key.js';
import { swapPartsOf } from './plan.js';

export interface Swap {
  context: Context;
  ledger: Ledger;
  /** As it was when the command began. */
  job: SwapJob;
  record: JobRecord;
}

export const swapOf = (context: Context, ledger: Ledger, job: SwapJob): Swap => ({
  context,
  ledger,
  job,
  record: new JobRecord(ledger, job.id),
});

export async function findSwap(
  context: Context,
  named: { job: number; schema?: string },
  { evenForgotten = false } = {},
): Promise<Swap> {
  const { ledger, job } = await context.findJob(named.job, named.schema, { toWrite: true, evenForgotten });
  if (job.kind !== 'swap') throw usage(`Job ${job.id} is not a swap.`);
  return swapOf(context, ledger, job);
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

/** A transaction that no other process of a swap on this table overlaps. Call it within `persist`. */
export function exclusively<T>(
  swap: Swap,
  work: (session: Session, job: SwapJob) => Promise<T>,
  target?: Keyed,
): Promise<T> {
  const { context, job } = swap;
  const db = target ? databaseFor(context.db, target) : context.db;
  return db.exclusive(`swap ${JSON.stringify([job.table.schema, job.table.name])}`, async (session) =>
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
