/** What follows the exchange, while writes go on: the indexes' names, NOT NULL, and the job's end. */
import { isAboutRow } from '../../db/failure.js';
import { ColcodecError } from '../../errors.js';
import { isExchanged } from './checks.js';
import { structuralStep, type Swap } from './steps.js';

export async function tidyUp(swap: Swap): Promise<void> {
  const { context, record } = swap;
  const { alters, capture, twins } = context.db.dialect.swapping;
  await structuralStep(swap, async (session, { names, target }, job) => {
    if (!isExchanged(context.db.dialect, job, target.table))
      throw new ColcodecError(
        'JOB_CHANGED',
        `The exchange of job ${job.id} is not in ${job.table.name} any more. Run this again.`,
      );
    await capture.stop(session, job.table.schema, names);
    await record.transition(session, 'exchange', { rejected: await record.rejects.count(session) });
  });
  await structuralStep(swap, async (session, parts, job) => {
    await twins.rename(session, parts, job.spec.exchanging ?? {});
    await alters.tighten(session, parts).catch((error: unknown) => {
      if (!isAboutRow(error)) throw error;
      throw new ColcodecError(
        'DATABASE',
        `The names are exchanged, but ${parts.column.name} now holds NULL. Give those rows a value, and run this again.`,
      );
    });
    await record.transition(session, 'finishSwap');
  });
}
