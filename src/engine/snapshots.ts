/** Runs an operation's reads in one snapshot, and takes the operation up again if that is lost. */
import type { Database } from '../db/database.js';
import type { SnapshotSource } from '../db/dialect/snapshots.js';
import { StartOver } from '../db/failure.js';
import { isEmbedded } from '../db/knex-instance.js';
import type { Table } from '../db/schema.js';
import { SnapshotLost } from '../db/snapshot.js';
import { ColcodecError } from '../errors.js';
import { type Control, EndedEarly } from './control.js';

const MOST_STARTS = 10;
/** DDL often comes in bursts, so each start waits twice as long as the one before. */
const FIRST_WAIT_MS = 100;

/**
 * Warns if it cannot. `target` is the database that is written meanwhile. If some tables are read `beside` the snapshot,
 * that takes one more connection.
 */
export function canHaveSnapshot(
  control: Control,
  source: Database,
  { target, beside = false }: { target?: Database; beside?: boolean } = {},
): boolean {
  const needed = 1 + Number(source.knex === target?.knex) + Number(beside);
  if (!source.borrowed && source.maxConnections >= needed) return true;
  const why = source.borrowed
    ? "The rows are read in the caller's transaction, so they are of one instant only if that is REPEATABLE READ."
    : `A snapshot takes a connection of its own, and the pool has only ${source.maxConnections === 1 ? 'one' : 'two'}. So the rows are not read at one instant.`;
  // An embedded database has no other client.
  if (!isEmbedded(source.knex)) control.warn('NO_SNAPSHOT', why);
  return false;
}

export function warnOfLeftOut(control: Control, table: string, why: string): void {
  const message = `${table} is read as it changes, and not at one instant: ${why}.`;
  control.noticeOnce({ level: 'warn', code: 'NO_SNAPSHOT', message });
}

/** Whether the table's rows stay as they were while `db` is read. Warns if a snapshot leaves them out. */
export async function isHeldStill(control: Control, db: Database, table: Table): Promise<boolean> {
  if (!db.isSnapshot) return false;
  if (!table.unreadable && !table.nonTransactional && !table.hasPartitionTables) return true;
  const why = await control.read(db, (session) => db.dialect.snapshots.whyLeftOut(session, table));
  if (why) warnOfLeftOut(control, table.name, why);
  return why === undefined;
}

/** Gives `work` the database as it is at one instant. */
export async function inSnapshot<T>(
  control: Control,
  db: Database,
  sources: SnapshotSource[],
  work: (snapshot: Database) => Promise<T>,
): Promise<T> {
  function onUnwatched(error: Error): void {
    const cause = error instanceof ColcodecError ? error : db.driver.rebuildError(error);
    const message = `colcodec cannot see whether an ALTER is waiting for its snapshot, so one could hold up the writers of its table. That takes one more connection to the same server. ${cause.message}`;
    control.noticeOnce({ level: 'warn', code: 'NOT_WATCHED', message });
  }
  const snapshot = await control.persist(db, () => db.openSnapshot({ sources, onUnwatched }));
  return work(snapshot).finally(() => snapshot.closeSnapshot());
}

export interface Restart {
  /** What happens next, as a sentence. */
  then: string;
  /** How the user can do without a snapshot, such as `add --no-snapshot`. */
  optOut: string;
}

/** Runs `attempt` again each time that it throws `StartOver`, and says so. The DDL of each table is counted by itself. */
export async function startingOver<T>(
  control: Control,
  { then, optOut }: Restart,
  attempt: () => Promise<T>,
): Promise<T> {
  const failuresByTable = new Map<string | undefined, number>();
  for (let starts = 1; ; starts++) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof StartOver)) throw error;
      if (control.earlyEnd) throw control.endAfter(error);
      const table = error instanceof SnapshotLost ? error.ddl?.source : undefined;
      const failures = (failuresByTable.get(table) ?? 0) + 1;
      failuresByTable.set(table, failures);
      if (failures === MOST_STARTS) {
        const standby = error instanceof SnapshotLost && /recovery/.test(error.message);
        const advice = `${standby ? 'Turn hot_standby_feedback on in the standby. ' : ''}To read without a snapshot, ${optOut}.`;
        throw new ColcodecError(
          'CONNECTION',
          `${error.message} This was given up after ${starts} starts. ${error instanceof SnapshotLost ? advice : 'Run it again.'}`,
        );
      }
      control.warn('NEW_SNAPSHOT', `${error.message} ${then}`);
      await control.wait(FIRST_WAIT_MS * 2 ** (failures - 1));
      if (control.earlyEnd) throw new EndedEarly(control.earlyEnd);
    }
  }
}
