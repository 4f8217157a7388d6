import { layoutOf } from '../codec/layout.js';
import { commandLine, type Flags } from '../command-line.js';
import type { Recipe } from '../values/recipe.js';
import type { Job } from './jobs.js';

function recipeFlags({ codec, wrap, pad, lower, strict, repairs, charset }: Recipe): Flags {
  return {
    codec: codec !== 'base64' && codec,
    wrap: wrap !== layoutOf(codec).wrap && String(wrap),
    'no-pad': !pad,
    lower,
    strict,
    repair: repairs.length > 0 && repairs.join(','),
    charset,
  };
}

const schemaFlag = ({ table }: Job, currentSchema: string | undefined): string | false =>
  table.schema !== currentSchema && table.schema;

/** A command that names a job by its number, which means something only in the ledger of the job's schema. */
export function jobCommand(
  command: string,
  job: Job,
  currentSchema: string | undefined,
  flags: Flags = {},
): string {
  return commandLine(command, { job: String(job.id), schema: schemaFlag(job, currentSchema), ...flags });
}

/** The command that takes a job further from where it stands. */
export function nextCommand(job: Job, currentSchema: string | undefined, flags: Flags = {}): string {
  const byId = (command: string): string => jobCommand(command, job, currentSchema);
  if (job.kind === 'copy') return 'colcodec run JOBFILE';
  if (job.kind === 'import')
    return commandLine('import', {
      table: job.table.name,
      schema: schemaFlag(job, currentSchema),
      from: job.spec.from,
      ...job.spec.flags,
    });
  if (job.state === 'undoing') return byId('undo');
  if (job.state === 'aborting') return byId('swap abort');
  if (job.state === 'ready' || job.state === 'exchanged') return byId('swap complete');
  const { recipe, columns, into, where, key, allowSideEffects } = job.spec;
  return commandLine(job.kind === 'swap' ? 'swap start' : recipe.direction, {
    table: job.table.name,
    schema: schemaFlag(job, currentSchema),
    column: columns,
    into,
    type: job.spec.type,
    'media-type-into': job.spec.mediaTypeInto,
    direction: job.kind === 'swap' && recipe.direction,
    where,
    key,
    ...recipeFlags(recipe),
    'on-bad-row': job.spec.onBadRow,
    'allow-side-effects': allowSideEffects,
    ...flags,
  });
}
