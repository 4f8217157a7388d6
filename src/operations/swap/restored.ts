/** A swap whose table is not as the swap left it: restored from before its exchange, or cut over by hand. */
import type { Dialect } from '../../db/dialect/dialect.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Control } from '../../engine/control.js';
import { jobConflict } from '../../errors.js';
import { jobCommand } from '../../history/commands.js';
import type { PlannedTable } from '../../history/look-up/ledgers.js';
import { planByName } from '../../history/look-up/renamed.js';
import { ValueSearch } from '../../history/look-up/value-search.js';
import { type Standing, standingOf } from '../../history/sampling/standing.js';
import { SAMPLED_ROWS, sampleValues } from '../../history/sampling/values.js';
import { hasEnded, type Job } from '../../ledger/jobs.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { requireTable } from '../../plan/checks/table.js';
import { isExchanged } from './checks.js';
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
  const plan = await planByName(session, context.db, job, job.spec.columns[0]);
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
    `Job ${job.id} was completed, but ${placeOf(swap)} does not hold what it wrote: the table may have been renamed, restored, loaded or made again.${advice}`,
  );
}

export async function hasShadow(session: Session, { context }: Swap, job: SwapJob): Promise<boolean> {
  const { dialect } = context.db;
  const table = await requireTable(dialect, session, job.table.name, job.table.schema);
  return findColumn(dialect, table, namesOfSwap(job).shadow) !== undefined;
}

/** Refuses to fill a shadow from the swap's own results, as after the shadow was given the column's name by hand. */
export async function checkNotItsOwnShadow(
  control: Control,
  table: PlannedTable,
  job: SwapJob,
): Promise<void> {
  const { ledger, plan } = table;
  const { dialect } = plan.db;
  if (findColumn(dialect, plan.table, namesOfSwap(job).shadow) || isExchanged(dialect, job, plan.table))
    return;
  const sightings = await control.read(plan.db, async (session) =>
    new ValueSearch(table, ledger, [job], false).byMarks(
      session,
      await sampleValues(session, plan, SAMPLED_ROWS),
      () => true,
    ),
  );
  if (sightings.length === 0) return;
  throw jobConflict(
    `${job.table.name}.${job.spec.columns[0]} has the values of job ${job.id}'s shadow, as after a rename by hand or a restore of the ledger, so it needs no conversion. To remove the swap's triggers and log: ${jobCommand('swap abort', job)}`,
  );
}
