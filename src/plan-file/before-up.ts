/** What a migration needs beyond `apply`: that `down` could take it back, and that it leaves no value in the old form. */
import { jobConflict } from '../errors.js';
import { nextCommand, jobCommand } from '../history/commands.js';
import { reverterOf } from '../history/rules/relations.js';
import { checkEach } from '../jobs/tables.js';
import type { ColumnJob } from '../ledger/jobs.js';
import { surveyTarget } from '../operations/undo/survey-target.js';
import { describePlace } from '../place.js';
import { planReading } from '../plan/conversion.js';
import { plural } from '../plural.js';
import type { CheckedTask } from './check.js';
import { auditSince } from './evidence.js';
import { cellOptions } from './requests.js';
import { type OpenPlan, type Task, anotherPlans, nameOfTask } from './tasks.js';
import { fillersOf } from './ways-back.js';

/** To fill the target again is safe only while the application has not written to it. */
async function howToCatchUp({ context }: OpenPlan, task: Task, job: ColumnJob): Promise<string> {
  const { ledger, recipe, entry } = task;
  const columns = { ...cellOptions(task), type: undefined, mediaTypeInto: undefined };
  const reading = await context.read((session) => planReading(context.db, session, recipe, columns));
  const survey = await surveyTarget({ context, ledger, jobs: fillersOf(task, job) }, reading, []);
  const written = survey.stuck ?? survey.emptied ?? survey.written;
  if (!written) return `bring ${entry.into} up to date with: ${nextCommand(job, { overwrite: true })}`;
  return (
    `make ${entry.column} and ${entry.into} agree row by row. No command can, since ${entry.into} has been written too, such as at ${describePlace({ key: written.example.key })}. ` +
    `This lists the rows: ${jobCommand('verify', job)}`
  );
}

async function checkTask(plan: OpenPlan, { task, known: job }: CheckedTask): Promise<void> {
  if (!job) return;
  const owner = job.spec.plan ?? plan.name;
  if (owner !== plan.name) throw anotherPlans(task, job);
  // A swap's triggers have kept up with the application. To forget a job is to accept what the table holds.
  if (job.kind === 'swap' || job.state !== 'done' || reverterOf(job, task.history)) return;
  const { written, unconverted } = await auditSince(plan, task, job);
  const count = written + unconverted;
  if (count === 0) return;
  const mend = job.spec.into
    ? await howToCatchUp(plan, task, job)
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
