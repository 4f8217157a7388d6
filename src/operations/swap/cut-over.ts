/** The moment under the table's lock: confirms the capture, drains the log, and exchanges the names. */
import type { CaptureWatch } from '../../db/dialect/swapping.js';
import { DatabaseError } from '../../db/failure.js';
import type { Session } from '../../db/session.js';
import { runInTransaction } from '../../engine/loop.js';
import type { Step } from '../../engine/step.js';
import { ColcodecError } from '../../errors.js';
import type { Warning } from '../../events.js';
import { openRejects, type OnBadRow } from './bad-rows.js';
import { catchUp, followChanges, type Shadowing } from './follow.js';
import { OldSnapshots } from './old-snapshots.js';
import { exclusively, type Swap } from './steps.js';

/** With more than this to do, writers are let through while the rest is caught up. */
const LONGEST_DRAIN_MS = 300;

/** How long the lock was held for the exchange; or, if there was none, what may have got past the triggers. */
export type CutOver = { lockedMs: number } | { gap: string };

export function cutOver(
  swap: Swap,
  shadowing: Shadowing,
  watch: CaptureWatch,
  onBadRow: OnBadRow,
): Promise<CutOver> {
  const { context, ledger } = swap;
  const { parts, plan } = shadowing;
  const { alters, capture } = context.db.dialect.swapping;
  const { onWarning } = context.control.settings;
  const snapshots = new OldSnapshots(context, plan.table);

  async function drain(session: Session, warnings: Warning[]): Promise<DatabaseError | undefined> {
    const until = performance.now() + LONGEST_DRAIN_MS;
    let isDrained = false;
    const step: Step<never, unknown> = async (batch) => {
      // The warnings wait for the commit.
      const {
        warnings: found = [],
        done,
        passed,
        bytes,
      } = await followChanges(batch, { ...shadowing, isUnderLock: true });
      warnings.push(...found);
      snapshots.wrote(passed);
      isDrained = done;
      return { checkpoint: {}, done: done || performance.now() > until, passed, bytes };
    };
    // Writers are waiting, so there is no pause.
    await runInTransaction(context.control, { db: plan.db, session }, {}, { step, unpaced: true });
    return isDrained
      ? undefined
      : new DatabaseError('busy', `Too many rows of ${plan.table.name} changed just before the lock.`);
  }

  async function underLock(): Promise<CutOver> {
    const warnings: Warning[] = [];
    let lockedAt = 0;
    const hindrance = await exclusively(
      swap,
      async (session, job) => {
        if (job.state !== 'ready')
          throw new ColcodecError('JOB_CHANGED', `Job ${job.id} became ${job.state} while this was running.`);
        await alters.lock(session, parts, [ledger.rejects.table]);
        lockedAt = performance.now();
        // Returned and not thrown, so that what was drained commits.
        const found =
          (await watch(session)) ??
          (await drain(session, warnings)) ??
          (await openRejects(session, swap, parts, onBadRow)) ??
          (await snapshots.outlastLatest(session));
        if (found) return found;
        await alters.exchange(session, parts);
        await capture.stop(session, job.table.schema, parts.names);
        return undefined;
      },
      plan.source,
    );
    const lockedMs = Math.ceil(performance.now() - lockedAt);
    for (const warning of warnings) onWarning?.(warning);
    if (hindrance instanceof Error) throw hindrance;
    return hindrance ? { gap: hindrance } : { lockedMs };
  }

  // Each try for the lock catches up first, so that little is left to drain while writers wait.
  return context.persist(async () => {
    await snapshots.outlast();
    snapshots.wrote(await catchUp(swap, shadowing));
    return underLock();
  });
}
