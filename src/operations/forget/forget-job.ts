import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import { Context } from '../../jobs/context.js';
import { hasEnded, stands, type Job, type JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { totalOf } from '../../ledger/ranges.js';
import { namesOfSwap } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';
import { plural } from '../../plural.js';

export const forgetOptions = optionsOf('job', 'schema', 'onNotice', 'force', 'purge');
export type ForgetOptions = z.input<typeof forgetOptions>;

export interface ForgetResult {
  job: string;
  status: 'forgotten';
  table: string;
  droppedColumn?: string;
  /** The ledger goes on knowing what the job converted, so that it is not converted twice. */
  remembered: boolean;
}

/** Why the job is not to be forgotten, and what `--force` would do. */
async function whatWouldBeLost(session: Session, ledger: Ledger, job: Job): Promise<string | undefined> {
  if (job.kind === 'swap' && job.result?.rejected)
    return `the old column may hold the only copy of ${plural(job.result.rejected, 'rejected value')}. --force would drop that copy for good`;
  if (job.kind !== 'convert') return undefined;
  if (!job.spec.into && !hasEnded(job) && totalOf(await ledger.ranges.list(session, job.id)).converted)
    return 'it is unfinished. Finish it or undo it. --force would leave the column partly converted, with no way to undo that';
  const { kept, nulled } = await ledger.undo.countValues(session, job.id);
  const [count, fate] = job.spec.into
    ? [kept, `took out of ${job.spec.into.join(', ')}`]
    : [nulled, 'set to NULL'];
  return count > 0
    ? `its records hold the only copy of ${plural(count, 'value')} that it ${fate}, which undo puts back. --force would drop that copy for good`
    : undefined;
}

function isToRemember(job: Job): boolean {
  if (job.kind === 'swap') return stands(job);
  if (job.kind === 'import') return Boolean(job.spec.flags.encode);
  // Of an `into` job that is given up, the next one must know that it filled part of the target.
  return job.kind === 'convert' && !(job.spec.into && hasEnded(job));
}

function dropOldColumn(context: Context, job: JobOf<'swap'>): Promise<string | undefined> {
  const { dialect } = context.db;
  return context.write(async (session) => {
    const table = await dialect.catalog.describe(session, job.table.name, job.table.schema);
    const old = table && findColumn(dialect, table, namesOfSwap(job).old);
    if (table && old) await dialect.ddl.dropColumn(session, table, old);
    return old?.name;
  });
}

/**
 * Drops a job's originals, rejects and checkpoints, and a finished swap's old column. It can then no longer be undone.
 * What keeps its cells from being converted twice stays, unless it is purged.
 */
export async function forgetJob(knex: KnexInstance, options: ForgetOptions): Promise<ForgetResult> {
  const { job: id, schema, force, purge } = parseOptions(forgetOptions, options);
  const context = await Context.forLedger(knex, options);
  const { ledger, job } = await context.findJob(id, schema, { evenForgotten: purge, toWrite: true });
  if (job.kind === 'swap' && !hasEnded(job))
    throw new ColcodecError(
      'JOB_CONFLICT',
      `Job ${id} is a swap under way. Use swap complete or swap abort first.`,
    );
  const check = async (session: Session, now: Job): Promise<void> => {
    const loss = force ? undefined : await whatWouldBeLost(session, ledger, now);
    if (loss)
      throw new ColcodecError(
        'JOB_CONFLICT',
        `Job ${id} on ${job.table.name} is not forgotten, because ${loss}.`,
      );
  };
  await context.read((session) => check(session, job));
  await context.persist(() => ledger.create());

  const droppedColumn =
    job.kind === 'swap' && job.state === 'done' ? await dropOldColumn(context, job) : undefined;
  const remembered = !purge && isToRemember(job);
  await context.persist(() =>
    ledger.exclusive(async (session) => {
      // This waits for any batch in flight, which may be about to keep a value.
      await ledger.ranges.holdAll(session, id);
      const now = await ledger.jobs.get(session, id);
      if (!now) return;
      await check(session, now);
      await (remembered ? ledger.forget(session, now) : ledger.drop(session, id));
    }),
  );
  return { job: String(id), status: 'forgotten', table: job.table.name, droppedColumn, remembered };
}
