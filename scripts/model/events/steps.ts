/** A sequence's steps, and their text: `create rows=210; encode into; cut-over; encode advice`. */
import { paste, runHeedingAdvice } from './advice.js';
import type { Call } from './calls.js';
import { isChange, makeChange } from './changes.js';
import { FILTERS } from './judge.js';
import type { NumberedJob, Scene } from './scene.js';

export type Options = Record<string, string | number | boolean | undefined>;

export interface Step {
  name: string;
  options: Options;
}

export function spell(steps: Step[]): string {
  const words = ({ name, options }: Step): string[] => [
    name,
    ...Object.entries(options).flatMap(([key, value]) =>
      !value ? [] : value === true ? key : `${key}=${value}`,
    ),
  ];
  return steps.map((step) => words(step).join(' ')).join('; ');
}

export function parse(text: string): Step[] {
  return text.split(';').map((step) => {
    const [name, ...words] = step.trim().split(/\s+/);
    const pairs = words.map((word) => word.split('='));
    return { name, options: Object.fromEntries(pairs.map(([key, value]) => [key, value ?? true])) };
  });
}

/** `old` names a rotated table, and `target` the column that `--into` made. `filter` counts from 1. */
function columnOptions(
  { site, tables, key }: Scene,
  { old, target, into, filter }: Options,
): Call['options'] {
  const table = (old && tables[1]) || tables[0];
  return {
    table: table.name,
    schema: table.schema === site.schemas[0] ? undefined : table.schema,
    column: target && !into ? table.target : table.column,
    into: into ? table.target : undefined,
    key: key === 'id' ? undefined : key,
    where: filter ? Object.keys(FILTERS)[Number(filter) - 1] : undefined,
  };
}

/** The latest job, or one that many jobs `back`. */
const pick = (jobs: NumberedJob[], { back = 0 }: Options): NumberedJob | undefined =>
  jobs.at(-1 - (Number(back) % jobs.length));

/** Undefined if it needs a job, and there is none yet. */
function callOf(scene: Scene, { name, options }: Step): Call | undefined {
  const onJob = (command: Call['command'], jobs: NumberedJob[], more = {}): Call | undefined => {
    const job = pick(jobs, options);
    return job && { command, options: { ...job.named, ...more } };
  };
  const [swaps, others] = [true, false].map((isSwap) =>
    scene.jobs.filter(({ kind }) => (kind === 'swap') === isSwap),
  );
  switch (name) {
    case 'encode':
    case 'decode':
      return { command: name, options: columnOptions(scene, options) };
    case 'swap-encode':
    case 'swap-decode': {
      const { table, schema, column, key } = columnOptions(scene, options);
      const type = options.binary ? scene.site.blob : undefined;
      return {
        command: 'swap start',
        options: { table, schema, column, key, type, direction: name.slice('swap-'.length) },
      };
    }
    case 'complete':
      return onJob('swap complete', swaps, {
        onBadRow: pick(swaps, options)?.direction === 'decode' ? 'keep' : undefined,
      });
    case 'abort':
      return onJob('swap abort', swaps);
    case 'undo':
      return onJob(name, others);
    case 'forget':
      return onJob(name, scene.jobs);
    case 'verify':
      return onJob(
        name,
        scene.jobs.filter(({ stands }) => stands),
      );
    case 'repeat':
      return pick(scene.jobs, options)?.call;
    default:
      throw new Error(`There is no step called "${name}".`);
  }
}

/** Pastes the command that `status` prints for the latest unfinished job. */
async function followStatus(scene: Scene): Promise<void> {
  const jobs = await scene.library.listJobs(scene.site.tool, { schema: scene.table.schema });
  await paste(scene, jobs.findLast(({ next }) => next)?.next ?? '', 1);
}

export async function runStep(scene: Scene, step: Step): Promise<void> {
  const { name, options } = step;
  if (name === 'status') return followStatus(scene);
  if (isChange(name)) {
    const happened = await makeChange(scene, name, options);
    if (happened) scene.tally.event(name);
    return void scene.log.push(`(${spell([step])}${happened ? '' : ': not possible'})`);
  }
  const call = callOf(scene, step);
  if (call) await runHeedingAdvice(scene, call, options);
}
