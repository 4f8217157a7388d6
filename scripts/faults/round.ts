import { setTimeout as delay } from 'node:timers/promises';
import { Random } from '../../src/operations/parity/random.js';
import { startCli, type CliResult } from '../cli.js';
import type { PrivateServer } from '../servers/private.js';
import { createDatabase, open } from '../servers/server.js';
import { isCommit, startProxy, type Verdict } from './proxy.js';
import { FaultTable } from './table.js';

export const FAULTS = [
  'kill -9 of the CLI',
  'kill -9 of the server',
  'cut before COMMIT',
  'cut after COMMIT',
  'second process',
  'concurrent writer',
] as const;
export type Fault = (typeof FAULTS)[number];

/** One command, run until it ends by itself, while faults strike. Each counts only if it hits a job under way. */
export class Ordeal {
  private running = new Set<ReturnType<typeof startCli>>();
  /** The fault that is waiting for its moment, and the packets still to pass before it. */
  private armed?: { fault: Fault; packets: number };
  private crash?: Promise<void>;

  constructor(
    private readonly server: PrivateServer,
    private readonly random: Random,
    private readonly plan: Fault[],
    private readonly struck: (fault: Fault) => void,
    /** The most packets between two faults. */
    private readonly spacing = 150,
  ) {}

  /** Moments are counted in packets, so that faults fall on every step however fast the machine is. */
  judge = (packet: string): Verdict => {
    if (this.crash) return 'pass';
    const next = this.armed ? undefined : this.plan.shift();
    if (next) this.armed = { fault: next, packets: this.random.below(this.spacing) };
    if (!this.armed || this.armed.packets-- > 0) return 'pass';
    const { fault } = this.armed;
    if (fault.startsWith('cut') && !isCommit(packet)) return 'pass';
    this.armed = undefined;
    this.struck(fault);
    if (fault.startsWith('cut')) return fault === 'cut before COMMIT' ? 'before' : 'after';
    if (fault === 'kill -9 of the server')
      this.crash = this.server.crash().then(() => (this.crash = undefined));
    else for (const { child } of this.running) child.kill('SIGKILL');
    return 'pass';
  };

  async run(args: string[], processes: number, { takesWorkers = true } = {}): Promise<CliResult> {
    for (let attempts = 0; attempts < 200; attempts++) {
      const workers = (): string[] => (takesWorkers ? ['--workers', String(1 + this.random.below(3))] : []);
      this.running = new Set(Array.from({ length: processes }, () => startCli([...args, ...workers()])));
      const results = await Promise.all([...this.running].map(({ ended }) => ended));
      await this.crash;
      // A process that cannot make its first connection gives up at once. Any other failure is a finding.
      const failed = results.find(
        ({ code, stdout }) =>
          code !== null &&
          code !== 0 &&
          code !== 3 &&
          !stdout.includes('{"job":null,"status":"failed","error":{"code":"CONNECTION"'),
      );
      if (failed) throw new Error(`colcodec ${args[0]} ended with ${failed.code}: ${failed.stdout}`);
      const finished = results.find(({ code }) => code === 0 || code === 3);
      if (finished) return finished;
      await delay(10);
    }
    throw new Error(`colcodec ${args[0]} never finished.`);
  }
}

function planFaults(random: Random, count: number): Fault[] {
  // A server's restart takes seconds, so it gets a smaller share.
  const bag = [0, 0, 0, 0, 0, 0, 1, 2, 2, 2, 2, 3, 3, 3, 3];
  return Array.from({ length: count }, () => FAULTS[bag[random.below(bag.length)]]);
}

export interface Round {
  server: PrivateServer;
  seed: number;
  /** The faults of each command. The default is ten at random. */
  faults?: Fault[];
  struck(fault: Fault): void;
}

/** A job in a new database, then its undo, each under faults and each followed by a check of every cell. Returns the cells checked. */
export async function runRound({ server, seed, faults, struck }: Round): Promise<number> {
  const random = new Random(seed);
  const scenario = { direction: seed % 2 ? 'encode' : 'decode', into: seed % 5 === 4 } as const;
  const { url, drop } = await createDatabase(server.url);
  const knex = await open(url, { pool: { min: 0, max: 1 } });
  const table = new FaultTable(knex, random, scenario);
  let ordeal: Ordeal;
  const proxy = await startProxy(url, (packet) => ordeal.judge(packet));
  // Small batches give the most commits. At the default size, a batch can take several pages.
  const size = seed % 7 === 6 ? [] : ['--batch-rows', '20'];
  const endure = async (args: string[]): Promise<Record<string, unknown>> => {
    const processes = seed % 3 === 0 ? 2 : 1;
    if (processes === 2) struck('second process');
    ordeal = new Ordeal(server, random, faults ? [...faults] : planFaults(random, 10), struck);
    return JSON.parse(
      (await ordeal.run([...args, '--url', proxy.url, ...size, '--json'], processes)).stdout,
    ) as Record<string, unknown>;
  };

  try {
    await table.create(server.family);
    if (!scenario.into && seed % 4 >= 2) {
      table.startWriter(new Random(-seed));
      struck('concurrent writer');
    }
    const args = [
      scenario.direction,
      '--table',
      't',
      '--column',
      'v',
      ...(scenario.into ? ['--into', 'd'] : []),
      ...(scenario.into && seed % 15 !== 4 ? ['--on-server'] : []),
    ];
    const summary = await endure(args);
    await table.stopWriter();
    let checked = await table.check('converted');
    const expected = table.expectedCounts();
    // A rerun with --into that comes after the end is a new job, which finds its cells unchanged.
    if (
      expected &&
      (Number(summary.converted) + Number(summary.unchanged) !== expected.converted ||
        summary.rejected !== expected.rejected)
    ) {
      throw new Error(`The summary ${JSON.stringify(summary)} should say ${JSON.stringify(expected)}.`);
    }
    if (!scenario.into) {
      await endure(['undo', '--job', String(summary.job)]);
      checked += await table.check('undone');
    }
    return checked;
  } catch (error) {
    throw new Error(`The round with seed ${seed} failed. ${(error as Error).message}`, { cause: error });
  } finally {
    await table.stopWriter();
    await proxy.close();
    await knex.destroy();
    await drop();
  }
}
