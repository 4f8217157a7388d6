import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { TableName } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { afterWrites, jobConflict } from '../../errors.js';
import { untilUnbroken } from '../../jobs/closing.js';
import { Context } from '../../jobs/context.js';
import { JobRecord } from '../../jobs/record.js';
import { figuresOf } from '../../ledger/counts.js';
import { columnJobs, hasFinished, type Job, stands } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';
import { kindOf } from '../kinds.js';
import { type TableSpace, checkMayRebuild, spaceOf } from './space.js';

export const FORGET_OPTIONS = ['schema', 'onNotice', 'signal', 'force', 'purge', 'reclaim'] as const;

export const forgetOptions = optionsOf('job', ...FORGET_OPTIONS);
export type ForgetOptions = z.input<typeof forgetOptions>;
export type ForgetSettings = Record<'force' | 'purge' | 'reclaim', boolean>;

export interface ForgottenJob {
  job: string;
  status: 'forgotten';
  table: string;
  droppedColumn?: string;
  /** The ledger goes on knowing what the job converted, so that it is not converted twice. */
  remembered: boolean;
}

export interface ForgetResult extends ForgottenJob {
  space: TableSpace[];
}

export interface JobInLedger {
  ledger: Ledger;
  job: Job;
}

async function checkNoLoss(session: Session, { ledger, job }: JobInLedger): Promise<void> {
  const loss = job.state !== 'forgotten' && (await kindOf(job).lossIfForgotten?.(job, ledger, session));
  if (loss) throw jobConflict(`Job ${job.id} on ${job.table.name} is not forgotten, because ${loss}.`);
}

export async function checkForget(
  context: Context,
  found: JobInLedger,
  { force }: { force: boolean },
): Promise<void> {
  const { ledger, job } = found;
  kindOf(job).checkForgettable?.(job);
  if (force) return;
  await context.read((session) => checkNoLoss(session, found));
  await kindOf(job).checkLeftColumn?.(job, context, ledger);
}

/** For a job that has passed `checkForget`. */
export async function forgetChecked(
  context: Context,
  { ledger, job }: JobInLedger,
  { force, purge }: Omit<ForgetSettings, 'reclaim'>,
): Promise<ForgottenJob> {
  const { id } = job;
  const kind = kindOf(job);
  const remembered = !purge && (kind.isRemembered?.(job) ?? false);
  let droppedColumn: string | undefined;
  await untilUnbroken(context, async () => {
    await context.persist(() => ledger.create());

    droppedColumn = (await kind.dropLeftColumn?.(job, context)) ?? droppedColumn;
    await context.exclusive(ledger, async (session) => {
      // This waits for any batch in flight, which may be about to keep a value.
      await ledger.ranges.holdAll(session, id);
      const now = await ledger.jobs.get(session, id);
      if (!now || (now.state === 'forgotten' && remembered)) return;
      if (!force) await checkNoLoss(session, { ledger, job: now });
      const counts = figuresOf(
        await new JobRecord(ledger, id).counts(session),
        'converted',
        'rejected',
        'skipped',
        'unchanged',
      );
      const result = { ...counts, finished: Number(hasFinished(now)), undone: Number(!stands(now)) };
      await (remembered
        ? new JobRecord(ledger, id).transition(session, 'forget', result)
        : ledger.drop(session, id));
    });
  });
  return { job: String(id), status: 'forgotten', table: job.table.name, droppedColumn, remembered };
}

export const tablesOf = (all: JobInLedger[]): TableName[] =>
  columnJobs(all.map(({ job }) => job)).map(({ table }) => table);

/** Of the tables that these jobs have converted, and of their ledgers. */
export function spaceAfter(context: Context, all: JobInLedger[], reclaim: boolean): Promise<TableSpace[]> {
  const tables = tablesOf(all);
  const ledgers = [...new Set(all.map(({ ledger }) => ledger))];
  return spaceOf(context, { tables, ifWorthIt: ledgers.flatMap(({ largeTables }) => largeTables) }, reclaim);
}

/**
 * Drops a job's originals, rejects and checkpoints, and a finished swap's old column. It can then no longer be undone.
 * What keeps its cells from being converted twice stays, unless it is purged.
 */
export async function forgetJob(knex: KnexInstance, options: ForgetOptions): Promise<ForgetResult> {
  const settings = parseOptions(forgetOptions, options);
  const { job: id, schema, purge, reclaim } = settings;
  const context = await Context.forLedger(knex, options);
  const found = await context.findJob(id, schema, { evenForgotten: purge || reclaim, toWrite: true });
  await checkForget(context, found, settings);
  if (reclaim) await checkMayRebuild(context, tablesOf([found]));
  const forgotten = await forgetChecked(context, found, settings);
  return { ...forgotten, space: await afterWrites(spaceAfter(context, [found], reclaim)) };
}
