/**
 * Takes an `into` job back altogether. What the application has since written to the target is converted back into the
 * source. The target is emptied row by row, and dropped if the job made it. A value that has nowhere to go stays.
 */
import type { Layout } from '../../codec/layout.js';
import { type Row, lengthOf, sameCell } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { and, sql } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import type { EarlyEnd } from '../../engine/control.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { type Step, pastPage } from '../../engine/step.js';
import { jobConflict, ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { jobCommand } from '../../history/commands.js';
import { PageIndex } from '../../history/look-up/page-index.js';
import type { PageRecord } from '../../history/records/entries.js';
import { PageRecords } from '../../history/records/pages.js';
import { hasSameKey } from '../../history/rules/comparable.js';
import { writtenBy } from '../../history/rules/relations.js';
import { untilUnbroken } from '../../jobs/closing.js';
import type { Context } from '../../jobs/context.js';
import { JobRecord } from '../../jobs/record.js';
import type { JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { findColumn } from '../../plan/checks/columns.js';
import { type PlanRequest, type Plan, planWriting, guardOf } from '../../plan/conversion.js';
import { writeChanges } from '../../rows/update.js';
import { warningAt } from '../../rows/warnings.js';
import { tooLarge } from '../../values/fit.js';
import { Pipeline } from '../../values/pipeline.js';
import type { Recipe } from '../../values/recipe.js';
import { isProblem } from '../../values/steps.js';

export interface TargetRequest {
  context: Context;
  ledger: Ledger;
  /** Absent if the ledger has lost it. */
  job?: JobOf<'convert'>;
  recipe: Recipe;
  /** One column, and its target. */
  columns: PlanRequest;
  /** How to write text back into the source. */
  layout?: Layout;
}

export interface EmptiedTarget {
  status: 'done' | EarlyEnd;
  /** Sources that got a value from their target. */
  restored: number;
  /** Targets that keep their value. */
  rejected: number;
  droppedColumn?: string;
}

export async function checkTargetRequest({
  context,
  ledger,
  job,
  recipe,
  columns,
}: TargetRequest): Promise<Plan> {
  return context.read(async (session) => {
    if (job && job.state !== 'forgotten' && (await ledger.undo.countValues(session, job.id)).kept > 0)
      throw jobConflict(
        `Job ${job.id} took values out of its target. First put them back: ${jobCommand('undo', job)}`,
      );
    // No other rows can have been there to fill a column that the job made.
    const isOwnColumn = job?.spec.added?.includes(writtenBy(job)[0]);
    return planWriting(context.db, session, recipe, {
      ...columns,
      type: undefined,
      where: isOwnColumn ? undefined : columns.where,
    });
  });
}

/** A value for the source; null if the target holds nothing that would be lost; or why it must stay. */
function verdictsOf(
  { layout }: TargetRequest,
  plan: Plan,
): (row: Row, record?: PageRecord) => Buffer | null | Problem {
  const [{ source, target, transform }] = plan.pairs;
  const { server } = plan.db.dialect;
  const isField = plan.spec.recipe.jsonPath !== undefined;
  const back = Pipeline.of(plan.pipeline.inverted(layout)).into(target, source, server).convert;
  const conflict = (why: string): Problem => ({
    code: 'CHANGED',
    message: `${target.name} was written since, ${why}`,
  });
  return ({ key, cells: [stored, filled] }, record) => {
    if (typeof stored === 'number' || !Buffer.isBuffer(filled))
      return tooLarge(Math.max(lengthOf(stored), lengthOf(filled)));
    const result = stored && transform(stored);
    const isJobsOwn = (value: unknown): boolean =>
      Buffer.isBuffer(value) && record?.holds(key, 0, value) === true;
    if (Buffer.isBuffer(result) && result.equals(filled)) return null;
    if (lengthOf(stored) > 0 && isJobsOwn(filled)) return null;
    if (isField) return conflict('and cannot go back into its document');
    const value = back(filled);
    if (!Buffer.isBuffer(value) || sameCell(stored, value)) return isProblem(value) ? value : null;
    return lengthOf(stored) === 0 || isJobsOwn(result)
      ? value
      : conflict(`and ${source.name} may have been too`);
  };
}

async function emptyRows(request: TargetRequest, plan: Plan): Promise<LoopResult<'restored' | 'rejected'>> {
  const { context, ledger, job, recipe, columns } = request;
  const { db, destination } = plan;
  const [{ source, target }] = plan.pairs;
  const filter = and(plan.source.filter, sql`${target.sql} IS NOT NULL`);
  const reader = new Reader(db.dialect, { ...plan.source, filter, lock: true });
  const verdictOn = verdictsOf(request, plan);
  const pages = job && hasSameKey(plan, job) && new PageRecords(ledger, job);
  const index =
    pages &&
    (await context.control.read(db, (session) =>
      PageIndex.open(session, pages, { ...destination, lock: true }),
    ));

  const step: Step<'restored' | 'rejected'> = async (batch, range) => {
    const { session } = batch;
    const page = await reader.page(session, range, batch.budget);
    const records = index ? await index.recordsByRow(session, page.rows) : undefined;
    const verdicts = new Map(page.rows.map((row) => [row.key, verdictOn(row, records?.get(row))]));
    const changes = [...verdicts].flatMap(([key, value]) =>
      Buffer.isBuffer(value) ? { key, values: [value] } : [],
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
        verdicts.set(change.key, problem);
    }
    const emptied = [...verdicts].flatMap(([key, value]) =>
      isProblem(value) ? [] : { key, values: [null] },
    );
    if (target.nullable && emptied.length > 0)
      for (const { change, problem } of await writeChanges(batch, destination, emptied))
        verdicts.set(change.key, problem);
    const warnings = [...verdicts].flatMap(([key, value]) =>
      isProblem(value) ? warningAt(destination, key, source.name, value) : [],
    );
    const restored = [...verdicts.values()].filter(Buffer.isBuffer).length;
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
  const { context, ledger, job } = request;
  const result: EmptiedTarget = { status: 'done', restored: 0, rejected: 0 };
  return untilUnbroken(context, async () => {
    const plan = await checkTargetRequest(request);
    const [{ target, current }] = plan.pairs;
    if (current !== undefined) {
      const { status, counts } = await emptyRows(request, plan);
      Object.assign(result, {
        status,
        restored: result.restored + (counts.restored ?? 0),
        rejected: counts.rejected ?? 0,
      });
      if (status !== 'done' || result.rejected > 0) return result;
    }
    if (current !== undefined && job?.spec.added?.includes(target.name)) {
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
    if (job)
      await context.exclusive(ledger, (session) =>
        new JobRecord(ledger, job.id).transition(session, 'takeBack', { undone: 1 }),
      );
    return result;
  });
}
