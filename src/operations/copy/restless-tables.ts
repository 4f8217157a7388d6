/** A table whose DDL ends one snapshot after another fails by itself, so that it need not take the others with it. */
import { SnapshotLost } from '../../db/snapshot.js';
import { ColcodecError } from '../../errors.js';
import type { TableJob } from './plan/table-jobs.js';

const MOST_LOSSES = 5;

export class RestlessTables {
  private readonly losses = new Map<string, number>();

  note(error: unknown): void {
    const table = error instanceof SnapshotLost ? error.ddl?.source : undefined;
    if (table !== undefined) this.losses.set(table, (this.losses.get(table) ?? 0) + 1);
  }

  has({ from }: TableJob): boolean {
    return (this.losses.get(from) ?? 0) >= MOST_LOSSES;
  }

  check(job: TableJob): void {
    if (!this.has(job)) return;
    throw new ColcodecError(
      'TABLE_CHANGED',
      `${job.from} was altered, emptied or locked during each of ${MOST_LOSSES} snapshots. Exclude it from this job, and copy it in one of its own, if need be with snapshot: false.`,
    );
  }
}
