import type { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { reverterOf } from '../history/rules/relations.js';
import { Context } from '../jobs/context.js';
import { type JobStatus, describeJob } from '../operations/status/list-jobs.js';
import { optionsOf, parseOptions } from '../plan/options/parse.js';
import { planShape } from './schema.js';
import { type EntryPlace, openPlan, currentJobOf, dueTasks, entryPlace } from './tasks.js';

export const planStatusOptions = optionsOf('schema', 'onNotice', 'signal').extend(planShape);
export type PlanStatusOptions = z.input<typeof planStatusOptions>;

export interface PlanStatus {
  name?: string;
  status: 'done';
  /** For each entry, its newest job; or the job that is turning that one back, or has done so. */
  jobs: JobStatus[];
  /** The entries that have no job, or whose job has been undone. */
  notApplied: EntryPlace[];
}

/** How far each of a plan's entries has got, by the ledger. */
export async function planStatus(knex: KnexInstance, options: PlanStatusOptions): Promise<PlanStatus> {
  const settings = parseOptions(planStatusOptions, options);
  const plan = await openPlan(await Context.forLedger(knex, settings), settings);
  const jobs = await plan.context.read(async (session) => {
    const all = [];
    for (const task of plan.tasks) {
      const job = currentJobOf(task) ?? task.jobs.at(0);
      if (job) all.push(await describeJob(session, task.ledger, reverterOf(job, task.history) ?? job));
    }
    return all;
  });
  const notApplied = dueTasks(plan).filter((task) => !currentJobOf(task));
  return { name: settings.name, status: 'done', jobs, notApplied: notApplied.map(entryPlace) };
}
