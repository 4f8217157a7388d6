/** Imports and copies convert values on their way in, and keep no fingerprints. So no other job can skip those cells. */
import { hasEnded, type ColumnJob, type Job } from '../../ledger/jobs.js';
import type { LoadSpec } from '../../ledger/specs.js';
import { makeRecipe } from '../../plan/recipe.js';
import { type Layers, repeatsLayers } from '../../values/layers.js';
import { Pipeline } from '../../values/pipeline.js';
import { unfinishedConflict } from '../commands.js';
import { conversionOf, isReversed, pipelineOf, standingOn, writtenBy } from './relations.js';

/** Empty for a job that works within its table. An import tells the same by its flags, and encodes only its last column. */
function loadOf(job: Job): LoadSpec {
  if (job.kind !== 'import') return job.spec as LoadSpec;
  const { columns, flags } = job.spec;
  if (!flags.encode) return { filled: columns };
  return {
    filled: columns,
    recipes: [[columns[columns.length - 1], makeRecipe('encode', { codec: flags.codec as string })]],
  };
}

/** What a load did to the values of one of its columns, if anything. */
export function layersOfLoad(job: Job, column: string): Layers | undefined {
  const { recipes, converted } = loadOf(job);
  const direction = (['encode', 'decode'] as const).find((each) => converted?.[each].includes(column));
  const recipe = recipes?.find(([name]) => name === column)?.[1] ?? (direction && makeRecipe(direction, {}));
  return recipe && Pipeline.of(recipe).layers;
}

/** The columns that a load has filled with values that this pipeline would convert a second time. */
export const convertedAsBy = (job: Job, { layers }: Pipeline): string[] =>
  (loadOf(job).filled ?? []).filter((column) => {
    const done = layersOfLoad(job, column);
    return done !== undefined && repeatsLayers(layers, done);
  });

/** The loads after a job in place that filled one of its columns with values that it would have converted. */
export function loadsSince(jobs: Job[], job: ColumnJob): Job[] {
  return jobs.filter((load) => {
    const converted = convertedAsBy(load, pipelineOf(job));
    return (
      load.id > job.id &&
      writtenBy(job).some((name) => loadOf(load).filled?.includes(name) && !converted.includes(name))
    );
  });
}

/** Refuses a load that fills `column` by `pipeline`, where an unfinished job would convert those values again. */
export function checkNotConverting(jobs: Job[], column: string, pipeline: Pipeline): void {
  const unfinished = standingOn(jobs, [column]).find(
    (job) => !hasEnded(job) && !job.spec.into && pipelineOf(job).repeats(pipeline),
  );
  if (unfinished) throw unfinishedConflict(unfinished);
}

/** A job that has already converted a load's source column as the load is to convert it. */
export function jobRepeatedByLoad(
  jobs: ColumnJob[],
  column: string,
  pipeline: Pipeline,
): ColumnJob | undefined {
  const standing = standingOn(jobs, [column]);
  return standing.find(
    (job) =>
      pipeline.repeats(pipelineOf(job)) && !isReversed(conversionOf(job), pipeline.layers, column, standing),
  );
}
