/** The result of each of a swap's three commands. */
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { jobCommand, nextCommand } from '../../history/commands.js';
import type { Forecast } from '../../jobs/columns/forecast.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { currentJob, type Swap } from './steps.js';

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
  /** Only in a dry run of a new swap: what its backfill would find. */
  dryRun?: Forecast & Record<'converted' | 'rejected' | 'bytesBefore' | 'bytesAfter', number>;
}

/** The result of a run that knows nothing of a job. */
export const bareResult = (status: SwapResult['status']): SwapResult => ({
  job: null,
  status,
  phase: null,
  converted: 0,
  rejected: 0,
});

export function swapResult(swap: Swap, status: SwapResult['status']): Promise<SwapResult> {
  const { context, record } = swap;
  return context.read(async (session) => {
    const job = await currentJob(session, swap);
    const phase = job.state;
    const { converted = 0, mediaTypesDropped } = await record.counts(session);
    return {
      job: String(job.id),
      status,
      phase,
      schema: swap.job.otherSchema,
      table: job.table.name,
      column: job.spec.columns[0],
      converted,
      mediaTypesDropped,
      rejected: await record.rejects.count(session),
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

/** The result of a command that was cut short, with as much as can still be read of its job. */
export async function swapEndedEarly(
  status: EarlyEnd,
  swap: Swap | undefined,
  named?: number,
): Promise<SwapResult> {
  const result = swap && (await orEarlyEnd(() => swapResult(swap, status)));
  return typeof result === 'object'
    ? result
    : { ...bareResult(status), job: (swap?.job.id ?? named)?.toString() ?? null };
}
