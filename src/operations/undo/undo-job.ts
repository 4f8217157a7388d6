import type { Knex } from 'knex';
import { z } from 'zod';
import type { Session } from '../../db/session.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { runBatches } from '../../engine/loop.js';
import { storedCheckpoints } from '../../engine/checkpoints.js';
import { ColcodecError } from '../../errors.js';
import { hasEnded, type JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { totalOf, type Counts } from '../../ledger/ranges.js';
import { columnJobs, overlap, writtenBy } from '../../plan/checks/history.js';
import { checkKeyUnchanged } from '../../plan/checks/key.js';
import { planWriting } from '../../plan/conversion.js';
import { jobId, name, parseOptions, runShape } from '../../plan/options.js';
import { Context } from '../../engine/context.js';
import { undoStep } from './step.js';

const undoOptions = z.strictObject({
  ...runShape,
  job: jobId,
  schema: name.optional(),
  allowSideEffects: z.boolean().optional(),
});
export type UndoOptions = z.input<typeof undoOptions>;

export interface UndoResult {
  job: string;
  status: 'done' | EarlyEnd;
  restored: number;
  /** Cells left as they are, because they have changed since or the server refused their original. */
  rejected: number;
}

/** Turns the job's ranges round. Each waits for any batch in flight, and no later batch goes forward. */
async function beginUndo(
  session: Session,
  ledger: Ledger,
  { id, table, spec }: JobOf<'convert'>,
): Promise<void> {
  const jobs = columnJobs(await ledger.jobs.onTable(session, table));
  const state = jobs.find((job) => job.id === id)?.state;
  if (state !== 'running' && state !== 'done') return;
  const later = jobs.find(
    (job) =>
      job.id > id &&
      job.state !== 'undone' &&
      job.state !== 'aborted' &&
      overlap(
        hasEnded(job) ? writtenBy(job.spec) : [...job.spec.columns, ...writtenBy(job.spec)],
        spec.columns,
      ),
  );
  if (later)
    throw new ColcodecError(
      'JOB_CONFLICT',
      `Job ${later.id} came later on the same columns. Undo, finish or forget that one first.`,
    );
  for (const { no } of await ledger.ranges.list(session, id)) {
    const range = await ledger.ranges.lock(session, id, no, 'run');
    await ledger.ranges.save(session, id, { ...range, phase: 'undo', after: null, done: false });
  }
  await ledger.rejects.drop(session, id);
  // A run that has just finished may be moving the state too.
  await ledger.jobs.move(session, id, 'running', 'undoing');
  await ledger.jobs.move(session, id, 'done', 'undoing');
}

/** Puts an in-place job's cells back byte for byte, whether or not the job had finished. */
export async function undoJob(knex: Knex, options: UndoOptions): Promise<UndoResult> {
  const settings = parseOptions(undoOptions, options);
  const context = await Context.open(knex, settings);
  const resultOf = (status: UndoResult['status'], { restored = 0, left = 0 }: Counts): UndoResult => ({
    job: String(settings.job),
    status,
    restored,
    rejected: left,
  });

  const result = await orEarlyEnd(async () => {
    const { ledger, job } = await context.findJob(settings.job, settings.schema);
    if (job.kind !== 'convert' || job.spec.into) {
      const wayOn =
        job.kind === 'swap'
          ? 'Use swap abort, or swap in the other direction'
          : job.kind === 'import'
            ? 'An import keeps no copy of what it replaces'
            : 'Its source is unchanged';
      throw new ColcodecError(
        'USAGE',
        `Job ${job.id} did not convert in place, so there is nothing to undo. ${wayOn}.`,
      );
    }
    const listRanges = (): ReturnType<Ledger['ranges']['list']> =>
      context.read((session) => ledger.ranges.list(session, job.id));
    if (job.state === 'undone') return resultOf('done', totalOf(await listRanges()));

    const { recipe, columns, key } = job.spec;
    const allowSideEffects = settings.allowSideEffects || job.spec.allowSideEffects;
    const request = {
      table: job.table.name,
      schema: job.table.schema,
      column: columns,
      key,
      allowSideEffects,
    };
    const plan = await context.read((session) => planWriting(context.db, session, recipe, request));
    checkKeyUnchanged(plan.source, job);
    await context.persist(() => ledger.exclusive((session) => beginUndo(session, ledger, job)));

    return context.underJob(
      job.id,
      `undoing the ${recipe.direction} of ${job.table.name}.${columns.join(', ')}`,
      async () => {
        const checkpoints = storedCheckpoints(ledger, plan.db, job.id, 'undo', await listRanges());
        const { status, counts } = await runBatches(context.control, {
          checkpoints,
          step: undoStep(plan, { ledger, job: job.id }),
          table: job.table.name,
          severalPages: true,
        });
        if (status === 'done')
          await context.write((session) => ledger.jobs.move(session, job.id, 'undoing', 'undone'));
        return resultOf(status, counts);
      },
    );
  });
  return typeof result === 'string' ? resultOf(result, {}) : result;
}
