import { isRetryable } from './failure.js';

/** As `Promise.all`, but it waits for every one, so that no statement is left running. */
export async function allOf<T extends readonly unknown[] | []>(
  promises: T,
): Promise<{ -readonly [I in keyof T]: Awaited<T[I]> }> {
  const failures = (await Promise.allSettled(promises as readonly unknown[])).flatMap((outcome) =>
    outcome.status === 'rejected' ? [outcome.reason as unknown] : [],
  );
  // A deadlock or a lost connection has ended the transaction, whatever failed before it.
  if (failures.length > 0) throw failures.find(isRetryable) ?? failures[0];
  return Promise.all(promises);
}

/**
 * The order of one connection's statements. They run as they were issued, and one that is issued while an earlier one
 * is unanswered fails if that one does. It may have run all the same, so what follows a failure is a rollback.
 */
export class StatementQueue {
  /** Whether a statement is sent before the one ahead of it is answered. */
  protected pipelined = false;
  /** Whether that has happened. */
  hasPipelined = false;
  /** Statements that found the connection idle, and the least time that one of those took. */
  readonly trips = { count: 0, quickestMs: Infinity };
  /** How many waits have ended. */
  answers = 0;
  /** Why no answer is waited for any more. */
  givenUp?: Error;
  /** Each of these ends one wait. */
  private readonly waits = new Set<(error: Error) => void>();
  private latest?: Promise<unknown>;
  private isSerial = false;
  private readonly unawaited = new Set<Promise<void>>();
  private failure?: { error: unknown };

  get isWaiting(): boolean {
    return this.waits.size > 0;
  }

  /** Every wait for the server goes through this, so that a watchdog can see it and end it. */
  waitFor<T>(send: () => Promise<T>): Promise<T> {
    if (this.givenUp) return Promise.reject(this.givenUp);
    return new Promise((resolve, reject) => {
      this.waits.add(reject);
      const end = (): void => {
        this.waits.delete(reject);
        this.answers++;
      };
      const answer = send();
      answer.then(end, end);
      answer.then(resolve, reject);
    });
  }

  /** Goes on without waiting for `work`. If it fails, so do all later statements and the transaction. */
  later(work: Promise<unknown>): void {
    const watched: Promise<void> = work.then(
      () => void this.unawaited.delete(watched),
      (error: unknown) => {
        this.fail(error);
        this.unawaited.delete(watched);
      },
    );
    this.unawaited.add(watched);
  }

  /** Resolves once all that has been left for later so far has ended, well or not. */
  mark(): Promise<unknown> {
    return Promise.all(this.unawaited);
  }

  /** Waits for every answer, and throws if anything that was left for later has failed. */
  async settle(): Promise<void> {
    while (this.latest || this.unawaited.size > 0) await Promise.allSettled([this.latest, ...this.unawaited]);
    if (this.failure) throw this.failure.error;
  }

  /** As `settle`, but it returns the failure and takes statements again, for a rollback. */
  async recover(): Promise<unknown> {
    const error: unknown = await this.settle().catch((failure: unknown) => failure);
    this.failure = undefined;
    return error;
  }

  /** From now on, every statement and the transaction fail with the first such error. */
  protected fail(error: unknown): unknown {
    return (this.failure ??= { error }).error;
  }

  protected endWaits(error: Error): void {
    this.givenUp = error;
    for (const end of this.waits) end(error);
    this.waits.clear();
  }

  /** A statement that is sent `alone` has the connection to itself, as one must that sends data after it has begun. */
  protected inTurn<T>(statement: () => Promise<T>, { alone = false } = {}): Promise<T> {
    const send = (): Promise<T> => this.waitFor(statement);
    if (this.failure) return Promise.reject(this.failure.error);
    const earlier = this.latest;
    // Once one statement has to wait, so do all that come before the connection is idle again.
    this.isSerial = alone || (earlier !== undefined && this.isSerial);
    const pipelines = this.pipelined && !this.isSerial;
    if (earlier && pipelines) this.hasPipelined = true;
    let result: Promise<T>;
    if (!earlier) result = this.timed(send);
    else result = pipelines ? allOf([earlier, send()]).then(([, own]) => own) : earlier.then(send);
    const clear = (): void => {
      if (this.latest === result) this.latest = undefined;
    };
    result.then(clear, clear);
    return (this.latest = result);
  }

  private async timed<T>(send: () => Promise<T>): Promise<T> {
    const sent = performance.now();
    this.trips.count++;
    const result = await send();
    this.trips.quickestMs = Math.min(this.trips.quickestMs, performance.now() - sent);
    return result;
  }
}
