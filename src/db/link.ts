/** Lends out the connections of one Knex instance as sessions, each under a watchdog. */
import type { Knex } from 'knex';
import { connectFailure } from './connection/failure.js';
import type { Driver, Monitor, SessionActivity } from './dialect/dialect.js';
import { ExtraConnection } from './extra-connection.js';
import { type DatabaseError, isLost } from './failure.js';
import { hasSpareConnection, isEmbedded } from './knex-instance.js';
import type { Session } from './session.js';
import { raw } from './sql.js';
import { noAnswer, type Patience, TICK_MS, timeoutNow, Watchdog, type WatchedServer } from './watchdog.js';

export type Work<T> = (session: Session) => Promise<T>;

/** Keeps Knex's pool from handing the connection out again. */
export function discard(session: Session): void {
  (session.connection as { __knex__disposed?: unknown }).__knex__disposed = 'its state is unknown';
  session.abandon();
}

/** Both drivers mark the errors that a server has sent. */
const isFromServer = (error: unknown): boolean =>
  error instanceof Error && ('sqlMessage' in error || 'severity' in error);

export class Link implements WatchedServer {
  /** False once a connection was lost while it pipelined: some proxies drop a client that does. */
  mayPipeline = true;
  lostConnections = 0;
  /** Behind a pooler, or between two transactions, a restart or a failover shows only here. */
  readonly serverStarts = new Set<string>();
  silence?: DatabaseError;
  /** Set once the server is known. */
  monitor?: Monitor;
  private readonly client: Knex.Client;
  private readonly lockQueues = new Map<string, Promise<unknown>>();

  constructor(
    readonly knex: Knex,
    readonly driver: Driver,
    readonly patience: Patience,
    readonly side: string,
  ) {
    this.client = knex.client as Knex.Client;
  }

  async withSession<T>(work: Work<T>): Promise<T> {
    // What is left to tidy up would only wait as long again.
    if (this.silence && this.patience.earlyEnd) throw this.silence;
    const connection = await this.acquire();
    let session: Session | undefined;
    let watchdog: Watchdog | undefined;
    try {
      session = this.driver.session(connection);
      if (!isEmbedded(this.knex))
        watchdog = new Watchdog(session, this, { borrowed: this.knex.isTransaction === true });
      const result = await work(session);
      this.silence = undefined;
      return result;
    } catch (error) {
      if (session && (isLost(error) || session.givenUp)) discard(session);
      throw error;
    } finally {
      await watchdog?.stop();
      await this.client.releaseConnection(connection);
    }
  }

  /** This process's own transactions under one lock queue here. On the server they would soon give up waiting. */
  inTurnFor<T>(lock: string, work: () => Promise<T>): Promise<T> {
    const result = (this.lockQueues.get(lock) ?? Promise.resolve()).then(work);
    this.lockQueues.set(
      lock,
      result.catch(() => {}),
    );
    return result;
  }

  /** Outside a transaction, a read/write splitter would have a replica answer. This one changes no setting. */
  async inBareTransaction<T>(session: Session, work: Work<T>): Promise<T> {
    await session.run(raw('START TRANSACTION'));
    const end = (): Promise<unknown> => session.run(raw(this.driver.rollbackStatement));
    const result = await work(session).catch(async (error: unknown) => {
      if (!isLost(error)) await end();
      throw error;
    });
    await end();
    return result;
  }

  async activityOf({ id }: Session, signal: AbortSignal): Promise<SessionActivity | undefined> {
    const { monitor } = this;
    // A transaction's first statement has nothing to wait for.
    if (!id || !monitor) return undefined;
    return this.onExtraConnection(signal, (session) => monitor.activityOf(session, id)).catch(
      // A server that turns the question down, as for too many connections, is at least there.
      (error: unknown) =>
        isFromServer(error) || (error as DatabaseError).failure === 'fatal' ? 'unknown' : undefined,
    );
  }

  async terminate({ id }: Session, signal: AbortSignal): Promise<void> {
    const { monitor } = this;
    if (id && monitor)
      await this.onExtraConnection(signal, (session) => monitor.terminate(session, id)).catch(() => {});
  }

  extraConnection(): ExtraConnection {
    return new ExtraConnection(this.client, this.driver);
  }

  private onExtraConnection<T>(signal: AbortSignal, work: Work<T>): Promise<T> {
    const extra = this.extraConnection();
    return extra.run(signal, (session) => this.inBareTransaction(session, work)).finally(() => extra.close());
  }

  /** The pool's own limits end this wait, unless the operation is to end sooner. */
  private acquire(): Promise<unknown> {
    const { client, knex, patience, side } = this;
    // With a full pool it is not the server that keeps this waiting.
    const isUpToServer = hasSpareConnection(knex) && !isEmbedded(knex);
    const acquiring: Promise<unknown> = client.acquireConnection();
    let timer: NodeJS.Timeout | undefined;
    return new Promise((resolve, reject) => {
      acquiring.then(resolve, (error: unknown) => reject(connectFailure(error, knex, this.driver, side)));
      if (!isUpToServer) return;
      let waited = 0;
      timer = setInterval(() => {
        waited += TICK_MS;
        if (!patience.earlyEnd || waited < timeoutNow(patience)) return;
        acquiring.then((late) => client.releaseConnection(late)).catch(() => {});
        reject((this.silence = noAnswer(side, waited)));
      }, TICK_MS);
    }).finally(() => clearInterval(timer));
  }
}
