import { setTimeout as delay } from 'node:timers/promises';
import type { Database, Work } from '../db/database.js';
import { isLost, isRetryable, StartOver } from '../db/failure.js';
import type { KnexInstance } from '../db/knex-instance.js';
import type { Patience } from '../db/watchdog.js';
import type { Events, Notice } from '../events.js';
import { Replicas } from './replicas.js';
import { Redo } from './step.js';

export interface RunSettings extends Events {
  signal?: AbortSignal;
  batchRows: number;
  batchBytes: number;
  workers: number;
  sleepMs: number;
  maxRuntimeMs?: number;
  retryForMs: number;
  serverTimeoutMs: number;
  maxLoad?: number;
  maxLagMs?: number;
  replicas: KnexInstance[];
}

/** `stopped` is at the time limit, `interrupted` by the signal. */
export type EarlyEnd = 'stopped' | 'interrupted';

const FIRST_WAIT_MS = 25;
const LONGEST_WAIT_MS = 3000;

/** One operation's settings, time limit, notices and retries. */
export class Control implements Patience {
  readonly replicas = new Replicas(this);
  private readonly said = new Set<string>();

  constructor(
    readonly settings: RunSettings,
    private readonly deadline = performance.now() + (settings.maxRuntimeMs ?? Infinity),
  ) {}

  /** For one job among several, which all end at the same time limit. */
  with(settings: Partial<RunSettings>): Control {
    return new Control({ ...this.settings, ...settings }, this.deadline);
  }

  get serverTimeoutMs(): number {
    return this.settings.serverTimeoutMs;
  }

  get earlyEnd(): EarlyEnd | undefined {
    if (this.settings.signal?.aborted) return 'interrupted';
    return performance.now() >= this.deadline ? 'stopped' : undefined;
  }

  get isPastHalfTime(): boolean {
    return this.deadline - performance.now() <= (this.settings.maxRuntimeMs ?? 0) / 2;
  }

  inform(code: Notice['code'], message: string): void {
    this.announce([{ code, message }]);
  }

  warn(code: Notice['code'], message: string): void {
    this.announce([{ level: 'warn', code, message }]);
  }

  announce(notices: Notice[]): void {
    for (const notice of notices) this.settings.onNotice?.(notice);
  }

  /** Whether the run may wait between batches. */
  get isPaced(): boolean {
    const { sleepMs, maxLoad, replicas } = this.settings;
    return sleepMs > 0 || maxLoad !== undefined || replicas.length > 0;
  }

  noticeOnce(notice: Notice): void {
    if (!this.said.has(notice.message)) this.settings.onNotice?.(notice);
    this.said.add(notice.message);
  }

  /** Waits, but not past an early end. */
  async wait(ms: number): Promise<void> {
    const bounded = Math.min(ms, Math.ceil(this.deadline - performance.now()));
    if (bounded > 0) await delay(bounded, undefined, { signal: this.settings.signal }).catch(() => {});
  }

  /**
   * Runs a transaction until it goes through, with growing waits between passing failures. `attempt` must be safe
   * to repeat even if it had committed.
   */
  async persist<T>(db: Database, attempt: () => Promise<T>): Promise<T> {
    let giveUpAt: number | undefined;
    for (let wait = FIRST_WAIT_MS; ; wait = Math.min(wait * 2, LONGEST_WAIT_MS)) {
      try {
        return await attempt();
      } catch (error) {
        if (error instanceof Redo) continue;
        const isCutOff = error instanceof StartOver || (isLost(error) && !db.borrowed);
        if (isCutOff && this.earlyEnd) throw this.endAfter(error);
        giveUpAt ??= performance.now() + this.settings.retryForMs;
        if (!isRetryable(error) || db.borrowed || performance.now() >= giveUpAt) throw error;
        this.inform('RETRY', `${error.message} Trying again.`);
        await this.wait(wait * (0.5 + Math.random()));
        if (this.earlyEnd) throw new EndedEarly(this.earlyEnd);
      }
    }
  }

  /** For a failure that would be tried again, if the operation were not to end. */
  endAfter({ message }: Error): EndedEarly {
    this.noticeOnce({ level: 'warn', code: 'GAVE_UP', message });
    return new EndedEarly(this.earlyEnd ?? 'stopped');
  }

  read<T>(db: Database, work: Work<T>): Promise<T> {
    return this.persist(db, () => db.read(work));
  }
}

/** Unwinds an operation that is told to end while it waits or prepares. */
export class EndedEarly extends Error {
  constructor(readonly reason: EarlyEnd) {
    super(`The operation was ${reason}.`);
  }
}

/** Resolves to the reason if `work` ends early by throwing. */
export async function orEarlyEnd<T>(work: () => Promise<T>): Promise<T | EarlyEnd> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof EndedEarly) return error.reason;
    throw error;
  }
}
