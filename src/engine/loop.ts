import { isAboutRow, isRetryable } from '../db/failure.js';
import type { Span } from '../db/schema.js';
import type { Session } from '../db/session.js';
import type { Warning } from '../events.js';
import type { Counts } from '../ledger/counts.js';
import { newRange, progressOf, type Range, totalOf } from '../ledger/ranges.js';
import { Arena } from './arena.js';
import { type CheckpointStore, memoryCheckpoints } from './checkpoints.js';
import { type Control, type EarlyEnd, EndedEarly, orEarlyEnd } from './control.js';
import { BatchGuard, type Guards } from './guards.js';
import { type OpenTransaction, Pacer } from './pacer.js';
import { PAGES_AT_ONCE, takePages } from './pages.js';
import { LARGEST_PAGE, Sizer } from './sizer.js';
import { Redo, type Step, type Witness } from './step.js';

export interface Loop<Name extends string, Place> extends Guards {
  checkpoints: CheckpointStore<Place>;
  step: Step<Name, Place>;
  /** The name shown with progress. Without it, none is shown. */
  table?: string;
  /** For progress, where the ranges' rows were not counted. */
  estimatedRows?: number;
  /** In place of the configured number. */
  workers?: number;
  /** Lets a batch take page after page, which saves commits and holds its rows for longer. */
  severalPages?: boolean;
  /** Lets the step read a batch's next page before this one is written, and not wait for its writes. They must change nothing else. */
  readAhead?: boolean;
  /** It neither sleeps nor pauses. */
  unpaced?: boolean;
  /** Only an interruption ends it early. */
  ignoresTimeLimit?: boolean;
  /** Stops it between two batches, as the time limit does. */
  mustPause?(): boolean;
  /** For `runInTransaction`. */
  within?: OpenTransaction;
}

export interface LoopResult<Name extends string> {
  status: 'done' | EarlyEnd;
  /** Both are summed over the store's ranges, earlier runs included. */
  counts: Counts<Name>;
  passed: number;
}

/** For work that is of no use unless it gets to its end. */
export function requireDone<Name extends string>(result: LoopResult<Name>): LoopResult<Name> {
  if (result.status !== 'done') throw new EndedEarly(result.status);
  return result;
}

/** The one batch loop: workers take ranges in order, and each takes its range batch by batch. */
export async function runBatches<Name extends string = never, Place = Span>(
  control: Control,
  loop: Loop<Name, Place>,
): Promise<LoopResult<Name>> {
  const {
    checkpoints,
    step,
    table,
    estimatedRows,
    severalPages,
    readAhead = false,
    ignoresTimeLimit,
    within,
  } = loop;
  const { settings } = control;
  // Inside one transaction, small first pages would only add round trips.
  const sizer = new Sizer(
    { rows: settings.batchRows, bytes: settings.batchBytes },
    within && LARGEST_PAGE.rows,
  );
  const pacer = loop.unpaced ? undefined : new Pacer(checkpoints.db, control, within);
  const latest = new Map(checkpoints.ranges.map((range) => [range.no, range]));
  const waiting = checkpoints.ranges.filter((range) => !range.done).map((range) => range.no);
  const guard = new BatchGuard(loop);
  const failures: unknown[] = [];
  let begun = false;
  // Even the shortest time limit allows one batch, so that a job always gets on.
  const mustEnd = (isCalm: boolean): boolean =>
    failures.length > 0 ||
    control.earlyEnd === 'interrupted' ||
    loop.mustPause?.() === true ||
    (!ignoresTimeLimit && (!isCalm || (begun && control.earlyEnd !== undefined)));

  function reportProgress(): void {
    const { rows, total } = progressOf(latest.values());
    if (table === undefined) return;
    settings.onProgress?.({
      table,
      rows,
      total: estimatedRows === undefined ? total : Math.max(rows, estimatedRows),
    });
  }

  async function runBatch(no: number, arenas: Arena[]): Promise<Range<Place>> {
    // A batch inside the caller's transaction gets no second attempt, so it is careful from the first.
    let careful = within !== undefined;
    let onePage = !severalPages;
    /** The latest attempt that got as far as COMMIT. */
    let sent: { batches: number; warnings: Warning[]; witness?: Witness } | undefined;
    const announce = (range: Range<Place>): void => {
      // After a lost connection, the stored count of batches tells whether that attempt committed.
      if (sent && range.batches > sent.batches) {
        for (const warning of sent.warnings) settings.onWarning?.(warning);
        guard.committed(sent.witness);
      }
      sent = undefined;
    };
    const work = async (session: Session, range: Range<Place>): Promise<Range<Place>> => {
      announce(range);
      if (range.done) return range;
      const mayGoOn = (): boolean => !onePage && !control.earlyEnd;
      const taken = await guard.around(session, () =>
        takePages(session, range, { step, sizer, arenas, careful, readAhead, mayGoOn }),
      );
      sent = { batches: range.batches, warnings: taken.warnings, witness: taken.witness };
      return taken.range;
    };
    const attempt = async (): Promise<Range<Place>> => {
      for (;;) {
        try {
          return await checkpoints.advance(no, work);
        } catch (error) {
          if (isRetryable(error)) {
            sizer.backOff();
            onePage = true;
          }
          if (isAboutRow(error) && !careful) careful = true;
          else if (!(error instanceof Redo)) throw error;
        }
      }
    };
    const range = await (within ? checkpoints.advance(no, work) : control.persist(checkpoints.db, attempt));
    announce(range);
    return range;
  }

  async function runWorker(): Promise<void> {
    const arenas = Array.from({ length: PAGES_AT_ONCE }, () => new Arena());
    for (let no = waiting.shift(); no !== undefined; no = waiting.shift()) {
      while (!latest.get(no)?.done) {
        if (begun) await pacer?.sleep();
        if (mustEnd((await pacer?.ready()) ?? true)) return;
        latest.set(no, await runBatch(no, arenas));
        begun = true;
        reportProgress();
      }
    }
  }

  if (waiting.length > 0) reportProgress();
  const count = Math.min(loop.workers ?? settings.workers, checkpoints.db.maxConnections);
  await Promise.all(
    Array.from({ length: count }, () =>
      orEarlyEnd(runWorker).catch((error: unknown) => failures.push(error)),
    ),
  );
  if (failures.length > 0) throw await guard.explain(checkpoints.db, failures[0]);
  const ranges = [...latest.values()];
  return {
    status: ranges.every((range) => range.done) ? 'done' : (control.earlyEnd ?? 'stopped'),
    counts: totalOf(ranges) as Counts<Name>,
    passed: ranges.reduce((sum, { passed }) => sum + passed, 0),
  };
}

/**
 * The loop for pages that must commit together, in a transaction that the caller has opened and is to retry. The time
 * limit does not cut it short, and an interruption throws.
 */
export async function runInTransaction<Name extends string = never, Place = unknown>(
  control: Control,
  within: OpenTransaction,
  from: Place,
  loop: Pick<Loop<Name, Place>, 'step' | 'table' | 'estimatedRows' | 'unpaced'>,
): Promise<Counts<Name>> {
  const checkpoints = memoryCheckpoints(within.db, within.session, [newRange(0, from)]);
  const all = { ...loop, checkpoints, within, workers: 1, severalPages: true, ignoresTimeLimit: true };
  return requireDone(await runBatches(control, all)).counts;
}
