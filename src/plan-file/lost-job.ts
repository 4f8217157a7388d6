/** What `down` may do for an entry that has no job of this plan. Knex says that the plan was applied, and the table must bear that out. */
import { jobConflict } from '../errors.js';
import { testsColumn } from '../history/look-up/filter.js';
import { isInForce, pipelineOf, sameJson, standingOn } from '../history/rules/relations.js';
import { FORM_ROWS, sampleValues, unconvertedShare, valuesIn } from '../history/sampling/values.js';
import type { ColumnJob } from '../ledger/jobs.js';
import { foldColumn } from '../plan/checks/columns.js';
import { planReading } from '../plan/conversion.js';
import { Pipeline } from '../values/pipeline.js';
import { cellOptions } from './requests.js';
import { type OpenPlan, type Task, nameOfTask } from './tasks.js';

/** Ends the plan's name in a job that converts back without the job that it undoes. */
const DOWN = ' (down)';

export const asLostPlan = (plan: OpenPlan): OpenPlan => ({ ...plan, name: plan.name + DOWN });

function jobsOnColumn({ context }: OpenPlan, { history, entry }: Task): ColumnJob[] {
  const fold = (name: string): string => foldColumn(context.db.dialect, name);
  const names = history
    .flatMap(({ spec }) => spec.into ?? spec.columns)
    .filter((name) => fold(name) === fold(entry.into ?? entry.column));
  return standingOn(history, names);
}

/** The job with which an earlier `down` began to convert the column back. */
export function begunWithoutJob(plan: OpenPlan, task: Task): ColumnJob | undefined {
  const back = Pipeline.of(Pipeline.of(task.recipe).inverted(undefined));
  return jobsOnColumn(plan, task).find(
    (job) =>
      job.spec.plan === asLostPlan(plan).name &&
      job.spec.where === task.entry.where?.trim() &&
      sameJson(pipelineOf(job).layers, back.layers),
  );
}

async function looksUnconverted({ context }: OpenPlan, task: Task): Promise<boolean> {
  const { table, schema, column, where, key } = cellOptions(task);
  const back = Pipeline.of(task.recipe).inverted(undefined);
  return context.read(async (session) => {
    const plan = await planReading(context.db, session, back, { table, schema, column, where, key });
    const values = valuesIn(await sampleValues(session, plan, FORM_ROWS), 0);
    const forward = { spec: { ...plan.spec, recipe: task.recipe } };
    return unconvertedShare(forward, plan.pairs[0].source, values) > 0.5;
  });
}

const hasPlansJob = ({ name }: OpenPlan, { jobs }: Task): boolean =>
  jobs.some(({ spec }) => spec.plan === name);

/** Whether the task's pattern has come to match its table after `up` had converted others. */
export const cameLater = (plan: OpenPlan, { entry }: Task): boolean =>
  plan.tasks.some((other) => other.entry === entry && hasPlansJob(plan, other));

/** For a table that no job has converted, and that the application may have filled in either form. */
export async function isInOldForm(plan: OpenPlan, task: Task): Promise<boolean> {
  const { entry } = task;
  if (entry.into !== undefined) return false;
  return (
    (entry.where !== undefined && testsColumn(entry.where, entry.column)) || looksUnconverted(plan, task)
  );
}

/** Refuses unless the ledger has lost the job, or the table came later. Otherwise the entry has been added or changed since `up` ran. */
export async function checkJobIsLost(plan: OpenPlan, task: Task): Promise<void> {
  const { entry, history } = task;
  const refusal = (why: string): Error =>
    jobConflict(
      `The ledger has no job for ${nameOfTask(task)}, and ${why}. If the entry was added or changed after the migration ran, ` +
        'roll back with the plan as it was then. If the job was purged, convert the column back with colcodec encode, decode or recode, and take the entry out.',
    );
  const other = jobsOnColumn(plan, task).find(
    (job) => isInForce(job, history) && !job.spec.plan?.endsWith(DOWN),
  );
  if (other) throw refusal(`job ${other.id} converted the column in another way`);
  // The caller has judged such a table's values, by `isInOldForm`.
  if (cameLater(plan, task)) return;
  if (plan.tasks.some((each) => hasPlansJob(plan, each)))
    throw refusal("it has those of the plan's other entries");
  if (entry.into !== undefined) return;
  if (entry.where !== undefined && testsColumn(entry.where, entry.column))
    throw refusal('its where tests the column itself, so nothing tells which rows were converted');
  if (await looksUnconverted(plan, task)) throw refusal('most of its first values are not in the new form');
}
