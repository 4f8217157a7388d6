import type { Database } from '../db/database.js';
import { hasSpareConnection, type KnexInstance } from '../db/knex-instance.js';
import type { Session } from '../db/session.js';
import { EndedEarly, type Control } from './control.js';

const CHECK_EVERY_MS = 1000;

/** An open transaction holds its locks while it waits, and sessions that queue behind those may be the very load. */
const LONGEST_WAIT_IN_TRANSACTION_MS = 5000;

/** A transaction that stays open from batch to batch. */
export interface OpenTransaction {
  db: Database;
  session: Session;
  /** A statement is still sending its rows, so the session can run no other. */
  isStreaming?: boolean;
  /** The statements of its own that the server counts as running, however long they are paused. */
  ownLoad?: number;
}

/** Holds all workers between batches while the server or a replica is under strain. */
export class Pacer {
  private readonly longestWaitMs: number;
  private checkedAt = -Infinity;
  private shownAt = -Infinity;
  private check: Promise<boolean> = Promise.resolve(true);

  constructor(
    private readonly db: Database,
    private readonly control: Control,
    private readonly within?: OpenTransaction,
  ) {
    this.longestWaitMs = within ? LONGEST_WAIT_IN_TRANSACTION_MS : Infinity;
  }

  sleep(): Promise<void> {
    return this.control.wait(Math.min(this.control.settings.sleepMs, this.longestWaitMs));
  }

  /** Resolves to false if the run must end before the strain does. */
  ready(): Promise<boolean> {
    const { maxLoad, replicas } = this.control.settings;
    if (
      (maxLoad !== undefined || replicas.length > 0) &&
      performance.now() - this.checkedAt >= CHECK_EVERY_MS
    ) {
      this.checkedAt = Infinity;
      this.check = this.waitForCalm();
    }
    return this.check;
  }

  private async waitForCalm(): Promise<boolean> {
    const until = performance.now() + this.longestWaitMs;
    let reason = await this.reason();
    for (; reason; reason = await this.reason()) {
      if (performance.now() - this.shownAt > 10 * CHECK_EVERY_MS) {
        this.control.inform('PAUSED', `Paused: ${reason}.`);
        this.shownAt = performance.now();
      }
      if (performance.now() < until) await this.control.wait(CHECK_EVERY_MS);
      if (this.control.earlyEnd) return false;
      if (performance.now() >= until) break;
    }
    if (!reason) this.shownAt = -Infinity;
    this.checkedAt = performance.now();
    return true;
  }

  /** Inside a transaction, a pool that has no connection to spare might be waiting for that very transaction's. */
  private canAsk(knex: KnexInstance): boolean {
    return !this.within || hasSpareConnection(knex);
  }

  private async load(): Promise<number> {
    const { db, control, within } = this;
    const { monitor } = db.dialect;
    if (within && !within.isStreaming) return monitor.load(within.session);
    // The statement that is streaming may be the snapshot's.
    return this.canAsk(db.knex) ? control.read(within ? db.live : db, (session) => monitor.load(session)) : 0;
  }

  private async reason(): Promise<string | undefined> {
    const { maxLoad, maxLagMs = 5000, replicas } = this.control.settings;
    if (maxLoad !== undefined) {
      const load = (await this.load()) - (this.within?.ownLoad ?? 0);
      if (load > maxLoad) return `the server is running ${load} statements, over the limit of ${maxLoad}`;
    }
    for (const [i, replica] of replicas.entries()) {
      if (!this.canAsk(replica)) continue;
      const reason = await this.control.replicas.reasonToWait(replica, i + 1, maxLagMs);
      if (reason) return reason;
    }
    return undefined;
  }
}

/** Before a long transaction: waits for as long as it takes, which the transaction itself could not. */
export async function waitUntilCalm(db: Database, control: Control): Promise<void> {
  if (!(await new Pacer(db, control).ready())) throw new EndedEarly(control.earlyEnd ?? 'stopped');
}
