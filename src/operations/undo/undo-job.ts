import type { z } from 'zod';
import type { KnexInstance } from '../../db/knex-instance.js';
import type { EarlyEnd } from '../../engine/control.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { ColcodecError } from '../../errors.js';
import { NULLS_GO_BY_KEY, type UndoneJob } from '../../history/look-up/originals.js';
import { hasExactRecords, INEXACT_RECORDS } from '../../history/older-formats/adapter.js';
import { pipelineOf, writtenBy } from '../../history/rules/relations.js';
import { hasLostProgress, withOtherWriters } from '../../history/sampling/undoing.js';
import { type JobEnd, reportRowsBeyond } from '../../jobs/columns/rows-beyond.js';
import { Context } from '../../jobs/context.js';
import { runJob } from '../../jobs/lifecycle.js';
import { checkpointsOf, JobRecord } from '../../jobs/record.js';
import type { Counts, UndoCount } from '../../ledger/counts.js';
import type { Job } from '../../ledger/jobs.js';
import type { Range, UndoPlace } from '../../ledger/ranges.js';
import { guardOf } from '../../plan/conversion.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { plural } from '../../plural.js';
import { beginUndo } from './begin.js';
import { checkUndo } from './check.js';
import { undoStep } from './restore.js';
import { dropSpent } from './spent.js';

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

async function undoRanges(
  context: Context,
  undo: UndoneJob,
): Promise<LoopResult<UndoCount> & { ranges: Range[] }> {
  const { control, read } = context;
  const { plan, ledger, job } = undo;
  if (!hasExactRecords(job) && !job.spec.into) control.warn('HISTORY', INEXACT_RECORDS.whenUndoing(job));
  if (undo.unrecognised)
    control.warn(
      'HISTORY',
      `No value in a sample of ${job.table.name} is one that job ${job.id} wrote or found. If its table or column has another name now, give it back the old one, and run undo again.`,
    );
  const record = new JobRecord(ledger, job.id);
  let ranges = await read((session) => record.ranges(session));
  // The server has lost the undo's beginning.
  if (ranges.some(({ phase }) => phase !== 'undo')) {
    await context.exclusive(ledger, (session) => beginUndo(session, undo, { afresh: true }));
    ranges = await read((session) => record.ranges(session));
  }
  const checkpoints = checkpointsOf(record, plan.db, ranges, 'undo');
  const loop = { checkpoints, step: undoStep(undo), table: job.table.name, severalPages: true };
  return {
    ...(await runBatches<UndoCount, UndoPlace>(control, { ...loop, checkDefinition: guardOf(plan) })),
    ranges,
  };
}

/** Puts back what a job wrote in place, or took out of its targets, byte for byte, whether or not the job had finished. */
export async function undoJob(knex: KnexInstance, options: UndoOptions): Promise<UndoResult> {
  const settings = parseOptions(undoOptions, options);
  return runUndo(await Context.open(knex, settings), settings);
}

export function runUndo(context: Context, settings: Parameters<typeof checkUndo>[1]): Promise<UndoResult> {
  const { control } = context;

  function resultOf(status: UndoResult['status'], job?: Job, counts: Counts<UndoCount> = {}): UndoResult {
    const { restored = 0, left = 0, refused = 0, original = 0 } = counts;
    const figures = { restored, rejected: left, refused, unchanged: original };
    return {
      job: String(settings.job),
      status,
      table: job?.table.name,
      ...figures,
      rowsBeyond: 0,
      lastKey: null,
    };
  }

  /** The job's values are back where the undo had passed, as after a restore. Once, the undo begins again by itself. */
  let hasBegunAgain = false;
  async function undoHolds(undo: UndoneJob): Promise<boolean> {
    const { plan, ledger, job } = undo;
    if (!(await control.read(plan.db, (session) => hasLostProgress(session, undo)))) return true;
    if (hasBegunAgain)
      throw new ColcodecError(
        'TABLE_CHANGED',
        `Values of job ${job.id} keep coming back into ${job.table.name}. Stop whatever writes them, and run undo again.`,
      );
    hasBegunAgain = true;
    await context.exclusive(ledger, (session) => beginUndo(session, undo, { afresh: true }));
    return false;
  }

  return runJob(context, {
    check: () => checkUndo(context, settings),
    async withoutWriting({ ledger, job, undo }) {
      if (undo) return undefined;
      control.inform(
        'HISTORY',
        `Job ${job.id} was undone before. These are the figures of that time: its values can no longer be told from others.`,
      );
      return resultOf(
        'done',
        job,
        await context.read((session) => new JobRecord(ledger, job.id).counts(session)),
      );
    },
    async begin({ ledger, afresh, ...checked }) {
      const undo = checked.undo as UndoneJob;
      const { nulled } = await context.read((session) => ledger.undo.countValues(session, undo.job.id));
      const isRepeat =
        undo.job.state === 'undone' &&
        (undo.job.spec.into !== undefined || undo.job.spec.onBadRow === 'null');
      if (isRepeat && nulled === 0)
        control.warn(
          'HISTORY',
          `The ledger no longer has any value that job ${undo.job.id} took out, since the first undo put those back. If a restore has taken them out again, only a backup has them.`,
        );
      if (nulled > 0)
        control.warn(
          'HISTORY',
          `Job ${undo.job.id} set ${plural(nulled, 'cell')} to NULL. ${NULLS_GO_BY_KEY}`,
        );
      await context.exclusive(ledger, (session) => beginUndo(session, undo, { afresh }));
      return control.read(undo.plan.db, (session) => withOtherWriters(session, undo));
    },
    describe: ({ job }) =>
      `undoing the ${pipelineOf(job).verb} of ${job.table.name}.${writtenBy(job).join(', ')}`,
    run: (undo) => undoRanges(context, undo),
    closing: (undo, { status }) =>
      status === 'done' ? { phase: 'undo', holds: () => undoHolds(undo) } : undefined,
    async finish(undo, { status, counts, ranges }) {
      const { ledger, plan, job } = undo;
      if (status === 'done') await dropSpent(context, undo);
      if (status === 'done' && !counts.refused)
        await context.write((session) => new JobRecord(ledger, job.id).transition(session, 'finishUndo'));
      return { ...resultOf(status, job, counts), ...(await reportRowsBeyond(control, plan, job.id, ranges)) };
    },
    endedEarly: (status, { checked }) => resultOf(status, checked?.job),
  });
}
