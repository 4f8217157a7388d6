import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import { storedCheckpoints } from '../../engine/checkpoints.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { runBatches } from '../../engine/loop.js';
import { ColcodecError } from '../../errors.js';
import type { UndoneJob } from '../../history/look-up/originals.js';
import { hasExactRecords, INEXACT_RECORDS } from '../../history/older-formats/adapter.js';
import { PageRecords } from '../../history/records/pages.js';
import { writtenBy } from '../../history/rules/relations.js';
import { canUndoAgain } from '../../history/rules/undoing.js';
import { checkUndoable, hasLostProgress, withOtherWriters } from '../../history/sampling/undoing.js';
import { reportRowsBeyond, type JobEnd } from '../../jobs/columns/rows-beyond.js';
import { Context } from '../../jobs/context.js';
import type { Job, JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { totalOf, type Counts } from '../../ledger/ranges.js';
import { findColumn } from '../../plan/checks/columns.js';
import { requireTable } from '../../plan/checks/table.js';
import { planWriting } from '../../plan/conversion.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { beginRound } from './begin.js';
import { undoStep } from './step.js';

export const undoOptions = optionsOf(...RUN_OPTIONS, 'job', 'schema', 'allowSideEffects');
export type UndoOptions = z.input<typeof undoOptions>;

export interface UndoResult extends JobEnd {
  job: string;
  status: 'done' | EarlyEnd;
  /** Absent if the run ended before it found the job. */
  table?: string;
  restored: number;
  /** Cells left as they are, because they have changed since or the server refused their original. */
  rejected: number;
  /** Those of the rejected cells that still hold the job's value. Another undo tries them again. */
  refused: number;
  /** Cells that held their original already. */
  unchanged: number;
}

const NO_UNDO: Record<Job['kind'], string> = {
  convert: 'It took no value out of its target, and its source is unchanged',
  swap: 'Before its exchange, use swap abort; after it, swap in the other direction',
  copy: 'Its source is unchanged',
  import: 'An import keeps no copy of what it replaces',
};

async function requireUndoable(context: Context, ledger: Ledger, job: Job): Promise<JobOf<'convert'>> {
  if (
    job.kind === 'convert' &&
    (!job.spec.into || (await context.read((session) => new PageRecords(ledger, job).edge(session, 'first'))))
  )
    return job;
  throw new ColcodecError(
    'USAGE',
    `Job ${job.id} did not convert in place, so there is nothing to undo. ${NO_UNDO[job.kind]}.`,
  );
}

function planUndo(
  context: Context,
  ledger: Ledger,
  job: JobOf<'convert'>,
  allowSideEffects?: boolean,
): Promise<UndoneJob> {
  const { recipe, key, into } = job.spec;
  const { dialect } = context.db;
  return context.read(async (session) => {
    const table = await requireTable(dialect, session, job.table.name, job.table.schema).catch(
      (error: unknown) => {
        if (!(error instanceof ColcodecError) || error.code !== 'NO_TABLE') throw error;
        throw new ColcodecError(
          error.code,
          `${error.message} If it was renamed, rename it back for the undo.`,
        );
      },
    );
    const left = writtenBy(job).filter((column) => findColumn(dialect, table, column));
    const plan = await planWriting(context.db, session, into ? { ...recipe, charset: undefined } : recipe, {
      table: table.name,
      schema: table.schema,
      // A column that was dropped does not hold up the others.
      column: left.length > 0 ? left : writtenBy(job),
      key,
      allowSideEffects: allowSideEffects || job.spec.allowSideEffects,
      repeatable: Boolean(into),
    });
    return { ledger, job, plan };
  });
}

async function runRound(
  context: Context,
  undo: UndoneJob,
): Promise<{ status: UndoResult['status']; counts: Counts } & Partial<JobEnd>> {
  const { plan, ledger, job } = undo;
  const warn = (message: string): void =>
    context.control.settings.onNotice?.({ level: 'warn', code: 'HISTORY', message });
  if (!hasExactRecords(job) && !job.spec.into) warn(INEXACT_RECORDS.whenUndoing(job));
  if (undo.unrecognised) {
    warn(
      `No value in a sample of ${job.table.name} is one that job ${job.id} wrote or found. If its table or column has another name now, give it back the old one, and run undo again.`,
    );
  }
  const ranges = await context.read((session) => ledger.ranges.listToRun(session, job.id));
  const { status, counts } = await runBatches(context.control, {
    checkpoints: storedCheckpoints(ledger, plan.db, job.id, 'undo', ranges),
    step: undoStep(undo),
    table: job.table.name,
    severalPages: true,
  });
  if (status === 'done' && !counts.refused)
    await context.write((session) => ledger.jobs.move(session, job.id, 'undoing', 'undone'));
  return { status, counts, ...(await reportRowsBeyond(context, plan, job.id, ranges)) };
}

/** Puts back what a job wrote in place, or took out of its targets, byte for byte, whether or not the job had finished. */
export async function undoJob(knex: KnexInstance, options: UndoOptions): Promise<UndoResult> {
  const settings = parseOptions(undoOptions, options);
  const context = await Context.open(knex, settings);
  let table: string | undefined;

  const outcome = await orEarlyEnd(async (): ReturnType<typeof runRound> => {
    const { ledger, job: found } = await context.findJob(settings.job, settings.schema, { toWrite: true });
    const job = await requireUndoable(context, ledger, found);
    table = job.table.name;
    if (job.state === 'undone' && !canUndoAgain(await context.jobsOn(ledger, job.table), job)) {
      const message = `Job ${job.id} was undone before. These are the figures of that time: its values can no longer be told from others.`;
      settings.onNotice?.({ code: 'HISTORY', message });
      return {
        status: 'done',
        counts: totalOf(await context.read((session) => ledger.ranges.list(session, job.id))),
      };
    }

    const undo = await planUndo(context, ledger, job, settings.allowSideEffects);
    const afresh = await context.control.read(undo.plan.db, async (session) => {
      await checkUndoable(session, undo);
      return job.state === 'undoing' && hasLostProgress(session, undo);
    });
    await context.persist(() => ledger.create());
    await context.persist(() => ledger.exclusive((session) => beginRound(session, undo, { afresh })));
    const around = await context.control.read(undo.plan.db, (session) => withOtherWriters(session, undo));
    const message = `undoing the ${job.spec.recipe.direction} of ${table}.${writtenBy(job).join(', ')}`;
    return context.underJob(job.id, message, () => runRound(context, { ...undo, ...around }));
  });
  const { status, counts, ...end } =
    typeof outcome === 'string' ? { status: outcome, counts: {} as Counts } : outcome;
  const { restored = 0, left = 0, refused = 0, original = 0 } = counts;
  return {
    job: String(settings.job),
    status,
    table,
    restored,
    rejected: left,
    refused,
    unchanged: original,
    rowsBeyond: 0,
    lastKey: null,
    ...end,
  };
}
