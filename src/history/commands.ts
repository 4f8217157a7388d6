/** The commands that take a job further or back, for messages and results. */
import { type ColcodecError, jobConflict } from '../errors.js';
import type { ColumnJob, Job } from '../ledger/jobs.js';
import { commandLine, type PrintedOptions } from '../plan/options/command-line.js';
import { recipeOptions } from '../plan/recipe.js';
import { Pipeline } from '../values/pipeline.js';
import { limitsFor } from './limits.js';

/** A command that names a job by its number, which means something only in the ledger of the job's schema. */
export const jobCommand = (command: string, { id, otherSchema }: Job, options: PrintedOptions = {}): string =>
  commandLine(command, { job: id, schema: otherSchema, ...options });

/** The command that takes a job further from where it stands. */
export function nextCommand(job: ColumnJob, options: PrintedOptions = {}): string {
  if (job.spec.reverts !== undefined && job.state !== 'undoing' && job.state !== 'aborting')
    return commandLine('undo PLANFILE', { convertBack: job.kind === 'convert', ...limitsFor(job) });
  if (job.spec.emptying) return commandLine('undo PLANFILE', { convertBack: true });
  if (job.state === 'undoing') return jobCommand('undo', job, limitsFor(job));
  if (job.state === 'aborting') return jobCommand('swap abort', job);
  if (job.state === 'ready' || job.state === 'exchanged')
    return jobCommand('swap complete', job, limitsFor(job, 'swap complete'));
  const { recipe, columns, into, type, mediaTypeInto, where, key, onBadRow, allowSideEffects } = job.spec;
  const [isSwap, { verb }] = [job.kind === 'swap', Pipeline.of(recipe)];
  return commandLine(isSwap ? 'swap start' : verb, {
    ...{ table: job.table.name, schema: job.otherSchema, column: columns, into, type, mediaTypeInto },
    ...{ direction: isSwap && verb !== 'recode' && verb, where, key, ...recipeOptions(recipe) },
    ...{ onBadRow, allowSideEffects, ...limitsFor(job, isSwap ? 'swap start' : 'convert'), ...options },
  });
}

export function unfinishedConflict(job: ColumnJob): ColcodecError {
  const giveUp = job.kind === 'swap' ? 'swap abort' : job.spec.into ? 'forget' : 'undo';
  const forward = ['preparing', 'running', 'ready'].includes(job.state);
  return jobConflict(
    `Job ${job.id} is unfinished and holds these columns of ${job.table.name}. ` +
      `${forward ? `Give it up with \`${jobCommand(giveUp, job)}\`, or finish` : 'Finish'} it with: ${nextCommand(job)}`,
  );
}
