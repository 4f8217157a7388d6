/** What a migration needs beyond `apply`: that `down` could take it back, and that it leaves no value in the old form. */
import { jobConflict } from '../errors.js';
import { nextCommand, jobCommand } from '../history/commands.js';
import { reverterOf } from '../history/rules/relations.js';
import { checkEach } from '../jobs/tables.js';
import { plural } from '../plural.js';
import type { CheckedTask } from './check.js';
import { writtenSince } from './evidence.js';
import { type OpenPlan, anotherPlans, nameOfTask } from './tasks.js';

async function checkTask(plan: OpenPlan, { task, known: job }: CheckedTask): Promise<void> {
  if (!job) return;
  const owner = job.spec.plan ?? plan.name;
  if (owner !== plan.name) throw anotherPlans(task, job);
  // A swap's triggers have kept up with the application. To forget a job is to accept what the table holds.
  if (job.kind === 'swap' || job.state !== 'done' || reverterOf(job, task.history)) return;
  const count = await writtenSince(plan, task, job);
  if (count === 0) return;
  const mend = job.spec.into
    ? `bring ${job.spec.into[0]} up to date with: ${nextCommand(job, { overwrite: true })}`
    : `run this, and the migration again: ${jobCommand('undo', job)}`;
  throw jobConflict(
    `${plural(count, 'value')} of ${nameOfTask(task)} came after job ${job.id} had passed, so the migration would leave them as they are. ` +
      `If they are in the new form already, accept them with \`${jobCommand('forget', job)}\`. If not, stop the writers, and ${mend}`,
  );
}

export const checkBeforeUp = (plan: OpenPlan, all: CheckedTask[]): Promise<void> =>
  checkEach(
    all,
    (each) => checkTask(plan, each),
    ({ task }) => nameOfTask(task),
  );
