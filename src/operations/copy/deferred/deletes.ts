/** One table's deferred deletes, in one attempt: the rows that others still referred to when their turn came. */
import { keyId, type ForeignKey, type Key } from '../../../db/schema.js';
import { sql } from '../../../db/sql.js';
import type { Batch } from '../../../engine/step.js';
import type { StoredReject } from '../../../ledger/rejects.js';
import { extraRowsOf } from '../deletes/delete-rows.js';
import type { CopyPlan } from '../plan/plan.js';
import { amongKeys, childColumnsOf, deleteRows, deleteUnreferenced, lacksParent } from '../target-rows.js';
import type { UniqueFreer } from './free-uniques.js';
import { isExtra, visitRejects, type DeferredRejects, type Excluded } from './rows.js';

export class DeferredDeletes {
  private readonly plan: CopyPlan;
  private readonly batch: Batch;
  /** The rejects to delete whose rows the source has again, by id. */
  private readonly returned = new Set<number>();

  constructor(
    private readonly rejects: DeferredRejects,
    private readonly excluded: Excluded,
    /** Whether a row may be deleted while rows still refer to it by this key. */
    private readonly mayDeleteUnder: (key: ForeignKey) => boolean,
  ) {
    this.plan = rejects.run.plan;
    this.batch = rejects.batch;
  }

  /** Whether rows are deleted before the others are written. If not, they only give up their unique values then. */
  get happenFirst(): boolean {
    const { plan, excluded } = this;
    return plan.referrers.every(
      (key) => this.mayDeleteUnder(key) && (childColumnsOf(plan, key) || !excluded.otherKeys),
    );
  }

  /** Returns how many rows are to go. */
  async makeRoom(freer: UniqueFreer): Promise<number> {
    let count = 0;
    const { plan, batch } = this;
    await this.visit(async (wanted, rejects) => {
      const keys = await extraRowsOf(this.rejects.run).among(batch, wanted);
      const gone = new Set(keys.map(keyId));
      for (const { id, key } of rejects) if (!gone.has(keyId(key))) this.returned.add(id);
      count += keys.length;
      if (this.happenFirst) this.excludeDeletes((await deleteRows(batch.session, plan, keys)).keys());
      else await freer.freeStored(batch, keys);
    });
    return count;
  }

  /** Deletes the rows that nothing refers to any more, and returns how many are left. The `last` round gives up on those. */
  async deleteFreed(last: boolean): Promise<number> {
    let left = 0;
    if (this.happenFirst) return left;
    await this.visit(async (keys) => {
      const held = await deleteUnreferenced(this.batch.session, this.plan, keys);
      if (last) this.excludeDeletes(held.keys());
      left += held.size;
    });
    return left;
  }

  /** Excludes the deleted rows that some row still needs. */
  async prove(): Promise<void> {
    const { plan } = this;
    if (!this.happenFirst) return;
    await this.visit(async (keys) => {
      for (const key of plan.referrers.filter((each) => childColumnsOf(plan, each)))
        await this.proveDeletes(key, keys);
    });
  }

  /** Halves the deleted rows until those stand alone that some row of the key's child needs. */
  private async proveDeletes(key: ForeignKey, keys: Key[]): Promise<void> {
    let needed = 0;
    for (const among of amongKeys(this.plan, keys, childColumnsOf(this.plan, key)))
      needed += await this.batch.session.number(
        sql`SELECT 1 FROM ${key.child.sql} WHERE ${among} AND ${lacksParent(this.plan, key)} LIMIT 1`,
      );
    if (needed === 0) return;
    if (keys.length === 1) return this.excludeDeletes(keys);
    await this.proveDeletes(key, keys.slice(0, keys.length >> 1));
    await this.proveDeletes(key, keys.slice(keys.length >> 1));
  }

  /** Shows `work` the rows that are still to be deleted. */
  private async visit(work: (keys: Key[], rejects: StoredReject[]) => Promise<void>): Promise<void> {
    if (!this.plan.followsDeletes) return;
    await visitRejects(this.rejects, (page) => {
      const rejects = page.filter(
        ({ id, key, warning }) =>
          isExtra(warning) && !this.excluded.deletes.has(keyId(key)) && !this.returned.has(id),
      );
      const keys = rejects.map(({ key }) => key);
      return work(keys, rejects);
    });
  }

  private excludeDeletes(keys: Iterable<Key>): void {
    for (const key of keys) this.excluded.deletes.add(keyId(key));
  }
}
