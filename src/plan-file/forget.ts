import type { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { Context } from '../jobs/context.js';
import type { ColumnJob } from '../ledger/jobs.js';
import { type ForgetManyResult, forgetMany } from '../operations/forget/forget-all.js';
import { FORGET_OPTIONS, type JobInLedger } from '../operations/forget/forget-job.js';
import { optionsOf, parseOptions } from '../plan/options/parse.js';
import { planShape } from './schema.js';
import { openPlan } from './tasks.js';

export const forgetPlanOptions = optionsOf(...FORGET_OPTIONS).extend(planShape);
export type ForgetPlanOptions = z.input<typeof forgetPlanOptions>;

/** Forgets all of a plan's jobs, or none. */
export async function forgetPlan(knex: KnexInstance, options: ForgetPlanOptions): Promise<ForgetManyResult> {
  const settings = parseOptions(forgetPlanOptions, options);
  const { context, name, tasks } = await openPlan(await Context.forLedger(knex, settings), settings);
  const all = new Map<ColumnJob, JobInLedger>();
  for (const { ledger, jobs, history } of tasks) {
    const own = jobs.filter(({ spec }) => spec.plan === name).reverse();
    const reverters = history.filter(({ spec }) => own.some(({ id }) => id === spec.reverts));
    for (const job of [...own, ...reverters]) all.set(job, { ledger, job });
  }
  return forgetMany(context, [...all.values()], settings);
}
