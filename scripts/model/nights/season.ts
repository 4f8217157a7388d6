/** Plays the nights of one season, and judges each. */
import { createDatabase } from '../../servers/server.js';
import { Client, type Server } from './client.js';
import { Dice } from './dice.js';
import { jobOf, writeJobFile, type NewerKey } from './job.js';
import { judge, type Violation } from './judge.js';
import { playNight, type Extent, type Outcome, type Stage } from './night.js';
import { describeNight, drawSeason, type Night, type NightEvent, type Season } from './plan.js';
import { createTables } from './schema.js';
import { readState } from './state.js';
import type { Tally } from './tally.js';
import { Writer } from './writer.js';

export interface SeasonOptions {
  from: Server;
  to: Server;
  seed: number;
  /** How many of the season's nights are played. */
  nights: number;
  /** The folder of another built checkout. */
  build?: string;
  /** The keys of a job file that this build would refuse. */
  unknownKeys?: NewerKey[];
  /** Other violations are only counted. */
  find?: Violation['kind'];
  /** Statements to run on the target before it is judged, to show that the judge can fail. */
  tamper?: string[];
}

export interface Finding {
  seed: number;
  /** The season's settings, and then a line for each night up to the one that failed. */
  settings: string;
  nights: string[];
  violations: Violation[];
  /** What that night's runs printed. */
  output: string;
}

/** The exit codes that an event allows, besides 0. */
const EXCUSED: Partial<Record<NightEvent, number>> = {
  'kill -9': 137,
  SIGTERM: 143,
  'time limit': 4,
  ALTER: 1,
};
const REJECTS = 3;

/** Until a run with batches of that size has been measured. */
function guessExtent({ batchRows }: Night): Extent {
  const scale = 1 + 6 / batchRows;
  return {
    sourcePackets: 250 * scale,
    targetPackets: 700 * scale,
    progress: 90 * scale,
    milliseconds: 700 * scale,
  };
}

function judgeEndings({ event, runs }: Outcome, season: Season): Violation[] {
  // Rows of different instants may break the target's foreign keys and unique indexes.
  const allowed = [0, EXCUSED[event], ...(season.snapshot ? [] : [REJECTS])];
  return runs.flatMap(({ code, hung }): Violation[] => {
    if (hung) return [{ kind: 'hang', message: 'the run did not end, and was killed.' }];
    return allowed.includes(code) ? [] : [{ kind: 'exit-code', message: `the run exited with ${code}.` }];
  });
}

const codesOf = ({ runs }: Outcome): string => runs.map(({ code }) => code).join(' and ');

function count(tally: Tally, night: Night, outcome: Outcome): void {
  const { event, runs } = outcome;
  tally.add('Nights', 'played');
  tally.add('Exit codes', `${event}: ${codesOf(outcome)}`);
  if (event !== night.event) tally.add('Nights', 'over before their event');
  if (event === 'ALTER') tally.add('ALTERs during runs', night.alter);
  for (const { output } of runs)
    for (const [, read] of output.matchAll(/ {2}(all rows|changes|replaced) {2}/g))
      tally.add('Tables read', read);
}

/** In a target's own schema, a column that is narrower when the job first sees it is meant to be so, and is not widened. */
function withoutWidening(night: Night): Night {
  const widens = (name: string): boolean => name.startsWith('wider');
  const altersBefore = night.altersBefore.filter((name) => !widens(name));
  return { ...night, altersBefore, alter: widens(night.alter) ? 'added index' : night.alter };
}

async function playDay({ writer, tally }: Stage, night: Night): Promise<void> {
  for (const name of night.altersBefore)
    if (await writer.alter(name)) tally.add('ALTERs between nights', name);
  await writer.addHotRow();
  for (let step = 0; step < night.stepsBefore; step++) await writer.step();
}

async function playNights(
  stage: Stage,
  target: Client,
  season: Season,
  { seed, nights, find, tamper = [] }: SeasonOptions,
): Promise<Finding | undefined> {
  const { writer, tally } = stage;
  const settings = [season.ownSchema ? 'own schema' : 'empty target', `snapshot ${season.snapshot}`].join(
    ', ',
  );
  tally.add('Seasons', settings.replace(',', ' and'));
  const played: string[] = [];
  // The size of a batch decides the size of a run more than anything else does.
  const measured = new Map<number, Extent>();
  let isResuming = false;
  let needsFull = false;
  let mayWiden = !season.ownSchema;
  for (const drawn of season.nights.slice(0, nights)) {
    const night: Night = { ...(mayWiden ? drawn : withoutWidening(drawn)), full: needsFull };
    await playDay(stage, night);
    const outcome = await playNight(stage, night, measured.get(night.batchRows) ?? guessExtent(night));
    const { runs, states } = outcome;
    count(tally, night, outcome);
    const missed = outcome.event === night.event ? '' : ', before its event';
    played.push(`${describeNight(night)}: exit ${codesOf(outcome)}${missed}`);

    const metGuard = stage.guardsDeletes && runs.some(({ output }) => output.includes('over half'));
    const violations = metGuard ? [] : judgeEndings(outcome, season);
    const isDone = runs.every(({ code }) => code === 0);
    if (isDone) {
      await target.run(tamper);
      violations.push(...judge(await readState(target, writer.droppedColumns), states, season));
      tally.add('Nights', 'judged');
      if (isResuming) tally.add('Nights', 'judged after one that did not finish');
      // A first run is larger, because it makes the ledger and the tables.
      if (runs.length === 1 && played.length > 1) measured.set(night.batchRows, outcome.extent);
    }
    isResuming = !isDone;
    mayWiden ||= isDone;
    needsFull = metGuard || (needsFull && !isDone);
    for (const kind of new Set(violations.map(({ kind }) => kind))) tally.add('Violations', kind);
    const wanted = violations.filter(({ kind }) => kind === (find ?? kind));
    if (wanted.length === 0) continue;
    const output = runs.map((run) => run.output).join('\n');
    return {
      seed,
      settings: `${settings}, lookback ${season.lookback}s`,
      nights: played,
      violations: wanted,
      output,
    };
  }
  return undefined;
}

/** Ends at the first night with a violation. */
export async function playSeason(options: SeasonOptions, tally: Tally): Promise<Finding | undefined> {
  const { from, to, seed, build, unknownKeys = [] } = options;
  const dice = new Dice(seed);
  const season = drawSeason(dice);
  season.snapshot ||= unknownKeys.includes('snapshot');

  const cleanUps: (() => unknown)[] = [];
  try {
    const { path: jobFile, remove } = writeJobFile(jobOf(season, unknownKeys));
    cleanUps.push(remove);
    const source = await createDatabase(from.url);
    cleanUps.push(source.drop);
    const target = await createDatabase(to.url);
    cleanUps.push(target.drop);
    const writer = new Writer({ server: from, url: source.url, dice, lookback: season.lookback, tally });
    cleanUps.push(() => writer.close());
    const targetClient = new Client(to, target.url);
    cleanUps.push(() => targetClient.close());

    await writer.createSource();
    if (season.ownSchema) await targetClient.run(createTables(to.family));
    const guardsDeletes = unknownKeys.includes('maxDeletes');
    const stage = {
      build,
      jobFile,
      guardsDeletes,
      sourceUrl: source.url,
      targetUrl: target.url,
      writer,
      tally,
    };
    return await playNights(stage, targetClient, season, options);
  } catch (cause) {
    throw new Error(`The season with seed ${seed} could not be played.`, { cause });
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
}
