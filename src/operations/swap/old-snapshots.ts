/** A transaction whose snapshot is older than a shadow value would not see that value in the new column. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Snapshot } from '../../db/dialect/swapping.js';
import { DatabaseError } from '../../db/failure.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import type { Context } from '../../jobs/context.js';

/** Some servers renew their list of transactions only after 0.1 s in which nobody has read it. */
const BEFORE_LOCK = { forMs: 300, everyMs: 120 };
/** Writers are waiting. */
const UNDER_LOCK = { forMs: 200, everyMs: 10 };

export class OldSnapshots {
  /** The snapshots that were open at the first look after the shadow was written, and still are. Undefined before that look. */
  private known: Snapshot[] | undefined;
  private writtenSince = false;

  constructor(
    private readonly context: Context,
    private readonly table: Table,
  ) {}

  /** Tells of rows whose shadow was written. */
  wrote(rows: number): void {
    this.writtenSince ||= rows > 0;
  }

  /** Waits a moment for the snapshots that are older than the proof to end. If one stays, it throws an error that is retried. */
  async outlast(): Promise<void> {
    const refusal = await this.wait(() => this.context.db.read((session) => this.list(session)), BEFORE_LOCK);
    if (refusal) throw refusal;
  }

  /** Under the table's lock, does the same for the snapshots that are older than the latest writes, but returns the error. */
  async outlastLatest(session: Session): Promise<DatabaseError | undefined> {
    if (!this.writtenSince || !this.context.db.dialect.swapping.seesSnapshotsAtOnce) return undefined;
    this.known = undefined;
    this.writtenSince = false;
    return this.wait(() => this.list(session), UNDER_LOCK);
  }

  private list(session: Session): Promise<Snapshot[]> {
    return this.context.db.dialect.swapping.snapshots(session, this.table);
  }

  private async wait(
    list: () => Promise<Snapshot[]>,
    { forMs, everyMs }: typeof BEFORE_LOCK,
  ): Promise<DatabaseError | undefined> {
    const until = performance.now() + forMs;
    for (let look = 0; this.known?.length !== 0 && (look < 2 || performance.now() < until); look++) {
      if (look > 0) await delay(everyMs);
      const earlier = this.known;
      this.known = (await list()).filter(({ id }) => earlier?.some((one) => one.id === id) ?? true);
    }
    const [oldest] = this.known ?? [];
    return (
      oldest &&
      new DatabaseError(
        'busy',
        `The transaction of ${oldest.holder} has an older snapshot, in which ${this.table.name} would lack new values after the exchange. It must end first.`,
      )
    );
  }
}
