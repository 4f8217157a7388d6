import type { Knex } from 'knex';
import { z } from 'zod';
import { Reader } from '../../db/reader.js';
import { orEarlyEnd } from '../../engine/control.js';
import { runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { storedCheckpoints } from '../../engine/checkpoints.js';
import { ColcodecError } from '../../errors.js';
import type { Job, JobOf } from '../../ledger/jobs.js';
import { findColumn } from '../../plan/checks/columns.js';
import { matchHistory, unfinishedConflict } from '../../plan/checks/history.js';
import { conversionShape, direction, name, parseOptions } from '../../plan/options.js';
import { makeRecipe } from '../../plan/recipe.js';
import { alterNotices, checkDependents, planBackfill, planSwap } from '../../plan/swap.js';
import { Context } from '../../engine/context.js';
import { convertStep } from '../../cells/convert-step.js';
import { bareResult, catchUp, structuralStep, swapResult, type Swap, type SwapResult } from './shared.js';

const startOptions = z.strictObject({
  ...conversionShape,
  column: name,
  direction,
  dryRun: z.boolean().default(false),
  again: z.boolean().default(false),
  allowSideEffects: z.boolean().default(false),
});
export type SwapStartOptions = z.input<typeof startOptions>;

/** The shadow column, then the triggers, and only then the key ranges: any later row is in the log. */
async function prepare(swap: Swap): Promise<void> {
  const { context, ledger, job } = swap;
  const { dialect } = context.db;
  await context.persist(() =>
    structuralStep(swap, async (session, parts, state) => {
      if (state !== 'preparing') return;
      if (!findColumn(dialect, parts.target.table, parts.shadow.name))
        await dialect.swapping.addShadow(session, parts);
      await dialect.swapping.startCapture(session, parts);
    }),
  );
  const { plan } = await context.read((session) => planBackfill(context.db, session, job));
  const ranges = await splitKeys(plan.db, new Reader(dialect, plan.source), context.control);
  await context.persist(() =>
    structuralStep(swap, async (session, _, state) => {
      if (state !== 'preparing') return;
      await ledger.ranges.add(session, job.id, ranges);
      await ledger.jobs.move(session, job.id, 'preparing', 'running');
    }),
  );
}

async function backfill(swap: Swap): Promise<SwapResult['status']> {
  const { context, ledger, job } = swap;
  if (job.state === 'preparing') await prepare(swap);
  const { plan, parts } = await context.read((session) => planBackfill(context.db, session, job));
  const records = { ledger, job: job.id };
  const checkpoints = storedCheckpoints(
    ledger,
    plan.db,
    job.id,
    'run',
    await context.read((session) => ledger.ranges.list(session, job.id)),
  );
  const { status } = await runBatches(context.control, {
    checkpoints,
    step: convertStep(plan, records, 'null'),
    table: job.table.name,
  });
  if (status !== 'done') return status;
  await context.write((session) => ledger.jobs.move(session, job.id, 'running', 'ready'));
  return (await catchUp(swap, { plan, records, fallback: 'null' }, parts)).status;
}

/** Adds a shadow column and triggers, backfills it and catches up. Running it again resumes, or catches up further. */
export async function startSwap(knex: Knex, options: SwapStartOptions): Promise<SwapResult> {
  const settings = parseOptions(startOptions, options);
  const recipe = makeRecipe(settings.direction, settings);
  const context = await Context.open(knex, settings);
  const { db } = context;
  const { currentSchema } = db.dialect.server;
  let swap: Swap | undefined;

  const status = await orEarlyEnd(async () => {
    const plan = await context.read((session) =>
      planSwap(db, session, recipe, { ...settings, column: [settings.column] }),
    );
    const [{ source: column }] = plan.pairs;
    const ledger = await context.findLedger(plan.table.schema);
    const find = (jobs: Job[]): JobOf<'swap'> | undefined =>
      matchHistory(jobs, { kind: 'swap', spec: plan.spec, again: settings.again, currentSchema }) as
        JobOf<'swap'> | undefined;
    let job = find(await context.jobsOn(ledger, plan.table));
    if (job?.state === 'exchanged') throw unfinishedConflict(job, currentSchema);
    if (!job) {
      await context.read(async (session) => {
        await checkDependents(db, session, plan.source, recipe, column);
        const obstacle = await db.dialect.swapping.obstacle(session, plan.source);
        if (obstacle)
          throw new ColcodecError(
            'UNSUPPORTED',
            `Changes to ${plan.table.name} cannot be followed: ${obstacle}.`,
          );
      });
      for (const notice of alterNotices(plan)) settings.onNotice?.(notice);
      if (settings.dryRun) return 'done';
      await context.persist(() => ledger.create());
      const fresh = {
        kind: 'swap',
        table: plan.table,
        state: 'preparing',
        spec: { ...plan.spec, nullable: column.nullable },
      } as const;
      job = await context.persist(() =>
        ledger.exclusive(
          async (session) =>
            find(await ledger.jobs.onTable(session, plan.table)) ?? ledger.jobs.add(session, fresh),
        ),
      );
    }
    const begun = (swap = { context, ledger, job });
    if (job.state === 'done' || settings.dryRun) return 'done';
    return context.underJob(job.id, `filling a shadow of ${plan.table.name}.${column.name}`, () =>
      backfill(begun),
    );
  });
  return swap ? swapResult(swap, status) : bareResult(status);
}
