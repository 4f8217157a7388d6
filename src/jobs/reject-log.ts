import type { Session } from '../db/session.js';
import type { CheckpointFormat } from '../engine/checkpoints.js';
import type { Advance } from '../engine/step.js';
import type { Warning, WarningCode } from '../events.js';
import type { Job } from '../ledger/jobs.js';
import type { Reject, Rejects, StoredReject } from '../ledger/rejects.js';
import type { Context } from './context.js';

/** The rejects after one id, up to and including another. One that is recorded again gets a later id. */
export interface RejectIds {
  afterId: number;
  lastId: number;
}

export const REJECT_IDS: CheckpointFormat<RejectIds> = {
  read: ({ after, upto }) => ({ afterId: Number(after?.[0]), lastId: Number(upto?.[0]) }),
  write: ({ afterId }) => [String(afterId)],
};

/** One job's open rejects. They commit with the batch that found them, or that dealt with them. A dry run changes none. */
export class RejectLog {
  constructor(
    private readonly table: Rejects,
    private readonly job: number,
    private readonly dryRun: boolean,
  ) {}

  async add(session: Session, rejects: Reject[]): Promise<void> {
    if (!this.dryRun) await this.table.add(session, this.job, rejects);
  }

  async remove(session: Session, rejects: { id: number }[]): Promise<void> {
    if (!this.dryRun) await this.table.remove(session, rejects);
  }

  clear(session: Session): Promise<void> {
    return this.table.drop(session, this.job);
  }

  /** They become those of a later job, which is to take them again. */
  handOver(session: Session, to: Job): Promise<void> {
    return this.table.handOver(session, this.job, to.id);
  }

  /** Those of the cells that are recorded. */
  async among(session: Session, cells: string[]): Promise<Set<string>> {
    return new Set((await this.table.find(session, this.job, cells)).map(({ cell }) => cell));
  }

  /** Records `rejects` in place of what it has on `cells`. Returns the rejects whose cells it did not have. */
  async replace<T extends Reject>(session: Session, cells: string[], rejects: T[]): Promise<T[]> {
    const recorded = await this.table.find(session, this.job, cells);
    await this.remove(session, recorded);
    await this.add(session, rejects);
    const known = new Set(recorded.map(({ cell }) => cell));
    return rejects.filter(({ cell }) => !known.has(cell));
  }

  count(session: Session, codes?: WarningCode[]): Promise<number> {
    return this.table.count(session, this.job, codes);
  }

  /** Those that there are now. */
  async ids(session: Session): Promise<RejectIds> {
    return { afterId: 0, lastId: await this.table.lastId(session, this.job) };
  }

  /** For a step: the next rejects in the order in which they were recorded, and how far they take the loop. */
  async page(
    session: Session,
    { afterId, lastId }: RejectIds,
    most?: number,
  ): Promise<[StoredReject[], Advance<RejectIds>]> {
    const { rejects, after } = await this.table.page(
      session,
      this.job,
      { after: afterId, upto: lastId },
      most,
    );
    return [
      rejects,
      { checkpoint: { afterId: after }, done: after === lastId, passed: rejects.length, bytes: 0 },
    ];
  }

  /** Their warnings, to be shown. No transaction is open while the caller has one. */
  async *warnings(context: Context): AsyncGenerator<Warning> {
    let ids = await context.read((session) => this.ids(session));
    while (ids.afterId < ids.lastId) {
      const [rejects, { checkpoint }] = await context.read((session) => this.page(session, ids));
      ids = { ...ids, ...checkpoint };
      yield* rejects.map(({ warning }) => warning);
    }
  }
}
