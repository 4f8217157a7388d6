/** One read-only transaction, kept open, that serves many reads in turn. So they all see the database at one instant. */
import type { EventEmitter } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { fresh } from '../codec/memory.js';
import { unsupported } from '../errors.js';
import type { Dialect } from './dialect/dialect.js';
import type { SnapshotSource } from './dialect/snapshots.js';
import type { ExtraConnection } from './extra-connection.js';
import { DatabaseError, isLost, StartOver } from './failure.js';
import { isEmbedded } from './knex-instance.js';
import type { Link, Work } from './link.js';
import type { Session } from './session.js';
import { allOf } from './statement-queue.js';

export class SnapshotLost extends StartOver {
  /** Set if DDL was the cause. It is to name the job's table that the DDL concerns, once somebody knows which. */
  ddl?: { source?: string };
}

export interface SnapshotRequest {
  sources: SnapshotSource[];
  /** Hears why nobody is looking out for sessions that wait for the snapshot's locks. */
  onUnwatched(error: Error): void;
}

/** What a snapshot needs of its database. */
export interface SnapshotHost {
  dialect: Dialect;
  link: Link;
  /** Runs `work` in the snapshot's transaction. */
  hold(work: Work<void>): Promise<void>;
  /** Runs `work` in an ordinary read-only transaction of that session. */
  readOn<T>(session: Session, work: Work<T>): Promise<T>;
}

const LOOK_EVERY_MS = 300;
/** A read that keeps its locks for less than this holds up nobody for long. */
const LONG_READ_MS = 1000;
const LONGEST_LOOK_MS = 10_000;
const FAILED_LOOKS_TO_WARN = 3;

export class Snapshot {
  /** Resolves when the reads so far have ended. */
  private turn: Promise<unknown> = Promise.resolve();
  private readingSince = Infinity;
  private lost?: SnapshotLost;
  /** What the server said when it ended an idle session. Later statements only find the connection closed. */
  private farewell?: Error;
  private readonly hearFarewell = (error: Error): void => void (this.farewell ??= error);
  private readonly closing = new AbortController();
  private readonly watching?: Promise<void>;

  private constructor(
    private readonly host: SnapshotHost,
    private readonly session: Session,
    /** By the server's clock, in milliseconds since 1970. */
    readonly takenAt: number,
    request: SnapshotRequest,
    /** Ends the transaction. Given an error, it discards the connection if that is lost. */
    private readonly end: (error?: unknown) => Promise<unknown>,
  ) {
    if (isEmbedded(host.link.knex)) return;
    (session.connection as EventEmitter).on('error', this.hearFarewell);
    this.watching = this.giveWayToWaiters(request);
  }

  static open(host: SnapshotHost, request: SnapshotRequest): Promise<Snapshot> {
    const { monitor, snapshots } = host.dialect;
    return new Promise((resolve, reject) => {
      const transaction = host
        .hold(async (session) => {
          const [takenAt] = await allOf([monitor.clock(session), snapshots.start(session, request.sources)]);
          await session.settle();
          await new Promise<void>((commit, rollBack) => {
            const end = (error?: unknown): Promise<unknown> => {
              if (error) rollBack(error);
              else commit();
              return transaction;
            };
            resolve(new Snapshot(host, session, takenAt, request, end));
          });
        })
        .catch(reject);
    });
  }

  /** `work` must not wait for another read of this snapshot. */
  read<T>(work: Work<T>): Promise<T> {
    const result = this.turn.then(() => this.readNow(work));
    this.turn = result.catch(() => {});
    return result;
  }

  /** It never fails: what was read stays right. */
  async close(): Promise<void> {
    await this.turn;
    this.closing.abort();
    await this.watching;
    if (this.watching) (this.session.connection as EventEmitter).off('error', this.hearFarewell);
    await this.end(this.session.givenUp);
  }

  private async readNow<T>(work: Work<T>): Promise<T> {
    const { session } = this;
    const { snapshots } = this.host.dialect;
    if (this.lost) throw this.lost;
    this.readingSince = performance.now();
    try {
      const result = await work(session);
      await session.settle();
      const changed = await snapshots.endRead(session);
      if (changed) throw this.lose(`${changed} was altered, emptied or replaced meanwhile.`, {});
      return result;
    } catch (thrown) {
      // The error may be another connection's, so only the session itself can show that the transaction is gone.
      const error = (await session.recover()) ?? thrown;
      const failure: unknown = await snapshots.recover(session, error).catch((own: unknown) => own);
      if (failure) this.lose(this.reasonFor(isLost(error) ? error : (failure as Error)));
      if (!this.lost) throw error;
      await this.end(failure);
      throw this.lost;
    } finally {
      [session.allocate, session.outlastsTimeLimit, this.readingSince] = [fresh, false, Infinity];
    }
  }

  private reasonFor(error: Error): string {
    const { farewell, session, host } = this;
    return (farewell && !session.givenUp ? host.link.driver.rebuildError(farewell) : error).message;
  }

  private lose(why: string, ddl?: SnapshotLost['ddl']): SnapshotLost {
    const message = `The snapshot of ${this.host.link.side} was lost. ${why}`;
    return (this.lost ??= Object.assign(new SnapshotLost(message), { ddl }));
  }

  /** An ALTER waits for the snapshot's lock on its table, and all writers queue behind that ALTER. So the snapshot gives way. */
  private async giveWayToWaiters({ sources, onUnwatched }: SnapshotRequest): Promise<void> {
    const { signal } = this.closing;
    const { locksSources } = this.host.dialect.snapshots;
    const extra = this.host.link.extraConnection();
    for (let failures = 0; !this.lost;) {
      await delay(failures < FAILED_LOOKS_TO_WARN ? LOOK_EVERY_MS : LONGEST_LOOK_MS, undefined, {
        signal,
      }).catch(() => {});
      if (signal.aborted) break;
      if (!locksSources && performance.now() - this.readingSince < LONG_READ_MS) continue;
      try {
        await this.look(extra, sources);
        failures = 0;
      } catch (error) {
        if (!signal.aborted && !this.lost && ++failures === FAILED_LOOKS_TO_WARN) onUnwatched(error as Error);
      }
    }
    extra.close();
  }

  private async look(extra: ExtraConnection, sources: SnapshotSource[]): Promise<void> {
    const { host, session } = this;
    const { snapshots, monitor } = host.dialect;
    const id = session.id as NonNullable<Session['id']>;
    const ask: Work<void> = async (other) => {
      await other.settle();
      // The failure closes this connection, and a balancer may give the next one to the right server.
      if (other.id?.server !== id.server) throw unsupported('A second connection leads to another server.');
      const table = await snapshots.awaitedTable(other, id, sources);
      if (table === undefined) return;
      const { message } = this.lose(
        `It was given up, because another session is waiting to alter or lock ${table}.`,
        {
          source: snapshots.locksSources ? table : undefined,
        },
      );
      session.giveUp(new DatabaseError('lost', message));
      await monitor.terminate(other, id);
    };
    // Once the snapshot has given way, the server must hear of that even though the run is closing it.
    const stop = new AbortController();
    const onClose = (): void => void (this.lost || stop.abort());
    const timer = setTimeout(
      () => stop.abort(unsupported('A second connection gets no answer.')),
      LONGEST_LOOK_MS,
    );
    this.closing.signal.addEventListener('abort', onClose);
    try {
      await extra.run(stop.signal, (other) => host.readOn(other, ask));
    } finally {
      clearTimeout(timer);
      this.closing.signal.removeEventListener('abort', onClose);
    }
  }
}
