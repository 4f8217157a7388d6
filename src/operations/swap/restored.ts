/** A swap that has ended, on a table that has since been restored from before its exchange. */
import type { Dialect } from '../../db/dialect/dialect.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { ColcodecError, jobConflict } from '../../errors.js';
import { jobCommand } from '../../history/commands.js';
import { type Standing, standingOf } from '../../history/sampling/standing.js';
import { hasEnded, type Job } from '../../ledger/jobs.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { requireTable } from '../../plan/checks/table.js';
import { planReading } from '../../plan/conversion.js';
import { placeOf, startCommand, type Swap } from './steps.js';

/** A dump from the middle of a swap brings its shadow and its triggers back. */
export function warnOfLeftovers(control: Control, dialect: Dialect, table: Table, jobs: Job[]): void {
  for (const job of jobs) {
    if (job.kind !== 'swap' || !hasEnded(job) || !findColumn(dialect, table, namesOfSwap(job).shadow))
      continue;
    control.warn(
      'SWAP',
      `${table.name} has the shadow of job ${job.id} again, as after a restore. To remove it, with its triggers: ${jobCommand('swap abort', job)}`,
    );
  }
}

/** Of a swap that is done. */
export async function standingOfSwap(
  session: Session,
  { context, ledger }: Swap,
  job: SwapJob,
): Promise<Standing> {
  const request = {
    table: job.table.name,
    schema: job.table.schema,
    key: job.spec.key,
    column: job.spec.columns,
  };
  const plan = await planReading(
    context.db,
    session,
    { ...job.spec.recipe, charset: undefined },
    request,
  ).catch((error: unknown) => {
    if (!(error instanceof ColcodecError && error.refused)) throw error;
  });
  return plan ? standingOf(session, { ledger, plan }, job) : 'unknown';
}

/** Refuses to report a swap as done that its table does not bear out. */
export async function checkStillSwapped(session: Session, swap: Swap, job: SwapJob): Promise<void> {
  const standing = await standingOfSwap(session, swap, job);
  if (standing === 'holds') return;
  const advice =
    standing === 'gone'
      ? ` Clean up with \`${jobCommand('swap abort', job)}\`, and then swap anew: ${startCommand(swap)}`
      : '';
  throw jobConflict(
    `Job ${job.id} was completed, but ${placeOf(swap)} does not hold what it wrote: the table may have been renamed, restored or made again.${advice}`,
  );
}

export async function hasShadow(session: Session, { context }: Swap, job: SwapJob): Promise<boolean> {
  const { dialect } = context.db;
  const table = await requireTable(dialect, session, job.table.name, job.table.schema);
  return findColumn(dialect, table, namesOfSwap(job).shadow) !== undefined;
}
