/** Proves the shadow and exchanges it for the column, as often as DDL voids the proof. */
import { hasUniqueIndex, type CaptureWatch, type SwapParts } from '../../db/dialect/swapping.js';
import { isRetryable } from '../../db/failure.js';
import type { Session } from '../../db/session.js';
import { ColcodecError, jobConflict } from '../../errors.js';
import type { WarningCode } from '../../events.js';
import { randomTag, type SwapJob } from '../../ledger/swap-names.js';
import { findColumn } from '../../plan/checks/columns.js';
import { checkChoice, type OnBadRow, settleRejects } from './bad-rows.js';
import { changeSinceStart, checkSwappable, isExchanged } from './checks.js';
import { cutOver, type CutOver, type Proven } from './cut-over.js';
import { catchUp, planShadowing, type Shadowing } from './follow.js';
import { prove } from './proof.js';
import type { SwapResult } from './result.js';
import { buildTwins, currentJob, startCommand, structuralStep, type Swap } from './steps.js';

export type Figures = Pick<SwapResult, 'compared' | 'mended' | 'lockedMs'>;

/** The proof is made at least this often, and then for as long as `retryForMs` says, while DDL keeps voiding it. */
const FEWEST_PROOFS = 3;

const RECONNECTED = 'the connection was lost, and with it perhaps some of the work for the exchange';

async function checkTable(session: Session, swap: Swap, job: SwapJob, parts: SwapParts): Promise<void> {
  const { dialect } = swap.context.db;
  await checkSwappable(dialect, session, parts);
  const change = await changeSinceStart(dialect, session, job, parts);
  if (!change) return;
  throw jobConflict(
    `${job.table.name} has changed since job ${job.id} began: ${change}. Nothing was exchanged. Abort the swap, or bring it up to date with: ${startCommand(swap)}`,
  );
}

function checkedPlan(swap: Swap, onBadRow: OnBadRow): Promise<Shadowing> {
  return swap.context.read(async (session) => {
    const shadowing = await planShadowing(session, swap, onBadRow === 'keep' ? 'source' : 'null');
    await checkTable(session, swap, await currentJob(session, swap), shadowing.parts);
    checkChoice(onBadRow, shadowing.parts);
    return shadowing;
  });
}

/** All DDL that must come before the exchange. It comes before the proof too, which any DDL voids. */
async function prepare(swap: Swap): Promise<void> {
  const { dialect } = swap.context.db;
  const { alters, capture } = dialect.swapping;
  const isDue = (job: SwapJob, { target }: SwapParts): boolean =>
    job.state === 'ready' && !isExchanged(dialect, job, target.table);

  await structuralStep(swap, async (session, parts, job) => {
    if (!isDue(job, parts)) return;
    const { target, column, names, indexes } = parts;
    const spec = {
      ...job.spec,
      exchanging: Object.fromEntries(indexes.map((index) => [index.twin, index.name])),
      exchangesSoundly: true,
      ...(alters.needsLoosening(column) && { loosened: true }),
      ...(findColumn(dialect, target.table, names.old) && {
        oldName: `colcodec_${job.id}_${randomTag()}_old`,
      }),
    };
    await swap.ledger.jobs.saveSpec(session, { ...job, spec });
    await capture.start(session, parts);
  });
  await buildTwins(swap, (_, parts, job) => isDue(job, parts));
  await structuralStep(swap, async (session, parts, job) => {
    if (!isDue(job, parts)) return;
    if (alters.needsLoosening(parts.column))
      await alters.setNullable(session, parts.target.table, parts.column, true);
    const rebuiltWith = await alters.rebuildForExchange?.(session, parts, job.spec.rebuiltWith);
    if (rebuiltWith) await swap.ledger.jobs.saveSpec(session, { ...job, spec: { ...job.spec, rebuiltWith } });
  });
}

/** One of the swaps on a table that are exchanged together. */
export interface Exchanging {
  swap: Swap;
  onBadRow: OnBadRow;
  figures: Figures;
}

async function getReady({ swap, onBadRow }: Exchanging): Promise<Shadowing> {
  const { dialect } = swap.context.db;
  const shadowing = await checkedPlan(swap, onBadRow);
  // The twin of an index that is gone would reject values that are now valid.
  await structuralStep(swap, async (session, { target, names, indexes }, now) => {
    if (!isExchanged(dialect, now, target.table))
      await dialect.swapping.twins.prune(session, target.table, names, indexes);
  });
  // In a unique index, a value may have been rejected only because another row's shadow is stale.
  if (!hasUniqueIndex(shadowing.parts)) await settleRejects(swap, shadowing, onBadRow);
  return shadowing;
}

