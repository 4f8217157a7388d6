/** `swap abort`: removes what a swap added. It asks nothing of the table, which may have changed in any way. */
import type { z } from 'zod';
import { isAboutRow } from '../../db/failure.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { sameTable, type Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { jobConflict } from '../../errors.js';
import { mayBeLoosened } from '../../history/older-formats/adapter.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import { hasFinished } from '../../ledger/jobs.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { isExchanged } from './checks.js';
import { standingOfSwap } from './restored.js';
import { swapEndedEarly, swapResult, type SwapResult } from './result.js';
import { exclusively, findSwap, placeOf, type Swap } from './steps.js';
import { describeAll, strayShadows } from './strays.js';

export const abortOptions = optionsOf(...RUN_OPTIONS, 'job', 'schema');
export type SwapAbortOptions = z.input<typeof abortOptions>;

/** The table of the job's name, and any to which a rename has taken its triggers. */
async function tablesOf(session: Session, swap: Swap, job: SwapJob): Promise<Table[]> {
  const triggered = await swap.context.db.dialect.swapping.capture.tables(
    session,
    job.table.schema,
    namesOfSwap(job),
  );
  return describeAll(session, swap, [job.table, ...(job.spec.foundOn ?? []), ...triggered]);
}

/** After the exchange the triggers are gone, so a table that was then renamed is known only by its old column. */
async function hasExchanged(session: Session, swap: Swap, job: SwapJob, tables: Table[]): Promise<boolean> {
  const { dialect } = swap.context.db;
  if (hasFinished(job))
    return (
      tables.some((table) => findColumn(dialect, table, namesOfSwap(job).old)) ||
      (await standingOfSwap(session, swap, job)) !== 'gone'
    );
  const hasShadow = tables.some((table) => findColumn(dialect, table, namesOfSwap(job).shadow));
  const others = hasShadow
    ? []
    : await dialect.swapping.tablesWith(session, job.table.schema, namesOfSwap(job).old);
  return [...tables, ...(await describeAll(session, swap, others))].some((table) =>
    isExchanged(dialect, job, table),
  );
}

/** The state commits first: a swap that has lost a trigger must never be completed. */
async function markAborting(session: Session, swap: Swap, job: SwapJob): Promise<void> {
  const { ledger } = swap;
  const tables = await tablesOf(session, swap, job);
  if (await hasExchanged(session, swap, job, tables)) {
    throw jobConflict(
      `Job ${job.id} has exchanged the columns, and writes since went to the new one. ${hasFinished(job) ? 'To go back,' : 'Complete it, then'} swap in the other direction.`,
    );
  }
  // A swap that was completed stays in the history, since another restore could bring its results back.
  if (!hasFinished(job)) await swap.record.transition(session, 'beginAbort');
  else await swap.record.transition(session, 'abortRestored', { ...job.result, finished: 1, undone: 1 });
  const moved = tables
    .filter((table) => !sameTable(table, job.table))
    .map(({ schema, name }) => ({ schema, name }));
  if (moved.length > 0)
    await ledger.jobs.saveSpec(session, { ...job, spec: { ...job.spec, foundOn: moved } });
}

/** Returns what has to stay, each as a sentence. */
async function restoreTable(
  session: Session,
  { context }: Swap,
  job: SwapJob,
  table: Table,
): Promise<string[]> {
  const { dialect } = context.db;
  const { alters } = dialect.swapping;
  const shadow = findColumn(dialect, table, namesOfSwap(job).shadow);
  const users = shadow ? await alters.dropShadow(session, table, shadow) : [];
  const left =
    users.length > 0
      ? [`${table.name}.${shadow?.name} stays, because of ${users.join(', ')}. Drop it when nothing uses it.`]
      : [];
  const { mediaTypeInto } = job.spec;
  if (mediaTypeInto !== undefined && findColumn(dialect, table, mediaTypeInto))
    left.push(
      `${table.name}.${mediaTypeInto} stays, with the media types so far. Drop it if nothing uses it.`,
    );
  if (job.state === 'aborted' || !mayBeLoosened(dialect, job)) return left;
  const column = findColumn(dialect, table, job.spec.columns[0]);
  const loose = `swap complete may have made ${table.name}.${job.spec.columns[0]} nullable, and NOT NULL is not restored`;
  if (!column) return [...left, `${loose}: there is no column of that name now.`];
  return alters.setNullable(session, table, column, false).then(
    () => left,
    (error: unknown) =>
      isAboutRow(error) ? [...left, `${loose}: it holds NULL now.`] : Promise.reject(error),
  );
}

async function abort(swap: Swap): Promise<string[]> {
  const { context, record } = swap;
  const { capture, twins } = context.db.dialect.swapping;
  const step = <T>(work: (session: Session, job: SwapJob) => Promise<T>): Promise<T> =>
    context.persist(() => exclusively(swap, work));

  await step((session, job) => markAborting(session, swap, job));
  await step(async (session, job) => {
    // A unique twin goes before the triggers that keep it from failing the application's writes.
    for (const table of await tablesOf(session, swap, job))
      await twins.prune(session, table, namesOfSwap(job), []);
    await capture.stop(session, job.table.schema, namesOfSwap(job));
  });
  return step(async (session, job) => {
    const tables = await tablesOf(session, swap, job);
    const left = [];
    for (const table of tables) left.push(...(await restoreTable(session, swap, job, table)));
    if (tables.length === 0) left.push(`There is no table ${job.table.name} now.`);
    left.push(...(await strayShadows(session, swap, job, tables)));
    await record.transition(session, 'finishAbort');
    return left;
  });
}

/** Removes a swap's triggers, log, shadow column and indexes; also those that a restore has brought back since an abort. */
export async function abortSwap(knex: KnexInstance, options: SwapAbortOptions): Promise<SwapResult> {
  const settings = parseOptions(abortOptions, options);
  return runAbort(await Context.open(knex, settings), settings);
}

export function runAbort(context: Context, settings: { job: number; schema?: string }): Promise<SwapResult> {
  return runJob(context, {
    check: () => findSwap(context, settings, { evenForgotten: true }),
    // Giving a swap up must not depend on a migration.
    leavesLedgerFormat: true,
    begin: async (swap) => swap,
    describe: (swap) => `removing the shadow of ${placeOf(swap)}`,
    run: abort,
    closing: () => undefined,
    finish: async (swap, left) => ({ ...(await swapResult(swap, 'done')), left }),
    endedEarly: (status, { checked }) => swapEndedEarly(status, checked, settings.job),
  });
}
