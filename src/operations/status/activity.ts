/** Whether anything is working on an unfinished job. */
import type { Session } from '../../db/session.js';
import { type Activity, activityOf } from '../../jobs/presence.js';
import { hasEnded, type Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';

export interface JobActivity {
  /** `stopped`: its last process ended by itself. `dead`: that was killed, or lost the server. */
  activity?: Activity;
  /** Those that are running, or else the last. `seenAt` is by the server's clock. */
  processes?: { host: string; pid: number; seenAt: string }[];
  /** While it is running: since the latest process began, and if that goes on. */
  rowsPerSecond?: number;
  secondsLeft?: number;
}

export async function activityOfJob(
  session: Session,
  ledger: Ledger,
  job: Job,
  { rows, total }: { rows: number; total: number },
): Promise<JobActivity> {
  if (hasEnded(job)) return {};
  const now = await ledger.db.dialect.monitor.clock(session);
  const runs = [...(await ledger.runs.list(session, job.id)).values()].sort((a, b) => b.beganAt - a.beganAt);
  const running = runs.filter((run) => activityOf(run, now) === 'running');
  const shown = running.length > 0 ? running : runs.slice(0, 1);
  const processes = shown.map(({ host, pid, seenAt }) => ({
    host,
    pid,
    seenAt: new Date(seenAt).toISOString(),
  }));
  if (running.length === 0) return { activity: runs[0] ? activityOf(runs[0], now) : 'stopped', processes };
  const rate = (1000 * (rows - running[0].rowsBefore)) / Math.max(now - running[0].beganAt, 1);
  const speed = rate > 0 && {
    rowsPerSecond: Number(rate.toPrecision(3)),
    secondsLeft: total > rows ? Math.ceil((total - rows) / rate) : undefined,
  };
  return { activity: 'running', processes, ...speed };
}
