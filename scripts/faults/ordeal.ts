/** One command, run again and again until it says that it is done, while faults strike. */
import { startCli, type CliResult } from '../cli.js';
import type { PrivateServer } from '../servers/private.js';
import { Cluster, isLoss } from './cluster/cluster.js';
import type { Verdict } from './proxy.js';
import type { Fault, Schedule } from './schedule.js';

const MOST_ATTEMPTS = 50;
const LONGEST_ATTEMPT_MS = 180_000;

/** What a command prints with --json. */
export type Summary = Record<string, unknown> & { error?: { code: string; message: string } };

export interface Strike {
  /** Such as `undo` or `swap start`. */
  command: string;
  /** The server no longer had something that it had acknowledged. */
  lostCommits?: boolean;
}

export interface Setting {
  /** Only a cluster can lose commits. */
  server: PrivateServer | Cluster;
  /** The folder of another built checkout, whose CLI is run. */
  build?: string;
  /** Called for each fault that has hit a command under way. */
  struck(fault: Fault, strike: Strike): void;
}

export interface Command {
  name: string;
  /** Called for each process. */
  args(): string[];
  /** How many processes run it at once. */
  processes: number;
  /** The error with which a rerun says that an earlier attempt had done the work. */
  alreadyDone?: string;
}

export class Ordeal {
  private running: ReturnType<typeof startCli>[] = [];
  /** What is being done to the server. No further fault is due until that is over. */
  private busy?: Promise<void>;
  private serverFailure?: Error;
  private losses = 0;

  constructor(
    private readonly setting: Setting,
    private readonly schedule: Schedule,
    private readonly command: Command,
  ) {}

  /** The proxy calls this with each packet from colcodec. */
  judge(packet: string): Verdict {
    const moment = this.busy ? undefined : this.schedule.next(packet);
    if (!moment) return 'pass';
    if ('strike' in moment) return this.strike(moment.strike);
    this.occupy(this.cluster.putAtRisk(moment.putAtRisk));
    return 'pass';
  }

  private get cluster(): Cluster {
    if (this.setting.server instanceof Cluster) return this.setting.server;
    throw new Error('A single server cannot be made to lose commits.');
  }

  private occupy(work: Promise<unknown>): void {
    this.busy = work
      .catch((error: Error) => (this.serverFailure = error))
      .then(() => (this.busy = undefined));
  }

  private strike(fault: Fault): Verdict {
    const report = (lostCommits?: boolean): void =>
      this.setting.struck(fault, { command: this.command.name, lostCommits });
    if (isLoss(fault)) {
      this.losses++;
      this.occupy(this.cluster.lose().then(report));
      return 'before';
    }
    report();
    if (fault === 'cut before COMMIT') return 'before';
    if (fault === 'cut after COMMIT') return 'after';
    if (fault === 'kill -9 of the server') this.occupy(this.setting.server.crash());
    else for (const { child } of this.running) child.kill('SIGKILL');
    return 'pass';
  }

  private async attempt(): Promise<CliResult[]> {
    const { processes, args } = this.command;
    const started = performance.now();
    const options = {
      build: this.setting.build,
      timeout: LONGEST_ATTEMPT_MS,
      killSignal: 'SIGKILL',
    } as const;
    this.running = Array.from({ length: processes }, () => startCli(args(), options));
    const results = await Promise.all(this.running.map(({ ended }) => ended));
    await this.busy;
    if (this.serverFailure) throw this.serverFailure;
    if (performance.now() - started >= LONGEST_ATTEMPT_MS)
      throw new Error(`colcodec ${this.command.name} hung.`);
    return results;
  }

  /** The summary of a process that says that the work is done. Undefined if it is to be run again. */
  private outcomeOf(
    { code, stdout, stderr }: CliResult,
    met: { loss: boolean; rerun: boolean },
  ): Summary | undefined {
    if (code === null) return undefined;
    const summary = JSON.parse(stdout || '{}') as Summary;
    if (code === 0 || code === 3) return summary;
    const error = summary.error?.code;
    if (met.rerun && error && error === this.command.alreadyDone) return summary;
    // A process that cannot make its first connection gives up at once.
    if (error === 'CONNECTION' && summary.job === null) return undefined;
    // A process whose commits were lost may stop with an explanation, as long as the next one gets through.
    if (met.loss && error && error !== 'INTERNAL') return undefined;
    throw new Error(`colcodec ${this.command.name} ended with ${code}: ${stdout || stderr}`);
  }

  /** All processes must be done in the same attempt: one may have ended before a loss that only the other has seen. */
  async run(): Promise<Summary> {
    try {
      for (let attempts = 0; attempts < MOST_ATTEMPTS; attempts++) {
        const lossesBefore = this.losses;
        const results = await this.attempt();
        const met = { loss: this.losses > lossesBefore, rerun: attempts > 0 };
        const summaries = results.map((result) => this.outcomeOf(result, met));
        if (summaries.every(Boolean)) return summaries[0] as Summary;
        this.schedule.spareStart();
      }
      throw new Error(`colcodec ${this.command.name} never finished.`);
    } finally {
      if (this.setting.server instanceof Cluster) await this.setting.server.makeSafe();
    }
  }
}
