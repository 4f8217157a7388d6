/** One read-only transaction, kept open, that serves many reads in turn. So they all see the database at one instant. */
import { fresh } from '../codec/memory.js';
import type { Dialect } from './dialect/dialect.js';
import { hasServerCode, isLost, StartOver } from './failure.js';
import type { Work } from './link.js';
import type { Session } from './session.js';
import { raw } from './sql.js';
import { allOf } from './statement-queue.js';

const SAVEPOINT = 'SAVEPOINT colcodec_snapshot';

export class SnapshotLost extends StartOver {}

export class Snapshot {
  /** Resolves when the reads so far have ended. */
  private turn: Promise<unknown> = Promise.resolve();
  private lost?: SnapshotLost;

  private constructor(
    private readonly session: Session,
    private readonly dialect: Dialect,
    private readonly side: string,
    /** Ends the transaction. Given an error, it discards the connection if that is lost. */
    private readonly end: (error?: unknown) => Promise<unknown>,
  ) {}

  /** `transact` runs its work in the transaction. `side` is such as `the source`. */
  static open(
    dialect: Dialect,
    side: string,
    transact: (work: Work<void>) => Promise<void>,
  ): Promise<Snapshot> {
    return new Promise((resolve, reject) => {
      const transaction = transact(async (session) => {
        session.later(session.run(raw(SAVEPOINT)));
        await session.settle();
        await new Promise<void>((commit, rollBack) => {
          const end = (error?: unknown): Promise<unknown> => {
            if (error) rollBack(error);
            else commit();
            return transaction;
          };
          resolve(new Snapshot(session, dialect, side, end));
        });
      }).catch(reject);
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
    await this.end();
  }

  private async readNow<T>(work: Work<T>): Promise<T> {
    const { session } = this;
    const { snapshots } = this.dialect;
    if (this.lost) throw this.lost;
    try {
      const result = await work(session);
      await session.settle();
      const [changed] = await allOf([snapshots.changedTable?.(session), this.letGo()]);
      if (changed) throw await this.lose(`${changed} was altered, emptied or rebuilt meanwhile.`);
      return result;
    } catch (thrown) {
      if (thrown === this.lost) throw thrown;
      // The error may be another connection's, so only a rollback that fails shows that the transaction is gone.
      const error = (await session.recover()) ?? thrown;
      const failure: unknown = await this.letGo().then(
        () => undefined,
        (own: unknown) => own,
      );
      if (failure) throw await this.lose(((isLost(error) ? error : failure) as Error).message, failure);
      if (hasServerCode(error, ...snapshots.codesOfChangedTable))
        throw await this.lose('A table was altered, emptied or rebuilt meanwhile.');
      throw error;
    } finally {
      session.allocate = fresh;
    }
  }

  /**
   * Frees the read's locks on tables, and keeps the snapshot. An ALTER would wait for such a lock, and all writers would
   * queue behind that ALTER.
   */
  private letGo(): Promise<number> {
    return this.session.run(raw(`ROLLBACK TO ${SAVEPOINT}`));
  }

  private async lose(why: string, failure?: unknown): Promise<SnapshotLost> {
    this.lost = new SnapshotLost(`The snapshot of ${this.side} was lost. ${why}`);
    await this.end(failure);
    return this.lost;
  }
}
