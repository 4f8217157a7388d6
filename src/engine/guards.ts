import { Database, type Work } from '../db/database.js';
import { DatabaseError, isRetryable } from '../db/failure.js';
import { Session } from '../db/session.js';
import { ColcodecError } from '../errors.js';
import { Redo, type Witness } from './step.js';
/** What each batch checks besides its own work: that the table is the one that was planned for, and has been worked on. */

export interface Guards {
  /** Runs at the end of each batch, and throws if the table's definition has changed. */
  checkDefinition?: Work<void>;
  /** Runs when the values of the batch before are gone, and throws unless the application's writes explain that. */
  checkEarlierWork?: Work<void>;
}

export class BatchGuard {
  /** Of the latest batch that has committed. */
  private witness: Witness | undefined;
  private isInDoubt = false;

  constructor(private readonly guards: Guards) {}

  /** Runs `work` between the checks. They share its round trips, so a doubt makes the batch begin again. */
  async around<T>(session: Session, work: () => Promise<T>): Promise<T> {
    const { checkDefinition, checkEarlierWork } = this.guards;
    if (this.isInDoubt) {
      await checkDefinition?.(session);
      await checkEarlierWork?.(session);
      [this.isInDoubt, this.witness] = [false, undefined];
    }
    const isStillThere = checkEarlierWork && this.witness?.(session);
    if (isStillThere) session.later(isStillThere);
    const result = await work();
    if ((await isStillThere) === false) {
      this.isInDoubt = true;
      throw new Redo();
    }
    if (checkDefinition) session.later(checkDefinition(session));
    return result;
  }

  committed(witness: Witness | undefined): void {
    this.witness = witness ?? this.witness;
  }

  /** A statement may have failed only because the table has changed, which is then the better error. */
  async explain(db: Database, error: unknown): Promise<unknown> {
    const { checkDefinition } = this.guards;
    if (!checkDefinition || !(error instanceof DatabaseError) || isRetryable(error)) return error;
    const cause: unknown = await db.read(checkDefinition).catch((failure: unknown) => failure);
    return cause instanceof ColcodecError && cause.code === 'TABLE_CHANGED' ? cause : error;
  }
}
