import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { Session } from '../../db/session.js';
import { jobConflict } from '../../errors.js';
import { untilUnbroken } from '../../jobs/closing.js';
import { Context } from '../../jobs/context.js';
import { JobRecord } from '../../jobs/record.js';
import { figuresOf } from '../../ledger/counts.js';
import { hasFinished, type Job, stands } from '../../ledger/jobs.js';
import { optionsOf, parseOptions } from '../../plan/options/parse.js';
import { kindOf } from '../kinds.js';

export const forgetOptions = optionsOf('job', 'schema', 'onNotice', 'signal', 'force', 'purge');
export type ForgetOptions = z.input<typeof forgetOptions>;

export interface ForgetResult {
  job: string;
  status: 'forgotten';
  table: string;
  droppedColumn?: string;
  /** The ledger goes on knowing what the job converted, so that it is not converted twice. */
  remembered: boolean;
}

/**
 * Drops a job's originals, rejects and checkpoints, and a finished swap's old column. It can then no longer be undone.
 * What keeps its cells from being converted twice stays, unless it is purged.
 */
export async function forgetJob(knex: KnexInstance, options: ForgetOptions): Promise<ForgetResult> {
  const { job: id, schema, force, purge } = parseOptions(forgetOptions, options);
  const context = await Context.forLedger(knex, options);
  const { ledger, job } = await context.findJob(id, schema, { evenForgotten: purge, toWrite: true });
  const kind = kindOf(job);
  kind.checkForgettable?.(job);
  const check = async (session: Session, now: Job): Promise<void> => {
    const loss = force ? undefined : await kind.lossIfForgotten?.(now, ledger, session);
    if (loss) throw jobConflict(`Job ${id} on ${job.table.name} is not forgotten, because ${loss}.`);
  };
  await context.read((session) => check(session, job));
  const remembered = !purge && (kind.isRemembered?.(job) ?? false);
  let droppedColumn: string | undefined;
  await untilUnbroken(context, async () => {
    await context.persist(() => ledger.create());

    droppedColumn = (await kind.dropLeftColumn?.(job, context, ledger, force)) ?? droppedColumn;
    await context.exclusive(ledger, async (session) => {
      // This waits for any batch in flight, which may be about to keep a value.
      await ledger.ranges.holdAll(session, id);
      const now = await ledger.jobs.get(session, id);
      if (!now || (now.state === 'forgotten' && remembered)) return;
      await check(session, now);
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
