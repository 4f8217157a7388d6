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
import { currentJob, exclusively, type Swap } from './steps.js';

/** With more than this to do, writers are let through while the rest is caught up. */
const LONGEST_DRAIN_MS = 300;

/** How long the lock was held for the exchange; or, if there was none, what may have got past the triggers. */
export type CutOver = { lockedMs: number } | { gap: string };

/** A swap whose shadow has been compared with its column. */
export interface Proven {
  swap: Swap;
  shadowing: Shadowing;
  watch: CaptureWatch;
  onBadRow: OnBadRow;
}

/** The swaps are all on one table. Either all their columns are exchanged, or none. */
export function cutOver(all: Proven[]): Promise<CutOver> {
  const [
    {
      swap: first,
      shadowing: { plan },
    },
  ] = all;
  const { context, ledger } = first;
  const { alters, capture } = context.db.dialect.swapping;
  const { onWarning } = context.control.settings;
  const snapshots = new OldSnapshots(context, plan.table);
  const allParts = all.map(({ shadowing }) => shadowing.parts);

  async function drain(
    session: Session,
    shadowing: Shadowing,
    warnings: Warning[],
  ): Promise<DatabaseError | undefined> {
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

  async function findHindrance(session: Session, warnings: Warning[]): Promise<Error | string | undefined> {
    for (const { swap, shadowing, watch, onBadRow } of all) {
      const found =
        (await watch(session)) ??
        (await drain(session, shadowing, warnings)) ??
        (await openRejects(session, swap, shadowing.parts, onBadRow));
      if (found) return found;
    }
    return snapshots.outlastLatest(session);
  }

  async function underLock(): Promise<CutOver> {
    const warnings: Warning[] = [];
    let lockedAt = 0;
    const hindrance = await exclusively(
      first,
      async (session) => {
        for (const { swap } of all) {
          const { id, state } = await currentJob(session, swap);
          if (state !== 'ready')
            throw new ColcodecError('JOB_CHANGED', `Job ${id} became ${state} while this was running.`);
        }
        await alters.lock(session, allParts, [ledger.rejects.table]);
        lockedAt = performance.now();
        // Returned and not thrown, so that what was drained commits.
        const found = await findHindrance(session, warnings);
        if (found) return found;
        await alters.exchange(session, allParts);
        for (const { names } of allParts) await capture.stop(session, plan.table.schema, names);
        return undefined;
      },
      (all.find(({ shadowing }) => shadowing.plan.db !== context.db) ?? all[0]).shadowing.plan.source,
    );
    const lockedMs = Math.ceil(performance.now() - lockedAt);
    for (const warning of warnings) onWarning?.(warning);
    if (hindrance instanceof Error) throw hindrance;
    return hindrance ? { gap: hindrance } : { lockedMs };
  }

  // Each try for the lock catches up first, so that little is left to drain while writers wait.
  return context.persist(async () => {
    await snapshots.outlast();
    for (const { swap, shadowing } of all) snapshots.wrote(await catchUp(swap, shadowing));
    return underLock();
  });
}
