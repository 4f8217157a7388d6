/** What every kind of round has: a new database, a seed, and a way to run a command under faults. */
import type { Knex } from 'knex';
import { Random } from '../../../src/operations/parity/random.js';
import { createDatabase, open, type Family } from '../../servers/server.js';
import { Cluster } from '../cluster/cluster.js';
import { Ordeal, type Setting, type Summary } from '../ordeal.js';
import { startProxy } from '../proxy.js';
import { drawFaults, Schedule, type Fault, type Pace } from '../schedule.js';

export interface RoundOptions extends Setting {
  seed: number;
  /** The faults of each command. By default they are drawn. */
  faults?: Fault[];
}

interface Run extends Pace {
  /** The name under which its faults are counted. */
  name: string;
  /** How many processes run it at once. */
  processes?: number;
  /** Whether it works in batches, and so takes --workers. */
  isBatched?: boolean;
  alreadyDone?: string;
}

export interface Round {
  seed: number;
  family: Family;
  random: Random;
  /** The judge's and the application's way to the database. */
  knex: Knex;
  /** colcodec's way to the database. Faults strike at its packets. */
  url: string;
  /** For making further databases. */
  serverUrl: string;
  /** Whether the server may yet lose a commit that it acknowledges now. */
  isAtRisk(): boolean;
  /** Counts an application that writes during this command. */
  countWriter(command: string): void;
  /** Runs a command under faults, again and again until it says that it is done. */
  endure(args: string[], run: Run): Promise<Summary>;
}

/** Returns how many rows it has checked, and throws if colcodec has broken a promise. */
export type Play = (round: Round) => Promise<number>;

export async function playRound(play: Play, options: RoundOptions): Promise<number> {
  const { server, seed, faults, struck } = options;
  const { url, drop } = await createDatabase(server.url);
  const knex = await open(url, { pool: { min: 0, max: 1, propagateCreateError: true } });
  let ordeal: Ordeal | undefined;
  const proxy = await startProxy(url, (packet) => ordeal?.judge(packet) ?? 'pass');
  let commands = 0;

  function endure(args: string[], run: Run): Promise<Summary> {
    const { name, processes = 1, isBatched = true, alreadyDone } = run;
    // A stream for each command, since the number of reruns depends on timing and must not change the later plans.
    const random = new Random(seed + ++commands / 100);
    const schedule = faults
      ? new Schedule(random, faults, { ...run, onset: undefined })
      : new Schedule(random, drawFaults(random, run), run);
    const workers = (): string[] => (isBatched ? ['--workers', String(1 + random.below(3))] : []);
    if (processes > 1) struck('second process', { command: name });
    ordeal = new Ordeal(options, schedule, {
      name,
      processes,
      alreadyDone,
      args: () => [...args, ...workers(), '--json'],
    });
    return ordeal.run();
  }

  try {
    return await play({
      seed,
      family: server.family,
      random: new Random(seed),
      knex,
      url: proxy.url,
      serverUrl: server.url,
      isAtRisk: () => server instanceof Cluster && server.isAtRisk,
      countWriter: (command) => struck('concurrent writer', { command }),
      endure,
    });
  } finally {
    await proxy.close();
    await knex.destroy();
    await drop();
  }
}

/** `what` completes "These rows ...". */
export function expectNoneWrong(what: string, ids: number[]): void {
  if (ids.length === 0) return;
  const first = ids.toSorted((a, b) => a - b).slice(0, 5);
  throw new Error(`${ids.length} rows ${what}. The first ids are ${first.join(', ')}.`);
}
