/** What a seed decides about a season, which is a series of nights on one source and one target. */
import { ALTERS, type AlterName } from './alters.js';
import type { Dice } from './dice.js';

export const NIGHTS_IN_SEASON = 10;

/** What may befall a run, with its share of the nights. */
const EVENTS = {
  nothing: 6,
  'kill -9': 3,
  SIGTERM: 2,
  'time limit': 3,
  'source cut': 2,
  'target cut': 1,
  ALTER: 2,
  'second run': 1,
};
export type NightEvent = keyof typeof EVENTS;

export interface Night {
  /** Made before the run, as are `stepsBefore` of the writer's steps. */
  altersBefore: AlterName[];
  stepsBefore: number;
  /** The steps that are spread over the run. Those that it leaves over follow it. */
  steps: number;
  /** Whether a statement to the source waits for the writer's commit, or races it. */
  writer: 'in step' | 'racing' | 'idle';
  event: NightEvent;
  /** How far into the run the event comes, in percent. */
  percent: number;
  /** Made during the run, if that is the event. */
  alter: AlterName;
  batchRows: number;
  workers: number;
  /** Never drawn. It lets a build with no `maxDeletes` get past a refusal. */
  full?: boolean;
}

export interface Season {
  /** Whether the target begins with the source's tables, foreign keys and indexes, or empty. */
  ownSchema: boolean;
  snapshot: boolean;
  /** In seconds. */
  lookback: number;
  nights: Night[];
}

const ALTER_NAMES = Object.keys(ALTERS) as AlterName[];
/** The judge leaves a dropped column out of the target, which would be wrong for the states before the drop. */
const DURING_RUNS = ALTER_NAMES.filter((name) => name !== 'dropped column');

function drawNight(dice: Dice, { isLast }: { isLast: boolean }): Night {
  return {
    altersBefore: dice.several(ALTER_NAMES, dice.pick([0, 0, 0, 1, 2])),
    stepsBefore: dice.pick([0, 3, 15]),
    steps: dice.between(20, 60),
    writer: dice.byShare({ 'in step': 6, racing: 3, idle: 1 }),
    // The last run must finish, so that what the earlier ones left is judged.
    event: isLast ? 'nothing' : dice.byShare(EVENTS),
    percent: dice.between(5, 95),
    alter: dice.pick(DURING_RUNS),
    batchRows: dice.pick([5, 12, 30, 1000]),
    workers: dice.between(1, 3),
  };
}

export function drawSeason(dice: Dice): Season {
  return {
    ownSchema: dice.oneIn(2),
    snapshot: !dice.oneIn(7),
    lookback: dice.pick([3, 8, 30]),
    nights: Array.from({ length: NIGHTS_IN_SEASON }, (_, i) =>
      drawNight(dice, { isLast: i === NIGHTS_IN_SEASON - 1 }),
    ),
  };
}

export function describeNight(night: Night): string {
  const { altersBefore, event, percent, alter, writer, batchRows, workers } = night;
  return [
    ...altersBefore.map((name) => `after ${name}`),
    ...(event === 'nothing' ? [] : [`${event === 'ALTER' ? alter : event} at ${percent}%`]),
    `writer ${writer}`,
    `--batch-rows ${batchRows} --workers ${workers}${night.full ? ' --full' : ''}`,
  ].join(', ');
}
