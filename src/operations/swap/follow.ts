/** Keeps the shadow up with the log of changed keys. */
import type { SwapParts } from '../../db/dialect/swapping.js';
import type { Session } from '../../db/session.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { requireDone, runBatches } from '../../engine/loop.js';
import type { Batch, Outcome } from '../../engine/step.js';
import { convertByKeys } from '../../jobs/columns/by-keys.js';
import type { RecordedWork } from '../../jobs/columns/work.js';
import type { CellCount } from '../../ledger/counts.js';
import { newRange } from '../../ledger/ranges.js';
import type { Plan } from '../../plan/conversion.js';
import type { Fallback } from '../../rows/conversion.js';
import { planBackfill, swapPartsOf } from './plan.js';
import { currentJob, type Swap } from './steps.js';

/** What it takes to convert a swap's rows. */
export interface Shadowing extends RecordedWork {
  parts: SwapParts;
}

/** The plan, with writes that the swap's triggers know for colcodec's own. */
function withOwnWrites(plan: Plan, parts: SwapParts): Plan {
  const { dialect } = plan.destination;
  const update: typeof dialect.writes.update = (session, ...rest) =>
    dialect.swapping.capture.unlogged(session, parts, () => dialect.writes.update(session, ...rest));
  return {
    ...plan,
    destination: { ...plan.destination, dialect: { ...dialect, writes: { ...dialect.writes, update } } },
  };
}

export async function planShadowing(
  session: Session,
  swap: Swap,
  fallback: Fallback = 'null',
): Promise<Shadowing> {
  const { context, record } = swap;
  const job = await currentJob(session, swap);
  const parts = await swapPartsOf(context.db, session, job);
  const plan = withOwnWrites(await planBackfill(context.db, session, job), parts);
  return { plan, parts, record, fallback };
}

/** Few rows at a time, since these are the ones that the application is working on. */
const MOST_PER_BATCH = 1000;

/** Converts the rows that the log names next. It is done when the log has no full batch left. */
export async function followChanges(
  batch: Batch,
  shadowing: Shadowing,
): Promise<Outcome<CellCount, unknown>> {
  const { capture } = shadowing.plan.db.dialect.swapping;
  const limit = Math.min(batch.budget.rows, MOST_PER_BATCH);
  return capture.take(batch.session, shadowing.parts, limit, async (keys) => ({
    ...(await convertByKeys(batch, shadowing, keys)),
    checkpoint: {},
    done: keys.length < limit,
    passed: keys.length,
  }));
}

/** Returns how many changes it followed. */
export async function catchUp({ context, record, job }: Swap, shadowing: Shadowing): Promise<number> {
  const result = await runBatches(context.control, {
    checkpoints: memoryCheckpoints(shadowing.plan.db, 'write', [newRange(0, {})]),
    table: job.table.name,
    async step(batch) {
      await record.hold(batch.session);
      return followChanges(batch, shadowing);
    },
  });
  return requireDone(result).passed;
}
