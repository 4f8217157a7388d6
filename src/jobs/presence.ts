/** Tells other processes that this one is working on a job, and tells `status` who is. */
import { hostname } from 'node:os';
import type { Work } from '../db/database.js';
import { StartOver } from '../db/failure.js';
import type { Session } from '../db/session.js';
import { allOf } from '../db/statement-queue.js';
import { ColcodecError } from '../errors.js';
import { hasEnded } from '../ledger/jobs.js';
import type { Ledger } from '../ledger/ledger.js';
import { progressOf } from '../ledger/ranges.js';
import { newRunName, type StoredRun } from '../ledger/runs.js';

const BEAT_MS = 5000;
const BRIEF_MS = 250;
/** A process that has not been heard of for this long is dead. */
const SILENT_MS = 30_000;
/** On its own machine one can see that it is not, as while its only connection builds an index. */
const SILENT_BUT_ALIVE_MS = 3_600_000;

/** `stopped`: it ended by itself. `dead`: it was killed, or lost the server. */
export type Activity = 'running' | 'stopped' | 'dead';

/** Whether the process ran on this machine, and has ended. */
export function isGoneFromThisHost({ host, pid }: Pick<StoredRun, 'host' | 'pid'>): boolean {
  try {
    return host === hostname() && !process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'EPERM';
  }
}

export function activityOf(run: StoredRun, now: number): Activity {
  if (run.hasStopped) return 'stopped';
  if (isGoneFromThisHost(run)) return 'dead';
  return now - run.seenAt < (run.host === hostname() ? SILENT_BUT_ALIVE_MS : SILENT_MS) ? 'running' : 'dead';
}

/** For a write whose failure is not to stop the job. */
export async function ifPossible(ledger: Ledger, work: Work<void>): Promise<void> {
  await ledger.db.write(work).catch((error: unknown) => {
    if (!(error instanceof ColcodecError || error instanceof StartOver)) throw error;
  });
}

/** Never runs `work` twice at once. Returns the function that stops it, and waits for it. */
export function repeatEvery(ms: number, work: () => Promise<void>): () => Promise<void> {
  let running: Promise<void> | undefined;
  const timer = setInterval(() => void (running ??= work().finally(() => (running = undefined))), ms).unref();
  return async () => {
    clearInterval(timer);
    await running;
  };
}

/** Returns the function to call when this process is done with the job. A job that `isBrief` is announced only if it drags on. */
export async function announcePresence(
  ledger: Ledger,
  job: number,
  { isBrief = false } = {},
): Promise<() => Promise<void>> {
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

  async function arrive(): Promise<() => Promise<void>> {
    await ifPossible(ledger, beat);
    const stopBeating = repeatEvery(BEAT_MS, () => ifPossible(ledger, beat));
    return async () => {
      await stopBeating();
      await ifPossible(ledger, leave);
    };
  }

  if (!isBrief) return arrive();
  let arriving: ReturnType<typeof arrive> | undefined;
  const timer = setTimeout(() => void (arriving = arrive()), BRIEF_MS);
  return async () => {
    clearTimeout(timer);
    const depart = await arriving;
    await depart?.();
  };
}
