/** One table's part in an attempt to write the deferred rows. See write-deferred.ts for the order of the steps. */
import { keyId, type ForeignKey, type Key } from '../../../db/schema.js';
import { and } from '../../../db/sql.js';
import type { Batch } from '../../../engine/step.js';
import { addCounts, type Counts, type RowCount } from '../../../ledger/counts.js';
import type { StoredReject } from '../../../ledger/rejects.js';
import type { Upserter } from '../../../rows/upsert.js';
import { rejectOrphans } from '../load/missing-parents.js';
import { upserterFor, writeRows } from '../load/write-rows.js';
import type { CopyPlan } from '../plan/plan.js';
import { accepted, countConverted, type CopiedRow } from '../rows.js';
import { amongKeys, deleteRows, lacksParent, selectRows, type TargetRow } from '../target-rows.js';
import { DeferredDeletes } from './deletes.js';
import { otherUniques, UniqueFreer } from './free-uniques.js';
import {
  isDeferred,
  isExtra,
  visitRejects,
  visitSourceRows,
  type DeferredRejects,
  type Excluded,
} from './rows.js';

export class DeferredTable {
  readonly plan: CopyPlan;
  counts: Counts<RowCount> = {};
  private readonly batch: Batch;
  /** The rows to write that the target had already, by `TargetRow.id`. */
  readonly existing = new Set<string>();
  /** The rows whose unique value has been set aside. Each must be written again before the commit. */
  private readonly unrestored = new Set<string>();
  /** The rows that were written and are yet to be proved. */
  private unproved = 0;
  readonly deletes: DeferredDeletes;
  private readonly upserter: Upserter;
  private readonly freer: UniqueFreer;

  constructor(
    private readonly rejects: DeferredRejects,
    readonly excluded: Excluded,
    mayDeleteUnder: (key: ForeignKey) => boolean,
  ) {
    this.plan = rejects.run.plan;
    this.batch = rejects.batch;
    this.deletes = new DeferredDeletes(rejects, excluded, mayDeleteUnder);
    this.upserter = upserterFor(this.plan);
    this.freer = new UniqueFreer(this.plan);
  }

  /** Clears the keys and unique values that new rows may need. */
  async makeRoom(): Promise<void> {
    this.count({ deleted: await this.deletes.makeRoom(this.freer) });
    await this.visit((rows) => this.freeUniques(rows));
  }

  /** `settled` are the table's foreign keys whose parents get no more rows. */
  async write(settled: ForeignKey[]): Promise<void> {
    await this.visit(async (rows) => {
      await rejectOrphans(this.batch.session, this.plan, settled, rows);
      const { copied, altered } = await writeRows(this.rejects.run, this.upserter, this.batch, rows, false);
      const good = accepted(rows).length;
      this.count({ copied, altered, unchanged: good - copied, converted: countConverted(this.plan, rows) });
      this.unproved += good;
      for (const row of rows) {
        if (row.problems) this.excluded.writes.add(this.idOf(row));
        else this.unrestored.delete(this.idOf(row));
      }
    });
    // These rows have left the source, or have become rejects, since their unique value was set aside.
    for (const id of this.unrestored) this.excluded.writes.add(id);
  }

  /** Excludes what breaks a foreign key, and returns the written rows among that. Undefined if the source has changed meanwhile. */
  async prove(): Promise<TargetRow[] | undefined> {
    const { plan, batch } = this;
    const { values } = plan.target.dialect;
    const places = plan.to.key.map((column) => plan.mappings.findIndex(({ to }) => to === column));
    const orphans: TargetRow[][] = [];
    await this.visit(async (rows) => {
      this.unproved -= rows.length;
      const keys = rows.map((row) =>
        places.map((i) => values.keyPartOf(plan.mappings[i].to, row.values[i] as Buffer)),
      );
      for (const key of plan.references)
        for (const among of amongKeys(plan, keys))
          orphans.push(
            await selectRows(batch.session, plan, key.child.sql, and(among, lacksParent(plan, key))),
          );
    });
    for (const { id } of orphans.flat()) this.excluded.writes.add(id);
    await this.deletes.prove();
    return this.unproved === 0 ? orphans.flat() : undefined;
  }

  /** Removes the rejects that this attempt has dealt with, adds its counts to the job's, and returns how many rejects are left. */
  async record(): Promise<number> {
    const { record } = this.rejects;
    const { session } = this.batch;
    await visitRejects(this.rejects, async (rejects) => {
      const deferred = rejects.filter(({ warning }) => isDeferred(warning));
      const open = new Set<string>();
      const sourceKeys = deferred.filter(({ warning }) => !isExtra(warning)).map(({ key }) => key);
      await visitSourceRows(this.batch, this.plan, sourceKeys, async (rows) => {
        for (const row of rows)
          if (row.problems || this.excluded.writes.has(this.idOf(row))) open.add(keyId(row.key));
      });
      const isOpen = ({ key, warning }: StoredReject): boolean =>
        (isExtra(warning) ? this.excluded.deletes : open).has(keyId(key));
      const settled = deferred.filter((reject) => !isOpen(reject));
      await record.rejects.remove(session, settled);
    });
    await record.addCounts(session, await record.hold(session), this.counts);
    const rejected = await record.rejects.count(session);
    await record.transition(session, 'recount', { rejected });
    return rejected;
  }

  private async freeUniques(rows: CopiedRow[]): Promise<void> {
    const { plan, batch } = this;
    const stored = await this.upserter.lookUp(batch, rows);
    for (const row of stored.keys()) this.existing.add(this.idOf(row));
    const stuck = new Set<Key>();
    for (const unique of otherUniques(plan)) {
      const computed = unique.some(({ generated }) => generated);
      const moving = [...stored].filter(([, { differing }]) =>
        differing.some((i) => computed || unique.includes(plan.mappings[i].to)),
      );
      for (const [row] of moving) this.unrestored.add(this.idOf(row));
      const left = await this.freer.free(
        batch.session,
        unique,
        moving.map(([{ values }, { key }]) => ({ key, values })),
      );
      for (const { key } of left) stuck.add(key);
    }
    // The last resort is to delete the row and insert it again, where that loses nothing and nothing notices.
    const allCopied = plan.to.table.columns.every(
      (column) => column.generated || plan.mappings.some(({ to }) => to === column),
    );
    if (allCopied && plan.facts.triggers.length === 0 && this.deletes.happenFirst)
      await deleteRows(batch.session, plan, [...stuck]);
  }

  /** Shows `work` the rows to write. They are read anew each time, so that memory does not grow with their number. */
  private async visit(work: (rows: CopiedRow[]) => Promise<void>): Promise<void> {
    await visitRejects(this.rejects, async (rejects) => {
      const keys = rejects
        .filter(({ warning }) => isDeferred(warning) && !isExtra(warning))
        .map(({ key }) => key);
      await visitSourceRows(this.batch, this.plan, keys, (rows) =>
        work(accepted(rows).filter((row) => !this.excluded.writes.has(this.idOf(row)))),
      );
    });
  }

  private idOf({ values }: CopiedRow): string {
    return this.upserter.exactKey(values);
  }

  private count(counts: Counts<RowCount>): void {
    this.counts = addCounts(this.counts, counts);
  }
}