/** Raises the refusals that can be had without a proof, so that a command with several tables exchanges none of them. */
export async function checkExchange(each: Exchanging): Promise<void> {
  const { swap, onBadRow } = each;
  if (swap.job.state !== 'ready' || (await notExchanged([each])).length === 0) return;
  const shadowing = await getReady(each);
  if (!hasUniqueIndex(shadowing.parts)) return;
  await settleRejects(swap, shadowing, onBadRow).catch(async (error: unknown) => {
    const count = (codes?: WarningCode[]): Promise<number> =>
      swap.context.read((session) => swap.record.rejects.count(session, codes));
    // The proof may yet clear a collision.
    const isOpen = error instanceof ColcodecError && error.code === 'OPEN_REJECTS';
    if (!isOpen || (await count()) > (await count(['CONSTRAINT']))) throw error;
  });
}

/** Returns what has voided the preparations, if anything has. */
async function proveOne({ swap, onBadRow, figures }: Exchanging): Promise<Shadowing | string> {
  const { context, job } = swap;
  const shadowing = await checkedPlan(swap, onBadRow);
  const { exchanging } = (await context.read((session) => currentJob(session, swap))).spec;
  if (!exchanging) return RECONNECTED;
  if (shadowing.parts.indexes.some(({ built, twin }) => !built || !Object.hasOwn(exchanging, twin)))
    return 'its indexes changed';

  context.control.inform('SWAP', `Comparing every row of ${job.table.name} with its shadow.`);
  await catchUp(swap, shadowing);
  const { compared, mended } = await prove(swap, shadowing);
  Object.assign(figures, { compared, mended: (figures.mended ?? 0) + mended });
  if (hasUniqueIndex(shadowing.parts) || mended > 0) await settleRejects(swap, shadowing, onBadRow);
  else await catchUp(swap, shadowing);
  return shadowing;
}

async function proveAndCutOver(all: Exchanging[]): Promise<CutOver> {
  const { context } = all[0].swap;
  // What is prepared for the exchange can be lost as well as what is mended.
  const { reconnects } = context.db;
  const ready: Shadowing[] = [];
  for (const each of all) ready.push(await getReady(each));
  for (const { swap } of all) await prepare(swap);

  const proven: Proven[] = [];
  for (const [i, each] of all.entries()) {
    // What is checked after the watch has begun still holds when the watch says that nothing has changed.
    const watchCapture = await context.write((session) =>
      context.db.dialect.swapping.capture.watch(session, ready[i].parts),
    );
    const watch: CaptureWatch = async (session) =>
      context.db.reconnects === reconnects ? watchCapture(session) : RECONNECTED;
    const shadowing = await proveOne(each);
    if (typeof shadowing === 'string') return { gap: shadowing };
    proven.push({ ...each, shadowing, watch });
  }
  // Not all that depends on a column shows in its table's definition.
  for (const { swap, onBadRow } of all) await checkedPlan(swap, onBadRow);
  context.control.inform('SWAP', 'The proof is done. Taking the lock for the exchange.');
  return cutOver(proven);
}

async function notExchanged(all: Exchanging[]): Promise<Exchanging[]> {
  const left = [];
  for (const each of all) {
    const { dialect } = each.swap.context.db;
    if (
      !(await structuralStep(each.swap, async (_, { target }, now) =>
        isExchanged(dialect, now, target.table),
      ))
    )
      left.push(each);
  }
  return left;
}

/** The swaps are all on one table. */
export async function exchange(all: Exchanging[]): Promise<void> {
  const { context, job } = all[0].swap;
  const giveUpAt = performance.now() + context.control.settings.retryForMs;

  for (let proofs = 1, left; (left = await notExchanged(all)).length > 0; proofs++) {
    const { length } = left;
    const outcome = await proveAndCutOver(left).catch(async (error: unknown) => {
      // Another process has made the exchange, or this one did and lost its connection before the answer.
      if (error instanceof ColcodecError && !isRetryable(error) && (await notExchanged(all)).length < length)
        return undefined;
      throw error;
    });
    if (!outcome) continue;
    if ('lockedMs' in outcome) return left.forEach(({ figures }) => (figures.lockedMs = outcome.lockedMs));
    const isReconnect = outcome.gap === RECONNECTED;
    const message = isReconnect
      ? `The proof no longer counts: ${outcome.gap}.`
      : `A write to ${job.table.name} may have got past the triggers during the proof: ${outcome.gap}.`;
    if (proofs >= FEWEST_PROOFS && performance.now() >= giveUpAt)
      throw jobConflict(
        `${message} Nothing was exchanged. Run this again when ${isReconnect ? 'the server is steady' : 'no DDL is going on'}.`,
      );
    context.control.inform('SWAP', `${message} Beginning again.`);
  }
}
