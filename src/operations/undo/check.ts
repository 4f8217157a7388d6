/** Everything that `undo` reads before it writes. */
import { ColcodecError, usage } from '../../errors.js';
import type { UndoneJob } from '../../history/look-up/originals.js';
import { writtenBy } from '../../history/rules/relations.js';
import { canUndoAgain } from '../../history/rules/undoing.js';
import { checkUndoable, hasLostProgress } from '../../history/sampling/undoing.js';
import type { Context } from '../../jobs/context.js';
import { JobRecord } from '../../jobs/record.js';
import type { Job, JobOf } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { findColumn } from '../../plan/checks/columns.js';
import { requireTable } from '../../plan/checks/table.js';
import { planWriting } from '../../plan/conversion.js';
import { plural } from '../../plural.js';
import { kindOf } from '../kinds.js';

async function requireUndoable(context: Context, ledger: Ledger, job: Job): Promise<JobOf<'convert'>> {
  if (job.kind === 'convert') {
    if (!job.spec.into || job.state === 'undoing' || job.state === 'undone') return job;
    if ((await context.read((session) => ledger.undo.countValues(session, job.id))).kept > 0) return job;
    const { replaced } = await context.read((session) => new JobRecord(ledger, job.id).counts(session));
    if (replaced)
      throw usage(
        `Job ${job.id} cannot be undone. It replaced ${plural(replaced, 'value')} of ${writtenBy(job).join(', ')} with --overwrite, which keeps no copy. Only a backup has them.`,
      );
  }
  throw usage(
    `Job ${job.id} did not convert in place, so there is nothing to undo. ${kindOf(job).whyNoUndo}.`,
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
    const plan = await planWriting(context.db, session, recipe, {
      table: table.name,
      schema: table.schema,
      // A column that was dropped does not hold up the others.
      column: left.length > 0 ? left : writtenBy(job),
      key,
      allowSideEffects: allowSideEffects || job.spec.allowSideEffects,
      repeatable: Boolean(into),
      asStored: Boolean(into),
    });
    return { ledger, job, plan };
  });
}

export interface CheckedUndo {
  ledger: Ledger;
  job: JobOf<'convert'>;
  /** Absent for a job that was undone before, and whose values can no longer be told from others. */
  undo?: UndoneJob;
  /** The undo that is under way must begin again. */
  afresh: boolean;
}

export async function checkUndo(
  context: Context,
  settings: { job: number; schema?: string; allowSideEffects: boolean },
): Promise<CheckedUndo> {
  const { ledger, job: found } = await context.findJob(settings.job, settings.schema, { toWrite: true });
  const job = await requireUndoable(context, ledger, found);
  if (job.state === 'undone' && !canUndoAgain(await context.jobsOn(ledger, job.table), job))
    return { ledger, job, afresh: false };
  const undo = await planUndo(context, ledger, job, settings.allowSideEffects);
  const afresh = await context.control.read(undo.plan.db, async (session) => {
    await checkUndoable(session, undo);
    return job.state === 'undoing' && hasLostProgress(session, undo);
  });
  return { ledger, job, undo, afresh };
}
