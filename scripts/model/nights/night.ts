/** One night: a run of the built CLI, with the writer at work and the night's event. */
import { constants } from 'node:os';
import { startCli } from '../../cli.js';
import { Pacer, progressOf, shareDueAt } from './pacer.js';
import type { Night, NightEvent } from './plan.js';
import { startRelay } from './relay.js';
import type { State } from './state.js';
import type { Tally } from './tally.js';
import type { Writer } from './writer.js';

/** A run that takes longer, in milliseconds, counts as hanging. */
const PATIENCE = 90_000;

/** A cut comes after at least so many packets to its database, since a first connection that fails is not retried. */
const OPENING_PACKETS = 15;

/** The size of a run. */
export interface Extent {
  sourcePackets: number;
  targetPackets: number;
  /** The sum of `progressOf` over the packets to the source. */
  progress: number;
  /** From its first packet. */
  milliseconds: number;
}

export interface Stage {
  build?: string;
  jobFile: string;
  /** Whether the build refuses to delete over half of a table, whatever the job says. */
  guardsDeletes: boolean;
  sourceUrl: string;
  targetUrl: string;
  writer: Writer;
  tally: Tally;
}

interface Run {
  /** As a shell gives it: after a signal, 128 and the signal's number. */
  code: number;
  hung: boolean;
  output: string;
}

export interface Outcome {
  /** `nothing` if the run ended before its event was due. */
  event: NightEvent;
  runs: Run[];
  /** The source's states, from the start of the last run to the end of all. */
  states: State[];
  extent: Extent;
}

interface Started {
  kill(signal: NodeJS.Signals): void;
  ended: Promise<Run>;
}

function startRun(args: string[], options: Parameters<typeof startCli>[1]): Started {
  const { child, ended } = startCli(args, options);
  let hung = false;
  const timer = setTimeout(() => (hung = child.kill('SIGKILL')), PATIENCE);
  return {
    kill: (signal) => void child.kill(signal),
    ended: ended
      .finally(() => clearTimeout(timer))
      .then(({ code, stdout, stderr }) => ({
        code: code ?? 128 + constants.signals[child.signalCode ?? 'SIGKILL'],
        hung,
        output: stderr + stdout,
      })),
  };
}

function argumentsOf(night: Night, jobFile: string, expected: Extent): string[] {
  const limit = Math.ceil((expected.milliseconds * night.percent) / 100);
  return [
    ...['run', jobFile, '--batch-rows', String(night.batchRows), '--workers', String(night.workers)],
    ...(night.full ? ['--full'] : []),
    ...(night.event === 'time limit' ? ['--max-runtime', `${limit}ms`] : []),
  ];
}

/** `expected` is a guess at the run's size, by which the writer's steps and the event are placed. */
export async function playNight(stage: Stage, night: Night, expected: Extent): Promise<Outcome> {
  const { writer, tally, build, jobFile } = stage;
  const steps: (() => Promise<unknown>)[] = Array.from({ length: night.steps }, () => () => writer.step());
  const alterStep = Math.floor(night.steps * shareDueAt(night.percent / 100));
  if (night.event === 'ALTER') steps[alterStep] = () => writer.alter(night.alter);
  const pacer = new Pacer(steps, expected.progress);

  const extent: Extent = { sourcePackets: 0, targetPackets: 0, progress: 0, milliseconds: 0 };
  const started: Started[] = [];
  let firstPacketAt: number | undefined;
  let hasStruck = false;
  let isOver = false;

  function start(): void {
    writer.forgetEarlierStates();
    const env = { SOURCE_URL: source.url, TARGET_URL: target.url };
    started.push(startRun(argumentsOf(night, jobFile, expected), { build, env }));
  }
  const strikes: Partial<Record<NightEvent, () => void>> = {
    'kill -9': () => started[0].kill('SIGKILL'),
    SIGTERM: () => started[0].kill('SIGTERM'),
    'source cut': () => source.cut(),
    'target cut': () => target.cut(),
    'second run': start,
  };
  function countPacket(side: 'sourcePackets' | 'targetPackets'): void {
    firstPacketAt ??= performance.now();
    extent[side]++;
    const watched = night.event === 'source cut' ? 'sourcePackets' : 'targetPackets';
    const due = Math.max(OPENING_PACKETS, (expected[watched] * night.percent) / 100);
    const strike = strikes[night.event];
    if (!strike || hasStruck || isOver || extent[watched] < due) return;
    hasStruck = true;
    strike();
  }
  const target = await startRelay(stage.targetUrl, () => countPacket('targetPackets'));
  const source = await startRelay(stage.sourceUrl, async (packet) => {
    extent.progress += progressOf(packet);
    countPacket('sourcePackets');
    if (isOver || night.writer === 'idle') return;
    const written = pacer.advanceTo(extent.progress);
    if (night.writer === 'in step') await written;
  });

  const runs: Run[] = [];
  try {
    if (writer.hasLongTransaction) tally.add('During runs', 'long transactions open at the start');
    start();
    // A second run joins the list while the first is awaited.
    for (const { ended } of started) runs.push(await ended);
  } finally {
    isOver = true;
    await Promise.all([source.close(), target.close()]);
  }
  extent.milliseconds = performance.now() - (firstPacketAt ?? 0);
  hasStruck ||= night.event === 'time limit' || (night.event === 'ALTER' && pacer.begun > alterStep);
  if (extent.progress > 3 * expected.progress) tally.add('During runs', 'writers that ran out of steps');
  await pacer.settle();
  const states = [...writer.states];
  tally.add('During runs', 'commits', states.length - 1);
  await pacer.finish();
  return { event: hasStruck ? night.event : 'nothing', runs, states, extent };
}
