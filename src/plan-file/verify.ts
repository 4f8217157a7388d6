import type { z } from 'zod';
import type { KnexInstance } from '../db/knex-instance.js';
import { type EarlyEnd, orEarlyEnd } from '../engine/control.js';
import { usage } from '../errors.js';
import { reverterOf } from '../history/rules/relations.js';
import type { Context } from '../jobs/context.js';
import { type Counts, figuresOf } from '../ledger/counts.js';
import type { ColumnJob } from '../ledger/jobs.js';
import { swapOf } from '../operations/swap/steps.js';
import { verifyShadow } from '../operations/swap/verify-shadow.js';
import { auditJob } from '../operations/verify/verify-job.js';
import { optionsOf, RUN_OPTIONS, parseOptions } from '../plan/options/parse.js';
import { totalsOf, PlanRun } from './run.js';
import { planShape } from './schema.js';
import { type EntryPlace, type Task, nameOfTask, dueTasks, currentJobOf, entryPlace } from './tasks.js';

export const verifyPlanOptions = optionsOf(...RUN_OPTIONS, 'schema', 'oracle').extend(planShape);
export type VerifyPlanOptions = z.input<typeof verifyPlanOptions>;

const FIGURES = ['checked', 'mismatches', 'rejected'] as const;
type Figures = Record<(typeof FIGURES)[number], number>;

interface VerifiedEntry extends EntryPlace, Figures {
  job: string | null;
  /** Why it was not checked. */
  unverified?: 'not applied' | 'unfinished' | 'forgotten';
}

export interface VerifyPlanResult extends Figures {
  name?: string;
  status: 'done' | EarlyEnd;
  /** The entries that could not be checked. */
  unverified: number;
  entries: VerifiedEntry[];
}

function whyUnverified(job: ColumnJob | undefined, { history }: Task): VerifiedEntry['unverified'] {
  if (!job || job.state === 'forgotten') return job ? 'forgotten' : 'not applied';
  return ['done', 'ready'].includes(job.state) && !job.spec.emptying && !reverterOf(job, history)
    ? undefined
    : 'unfinished';
}

/** Checks every cell of each of a plan's entries, as `verifyJob` does. A swap that is ready is held against its shadow. */
export async function verifyPlan(knex: KnexInstance, options: VerifyPlanOptions): Promise<VerifyPlanResult> {
  const settings = parseOptions(verifyPlanOptions, options);
  const entries: VerifiedEntry[] = [];
  const resultOf = (status: VerifyPlanResult['status']): VerifyPlanResult => ({
    name: settings.name,
    status,
    ...totalsOf(entries, ...FIGURES),
    unverified: entries.filter(({ unverified }) => unverified).length,
    entries,
  });

  async function verify(
    context: Context,
    task: Task,
    job: ColumnJob,
  ): Promise<{ status: string; counts: Counts<keyof Figures> }> {
    if (job.kind === 'swap' && job.state === 'ready') {
      if (settings.oracle === 'server')
        throw usage(`Job ${job.id} is a swap under way. Leave out --oracle server.`);
      return verifyShadow(swapOf(context, task.ledger, job));
    }
    const named = { job: job.id, schema: job.table.schema };
    const result = await auditJob(context, { ...named, oracle: settings.oracle, recipe: task.recipe });
    return { status: result.status, counts: result };
  }

  const run = new PlanRun(settings);
  const about = { rowsOf: ({ rows }: Task) => rows, nameOf: nameOfTask, soFar: () => resultOf('stopped') };
  return resultOf(
    await orEarlyEnd(async () => {
      const plan = await run.open(knex, settings);
      return run.each(plan.context, dueTasks(plan), about, async (task) => {
        const job = currentJobOf(task);
        const unverified = whyUnverified(job, task);
        const { status, counts } =
          job && !unverified ? await verify(plan.context, task, job) : { status: 'done', counts: {} };
        entries.push({
          ...entryPlace(task),
          job: job ? String(job.id) : null,
          unverified,
          ...figuresOf(counts, ...FIGURES),
        });
        return { status };
      });
    }),
  );
}
