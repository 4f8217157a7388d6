/** Tells other processes that this one is working on a job, and tells `status` who is. */
import { hostname } from 'node:os';
import type { Work } from '../db/database.js';
import type { Session } from '../db/session.js';
import { allOf } from '../db/statement-queue.js';
import { ColcodecError } from '../errors.js';
import { hasEnded } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import { progressOf } from '../ledger/ranges.js';
import { newRunName, type StoredRun } from '../ledger/runs.js';

const BEAT_MS = 5000;
/** A process that has not been heard of for this long is dead. */
const SILENT_MS = 30_000;
/** On its own machine one can see that it is not, as while its only connection builds an index. */
const SILENT_BUT_ALIVE_MS = 3_600_000;

/** `stopped`: it ended by itself. `dead`: it was killed, or lost the server. */
export type Activity = 'running' | 'stopped' | 'dead';

function exists(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}

export function activityOf({ host, pid, seenAt, hasStopped }: StoredRun, now: number): Activity {
  if (hasStopped) return 'stopped';
  const isHere = host === hostname();
  if (isHere && !exists(pid)) return 'dead';
  return now - seenAt < (isHere ? SILENT_BUT_ALIVE_MS : SILENT_MS) ? 'running' : 'dead';
}

/** What is written here only informs, so a failure to write it does not stop the job. */
async function ifPossible(ledger: Ledger, work: Work<void>): Promise<void> {
  await ledger.db.write(work).catch((error: unknown) => {
    if (!(error instanceof ColcodecError)) throw error;
  });
}

/** Returns the function to call when this process is done with the job. */
export async function announcePresence(ledger: Ledger, job: number): Promise<() => Promise<void>> {
  const { db, runs } = ledger;
  // Nobody else sees into the caller's transaction.
  if (db.borrowed) return async () => {};
  const name = newRunName();
  let run: StoredRun | undefined;

  async function beat(session: Session): Promise<void> {
    const clock = db.dialect.monitor.clock(session);
    if (run) return runs.save(session, job, name, { ...run, seenAt: await clock });
    const [now, ranges, others] = await allOf([
      clock,
      ledger.ranges.list(session, job),
      runs.list(session, job),
    ]);
    const over = [...others].filter(([, other]) => activityOf(other, now) !== 'running');
    await ledger.undo.remove(
      session,
      job,
      over.map(([each]) => each),
    );
    run = {
      host: hostname(),
      pid: process.pid,
      beganAt: now,
      rowsBefore: progressOf(ranges).rows,
      seenAt: now,
    };
    await runs.save(session, job, name, run, true);
  }

  async function leave(session: Session): Promise<void> {
    const now = await ledger.jobs.get(session, job);
    if (!now || hasEnded(now) || !run) return ledger.undo.remove(session, job, [name]);
    await runs.save(session, job, name, {
      ...run,
      seenAt: await db.dialect.monitor.clock(session),
      hasStopped: true,
    });
  }

  await ifPossible(ledger, beat);
  let beating: Promise<void> | undefined;
  const timer = setInterval(
    () => void (beating ??= ifPossible(ledger, beat).finally(() => (beating = undefined))),
    BEAT_MS,
  ).unref();
  return async () => {
    clearInterval(timer);
    await beating;
    await ifPossible(ledger, leave);
  };
}
