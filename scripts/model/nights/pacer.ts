/** Spreads the writer's steps over a run, by the packets that the run sends to the source. */
import { setTimeout as delay } from 'node:timers/promises';
import { TABLE_NAMES } from './schema.js';

/** The most milliseconds for which a packet waits. A step may be waiting for a lock that the run holds. */
const LONGEST_HOLD = 50;

const READS_ROWS = new RegExp(`FROM \\S*\\b(${TABLE_NAMES.join('|')})\\b|FETCH |SNAPSHOT`);

/** How far a packet takes a run. Most only set up a session or read the catalog, and a commit matters less there. */
export const progressOf = (packet: Buffer): number => (READS_ROWS.test(packet.toString('latin1')) ? 1 : 0.1);

/** The share of the steps that is due, where 1 is the run's expected end. Some are kept for a run that goes on longer. */
export const shareDueAt = (position: number): number => position / Math.hypot(1, position);

export class Pacer {
  /** The steps that have begun. */
  begun = 0;
  private work?: Promise<void>;
  private failure?: { error: unknown };

  constructor(
    private readonly steps: (() => Promise<unknown>)[],
    private readonly expectedProgress: number,
  ) {}

  /** Begins the steps that are due, unless one is under way. Resolves when they have ended, or have taken too long. */
  async advanceTo(progress: number): Promise<void> {
    const due = Math.floor(shareDueAt(progress / this.expectedProgress) * this.steps.length);
    if (this.work || this.begun >= due) return;
    this.work = this.runUpTo(due).finally(() => (this.work = undefined));
    await Promise.race([this.work, delay(LONGEST_HOLD)]);
  }

  /** Waits for the steps under way. */
  async settle(): Promise<void> {
    await this.work;
    if (this.failure) throw this.failure.error;
  }

  /** Takes the steps that the run left over, so that a seed gives one history of the source at any pace. */
  async finish(): Promise<void> {
    await this.settle();
    await this.runUpTo(this.steps.length);
    await this.settle();
  }

  private async runUpTo(count: number): Promise<void> {
    try {
      while (!this.failure && this.begun < count) await this.steps[this.begun++]();
    } catch (error) {
      this.failure = { error };
    }
  }
}
