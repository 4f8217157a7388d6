import type { Knex } from 'knex';
import { z } from 'zod';
import { orEarlyEnd } from '../../engine/control.js';
import { ColcodecError } from '../../errors.js';
import { findColumn } from '../../plan/checks/columns.js';
import { jobId, name, parseOptions, runShape } from '../../plan/options.js';
import { swapNames } from '../../plan/swap.js';
import { Context } from '../../engine/context.js';
import { withSwap, isExchanged, structuralStep, swapResult, type Swap, type SwapResult } from './shared.js';

const abortOptions = z.strictObject({ ...runShape, job: jobId, schema: name.optional() });
export type SwapAbortOptions = z.input<typeof abortOptions>;

async function abort(swap: Swap): Promise<'done'> {
  const { context, ledger, job } = swap;
  const { dialect } = context.db;
  const step = (work: Parameters<typeof structuralStep<void>>[1]): Promise<void> =>
    context.persist(() => structuralStep(swap, work));

  // The state commits first: a swap that has lost a trigger must never be completed.
  await step(async (session, parts, state) => {
    if (state === 'done' || isExchanged(swap, parts)) {
      throw new ColcodecError(
        'JOB_CONFLICT',
        `Job ${job.id} has exchanged the columns, and writes since went to the new one. Complete it, then swap in the other direction.`,
      );
    }
    await ledger.ranges.drop(session, job.id);
    await ledger.rejects.drop(session, job.id);
    if (state && state !== 'aborted') await ledger.jobs.move(session, job.id, state, 'aborting');
  });
  await step(async (session, parts) => {
    await dialect.swapping.stopCapture(session, job.table.schema, parts.log);
    const shadow = findColumn(dialect, parts.target.table, parts.shadow.name);
    if (shadow) await dialect.ddl.dropColumn(session, parts.target.table, shadow);
    await dialect.swapping.tighten(session, parts);
    await ledger.jobs.move(session, job.id, 'aborting', 'aborted');
  });
  return 'done';
}

/** Removes a swap's triggers, log and shadow column. */
export async function abortSwap(knex: Knex, options: SwapAbortOptions): Promise<SwapResult> {
  const settings = parseOptions(abortOptions, options);
  const context = await Context.open(knex, settings);
  return withSwap(context, settings, async (swap) => {
    const { ledger, job } = swap;
    if (job.state === 'aborted') return swapResult(swap, 'done');
    const table = await context.read((session) =>
      context.db.dialect.catalog.describe(session, job.table.name, job.table.schema),
    );
    if (!table) {
      // The table was dropped, which leaves the log.
      await context.write(async (session) => {
        await context.db.dialect.swapping.stopCapture(session, job.table.schema, swapNames(job.id).log);
        await ledger.jobs.move(session, job.id, job.state, 'aborted');
      });
      return swapResult(swap, 'done');
    }
    const message = `removing the shadow of ${table.name}.${job.spec.columns[0]}`;
    return swapResult(swap, await context.underJob(job.id, message, () => orEarlyEnd(() => abort(swap))));
  });
}
