/** The proof: compares every row's source with its shadow, and mends those that differ. Only they are locked. */
import { type Row, sameCell } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import { type Key, keyId } from '../../db/schema.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { requireDone, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { type Batch, type Findings, pastPage } from '../../engine/step.js';
import { runHolds } from '../../history/sampling/job-holds.js';
import { convertByKeys } from '../../jobs/columns/by-keys.js';
import { progressOf } from '../../ledger/ranges.js';
import { cellId } from '../../ledger/rejects.js';
import { mediaTypeWrite } from '../../rows/media-types.js';
import { warningAt } from '../../rows/warnings.js';
import { doubtfulRows } from './doubtful-rows.js';
import { planShadowing, type Shadowing } from './follow.js';
import { currentJob, type Swap } from './steps.js';

export interface Proof {
  /** The table's rows when the pass began. */
  compared: number;
  mended: number;
}

function isRight({ session }: Batch, { plan }: Shadowing, row: Row): boolean {
  const [source, shadow] = row.cells;
  const mediaType =
    plan.mediaTypes && Buffer.isBuffer(source) ? plan.pairs[0].mediaTypeOf?.(source) : undefined;
  if (plan.mediaTypes && mediaTypeWrite(plan.mediaTypes, row, mediaType) !== undefined) return false;
  if (!Buffer.isBuffer(source)) return source === null && shadow === null;
  const result = plan.pairs[0].transform(source, undefined, session.allocate);
  return Buffer.isBuffer(result) && sameCell(shadow, result);
}

/** Converts the rows afresh. One that is in the log or among the rejects is known to differ, and is not reported. */
async function mend(batch: Batch, shadowing: Shadowing, keys: Key[]): Promise<Findings<'mended'>> {
  const { plan, parts, record } = shadowing;
  const { session } = batch;
  const { name } = parts.column;
  await record.hold(session);
  const logged = new Set((await plan.db.dialect.swapping.capture.logged(session, parts, keys)).map(keyId));
  const cells = keys.map((key) => cellId(key, name));
  const rejected = await record.rejects.among(session, cells);
  const unlogged = keys.filter((key) => !logged.has(keyId(key)));
  await convertByKeys(batch, shadowing, unlogged);
  const missed = unlogged.filter((key) => !rejected.has(cellId(key, name)));
  const message = 'a write got past the triggers, so the value was converted again';
  return {
    counts: { mended: missed.length },
    warnings: missed.map((key) => warningAt(plan.destination, key, name, { code: 'MISMATCH', message })),
  };
}

/** A row that is added or changed after the pass has begun is in the log, as long as capture stays whole. */
export async function prove({ context: { control } }: Swap, shadowing: Shadowing): Promise<Proof> {
  const { db, source, table } = shadowing.plan;
  const ranges = await splitKeys(db, new Reader(db.dialect, source), control);
  const reader = new Reader(db.dialect, { ...source, filter: doubtfulRows(shadowing.plan) });
  const result = await runBatches(control, {
    checkpoints: memoryCheckpoints(db, 'write', ranges),
    table: table.name,
    async step(batch, range) {
      const page = await reader.page(batch.session, range, batch.budget);
      const wrong = page.rows.filter((row) => !isRight(batch, shadowing, row)).map(({ key }) => key);
      return { ...pastPage(page), ...(wrong.length > 0 && (await mend(batch, shadowing, wrong))) };
    },
  });
  return { compared: progressOf(ranges).total, mended: requireDone(result).counts.mended ?? 0 };
}

/** Samples the shadow behind the backfill's checkpoints. If it is not what the backfill wrote, every row is mended. */
export async function shadowHolds(swap: Swap): Promise<boolean> {
  const { context, ledger } = swap;
  const job = await context.read((session) => currentJob(session, swap));
  if (job.state !== 'ready') return job.state !== 'preparing' && job.state !== 'running';
  const shadowing = await context.read((session) => planShadowing(session, swap));
  const { plan } = shadowing;
  if (!(await context.control.read(plan.db, (session) => runHolds(session, { ledger, plan }, job))))
    await prove(swap, shadowing);
  return true;
}
