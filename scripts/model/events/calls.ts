/** Runs one of colcodec's commands through the library, and has the judge review what it did and what it said. */
import type { Knex } from 'knex';
import type { ColcodecError } from '../../../src/index.js';
import { Violation, type Direction } from '../cell-model.js';
import type { Task, Writes } from './judge.js';
import { armMidRun } from './mid-run.js';
import type { NumberedJob, Scene } from './scene.js';
import type { Options } from './steps.js';
import { checkVerified, stateOf, type Verified } from './verified.js';

/** The library's function for each command. */
export const FUNCTIONS = {
  encode: 'encodeColumn',
  decode: 'decodeColumn',
  undo: 'undoJob',
  forget: 'forgetJob',
  verify: 'verifyJob',
  'swap start': 'startSwap',
  'swap complete': 'completeSwap',
  'swap abort': 'abortSwap',
} as const;

export interface Call {
  command: keyof typeof FUNCTIONS;
  options: Record<string, unknown>;
}

/** Those fields of the commands' results that are checked. */
interface Result extends Verified {
  job?: string | null;
  status: string;
  phase?: string | null;
  rejected?: number;
  refused?: number;
  left?: string[];
}

type Operation = (knex: Knex, options: object) => Promise<Result>;

/** No command here has work for a second, so one that takes this long would never end. */
const PATIENCE_MS = 60_000;

/** For a command that names a column, and not a job. */
function taskOf({ site }: Scene, { command, options }: Call): Task | undefined {
  const { schema = site.schemas[0], table, column, into, where, direction = command } = options;
  if (table === undefined) return undefined;
  return {
    kind: command === 'swap start' ? 'swap' : into ? 'into' : 'in place',
    direction: direction as Direction,
    source: `${schema}.${table}.${column}`,
    target: `${schema}.${table}.${into ?? column}`,
    where: where as string | undefined,
  };
}

/** On MariaDB and MySQL each database has its own ledger, and so its own numbers. */
function findJob({ site, jobs }: Scene, number: unknown, schema: unknown): NumberedJob | undefined {
  const [home] = site.schemas;
  return jobs.find(
    ({ named }) =>
      named.job === String(number) && (!site.isMariadb || (named.schema ?? home) === (schema ?? home)),
  );
}

async function checkAborted({ site, tables }: Scene, { named }: NumberedJob, result?: Result): Promise<void> {
  if (result?.left?.length) return;
  for (const table of tables.filter(
    ({ schema }) => !site.isMariadb || schema === (named.schema ?? site.schemas[0]),
  )) {
    const triggers = (await site.triggers(table)).map(({ name }) => name);
    const columns = result
      ? [...(await site.columns(table)).keys()].filter((name) => name.endsWith('_new'))
      : [];
    const left = [...triggers, ...columns].find((name) => name.startsWith(`colcodec_${named.job}_`));
    if (left) throw new Violation('left behind', `abort ${result ? 'left' : 'refuses to remove'} ${left}`);
  }
}

function checkClaim(scene: Scene, { command }: Call, job: NumberedJob, result: Result, wrote: boolean): void {
  const { judge, jobs } = scene;
  const { status, phase, rejected = 0, refused } = result;
  if (status !== 'done') return;
  if (command === 'encode' || command === 'decode' || (command === 'swap start' && phase === 'done'))
    judge.checkDone(job, rejected, 'usual');
  if (command === 'swap complete' && phase === 'done') judge.checkDone(job, rejected, wrote ? 'all' : 'own');
  if (command === 'verify') checkVerified(judge.cells, job, result);
  if (command === 'undo' && !refused)
    judge.checkUndone(
      job,
      jobs.filter((other) => other !== job),
    );
}

function record(scene: Scene, { command, options }: Call, ended: Result | ColcodecError): void {
  const { tally, log } = scene;
  const said =
    ended instanceof Error
      ? `${ended.code}: ${ended.message}`
      : JSON.stringify(ended, (_, value: unknown) => value || undefined);
  log.push(`${command} ${JSON.stringify(options)}\n  -> ${said}`);
  if (ended instanceof Error) tally.command(command, ended.refused ? 'refused' : 'failed', said);
  else tally.command(command, ended.status === 'stopped' ? 'stopped' : 'done');
}

/** Resolves to the error, if the command ended with one that breaks no promise. `how` may stop or disturb the run. */
export async function runCall(
  scene: Scene,
  call: Call,
  how: Options = {},
): Promise<ColcodecError | undefined> {
  const { site, judge } = scene;
  const { command, options } = call;
  const operation = (scene.library as unknown as Record<string, Operation | undefined>)[FUNCTIONS[command]];
  if (!operation) return undefined;
  const task = taskOf(scene, call);
  const found = new Set(task && judge.sourceOf(task).map(({ origin }) => origin));
  let job = task ? undefined : findJob(scene, options.job, options.schema);
  const writes: Writes = new Map();

  /** Resolves to whether any cell has changed since the last review. */
  async function review(): Promise<boolean> {
    const [earlier, now] = [judge.cells, await scene.read()];
    const converting = command === 'swap complete' ? job : command === 'swap start' ? undefined : task;
    if (converting) judge.reviewConversion(now, converting, writes);
    else if (command === 'undo' && job) judge.reviewUndo(now, job);
    else judge.expectUnchanged(now);
    return [...now].some(([place, { bytes }]) => earlier.get(place)?.bytes !== bytes);
  }

  const midRun = how.during ? await armMidRun(scene, how, review) : undefined;
  const walksRows = command !== 'forget' && command !== 'swap abort';
  const pacing = walksRows && {
    batchRows: Math.ceil(scene.rows / 3),
    signal: AbortSignal.timeout(PATIENCE_MS),
    onProgress: midRun?.onProgress,
    ...((how.stop || midRun) && { workers: 1 }),
    ...(how.stop && { maxRuntimeMs: 0 }),
  };
  const ended = await operation(site.tool, { ...pacing, ...options }).catch((error: ColcodecError) => error);
  record(scene, call, ended);
  midRun?.end();
  const wroteSince = await review();

  if (task && ended.job) {
    job = findJob(scene, ended.job, options.schema);
    const named = { job: ended.job, schema: options.schema as string | undefined };
    if (!job) scene.jobs.push((job = { ...task, named, call, found, writes }));
  }
  for (const [bytes, from] of writes) job?.writes.set(bytes, from);

  if (command === 'swap abort' && job)
    await checkAborted(scene, job, ended instanceof Error ? undefined : ended);
  if (ended instanceof Error) {
    const isExplained = ended.name === 'ColcodecError' && (ended.refused || midRun?.hasStruck());
    if (!isExplained) throw new Violation('failed', `${command} failed: ${ended.message}`);
    return ended;
  }
  if (ended.status === 'interrupted') throw new Violation('failed', `${command} does not end`);
  if (job && command !== 'verify')
    job.stands = command !== 'undo' && (ended.phase ?? ended.status) === 'done';
  // Unlike a lost connection, a change to the table after the last batch may have come after the last check too.
  if (midRun?.hasStruck() && how.during !== 'lost-commits' && !wroteSince) return undefined;
  if (
    job &&
    ended.status === 'done' &&
    (command === 'swap complete' ? wroteSince : job.kind !== 'swap' && job.writes === writes)
  )
    job.stateAtEnd = stateOf(judge.cells);
  // A job that is reported under another name must be true of the column that was asked for.
  if (job) checkClaim(scene, call, task ? { ...job, ...task } : job, ended, writes.size > 0);
  return undefined;
}
