/**
 * Takes an `into` job back altogether. What the application has since written to the target is converted back into the
 * source. The target is emptied row by row, and dropped if the job made it. A value that has nowhere to go stays.
 */
import { Reader } from '../../db/reading/reader.js';
import { and, sql } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import type { EarlyEnd } from '../../engine/control.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { type Step, pastPage } from '../../engine/step.js';
import { jobConflict, ColcodecError } from '../../errors.js';
import { jobCommand } from '../../history/commands.js';
import { writtenBy } from '../../history/rules/relations.js';
import { untilUnbroken } from '../../jobs/closing.js';
import { JobRecord } from '../../jobs/record.js';
import { findColumn } from '../../plan/checks/columns.js';
import { type PlanRequest, type Plan, planWriting, guardOf } from '../../plan/conversion.js';
import { writeChanges } from '../../rows/update.js';
import { warningAt } from '../../rows/warnings.js';
import type { Recipe } from '../../values/recipe.js';
import { type TargetJobs, openTargetVerdicts, stuck } from './target-verdicts.js';

export interface TargetRequest extends TargetJobs {
  recipe: Recipe;
  /** One column, and its target. */
  columns: PlanRequest;
}

export interface EmptiedTarget {
  status: 'done' | EarlyEnd;
  /** Sources that got a value from their target. */
  restored: number;
  /** Targets that keep their value. */
  rejected: number;
  droppedColumn?: string;
}

const madeTarget = (jobs: TargetRequest['jobs']): boolean =>
  jobs.some((job) => job.spec.added?.includes(writtenBy(job)[0]));

export async function checkTargetRequest({
  context,
  ledger,
  jobs,
  recipe,
  columns,
}: TargetRequest): Promise<Plan> {
  return context.read(async (session) => {
    for (const job of jobs)
      if (job.state !== 'forgotten' && (await ledger.undo.countValues(session, job.id)).kept > 0)
        throw jobConflict(
          `Job ${job.id} took values out of its target, and keeps their only copy. If the application had deleted them from the source, let them go with \`${jobCommand('forget', job, { force: true })}\`. If not, put them back: ${jobCommand('undo', job)}`,
        );
    // No other rows can have been there to fill a column that the job made.
    const isOwnColumn = madeTarget(jobs);
    const plan = await planWriting(context.db, session, recipe, {
      ...columns,
      type: undefined,
      where: isOwnColumn ? undefined : columns.where,
    });
    const { name } = plan.pairs[0].target;
    const index = plan.table.indexes.find((each) => each.columns.length > 1 && each.columns.includes(name));
    if (isOwnColumn && index)
      throw jobConflict(
        `${plan.table.name}.${name} is to be dropped, but it is part of the index ${index.name}. Drop that first.`,
      );
    return plan;
  });
}

/** Carries the application's writes back into the source. With `empties`, it also empties the target. */
async function settleRows(
  request: TargetRequest,
  plan: Plan,
  { empties }: { empties: boolean },
): Promise<LoopResult<'restored' | 'rejected'>> {
  const { context, recipe, columns } = request;
  const { db, destination } = plan;
  const [{ source, target }] = plan.pairs;
  // In a column that is NOT NULL, an empty value stands for none.
  const nothing = target.nullable ? null : Buffer.alloc(0);
  const isFilled = target.nullable
    ? sql`${target.sql} IS NOT NULL`
    : sql`${db.dialect.values.length(target)} > 0`;
  const filter = and(plan.source.filter, isFilled);
  const reader = new Reader(db.dialect, { ...plan.source, filter, lock: true });
  const verdictsFor = await openTargetVerdicts(request, plan, { lock: true });

  const step: Step<'restored' | 'rejected'> = async (batch, range) => {
    const { session } = batch;
    const page = await reader.page(session, range, batch.budget);
    const verdicts = await verdictsFor(session, page.rows);
    const changes = [...verdicts].flatMap(([key, verdict]) =>
      'value' in verdict ? { key, values: [verdict.value] } : [],
    );
    if (changes.length > 0) {
      const toSource = {
        ...columns,
        into: undefined,
        type: undefined,
        mediaTypeInto: undefined,
        asStored: true,
        repeatable: true,
      };
      const sources = (await planWriting(db, session, recipe, toSource)).destination;
      for (const { change, problem } of await writeChanges(batch, sources, changes))
        verdicts.set(change.key, stuck(problem));
    }
    const emptied = [...verdicts].flatMap(([key, { is }]) =>
      is === 'stuck' ? [] : { key, values: [nothing] },
    );
    if (empties && emptied.length > 0)
      for (const { change, problem } of await writeChanges(batch, destination, emptied))
        verdicts.set(change.key, stuck(problem));
    const warnings = [...verdicts].flatMap(([key, verdict]) =>
      verdict.is === 'stuck' ? warningAt(destination, key, source.name, verdict.problem) : [],
    );
    const restored = [...verdicts.values()].filter((verdict) => 'value' in verdict).length;
    return { ...pastPage(page), warnings, counts: { restored, rejected: warnings.length } };
  };
  return runBatches(context.control, {
    checkpoints: memoryCheckpoints(db, 'write', await splitKeys(db, reader, context.control)),
    step,
    table: plan.table.name,
    checkDefinition: guardOf(plan),
  });
}

/** Each row is settled in one transaction, so this is safe to repeat. */
export function emptyTarget(request: TargetRequest): Promise<EmptiedTarget> {
  const { context, ledger, jobs } = request;
  const result: EmptiedTarget = { status: 'done', restored: 0, rejected: 0 };
  const mark = async (emptying: true | undefined): Promise<void> => {
    for (const { id } of jobs)
      await context.exclusive(ledger, async (session) => {
        await ledger.jobs.changeSpec(session, id, { emptying });
        if (!emptying) await new JobRecord(ledger, id).transition(session, 'takeBack', { undone: 1 });
      });
  };
  return untilUnbroken(context, async () => {
    const plan = await checkTargetRequest(request);
    const [{ target, current }] = plan.pairs;
    /** Returns whether every row is settled. */
    async function settle(how: { empties: boolean }): Promise<boolean> {
      if (current === undefined) return true;
      const { status, counts } = await settleRows(request, plan, how);
      Object.assign(result, {
        status,
        restored: result.restored + (counts.restored ?? 0),
        rejected: counts.rejected ?? 0,
      });
      return status === 'done' && result.rejected === 0;
    }

    // The application cannot use a target that is half emptied. So none is emptied until the source has taken every value.
    if (!(await settle({ empties: false }))) return result;
    await mark(true);
    if (!(await settle({ empties: true }))) return result;
    if (current !== undefined && madeTarget(jobs)) {
      const { dialect } = context.db;
      const isGone = await context.altering(
        plan.table,
        async (session, table) =>
          !findColumn(dialect, table, target.name) || dialect.ddl.dropColumnIfEmpty(session, table, target),
      );
      if (!isGone)
        throw new ColcodecError(
          'TABLE_CHANGED',
          `${plan.table.name}.${target.name} is still being written, so it is not dropped. Stop whatever writes it, and run this again.`,
        );
      result.droppedColumn = target.name;
    }
    await mark(undefined);
    return result;
  });
}
