import { isAboutRow, isRetryable } from '../db/failure.js';
import type { Session } from '../db/session.js';
import type { Warning } from '../events.js';
import { progressOf, totalOf, type Counts, type Range } from '../ledger/ranges.js';
import { Arena } from './arena.js';
import type { CheckpointStore } from './checkpoints.js';
import { orEarlyEnd, type Control, type EarlyEnd } from './control.js';
import { Pacer } from './pacer.js';
import { PAGES_AT_ONCE, takePages } from './pages.js';
import { Sizer } from './sizer.js';
import { Redo, type Step } from './step.js';

export interface Loop {
  checkpoints: CheckpointStore;
  step: Step;
  /** The name shown with progress. */
  table: string;
  /** In place of the configured number. */
  workers?: number;
  /** Lets a batch take page after page, which saves commits and holds its rows for longer. */
  severalPages?: boolean;
  /** Lets the step read a batch's next page before this one is written, and not wait for its writes. They must change nothing else. */
  readAhead?: boolean;
}

export interface LoopResult {
  status: 'done' | EarlyEnd;
  /** Summed over the store's ranges, earlier runs included. */
  counts: Counts;
}

/** The one batch loop: workers take ranges in order, and each takes its range batch by batch. */
export async function runBatches(
  control: Control,
  { checkpoints, step, table, workers, severalPages, readAhead = false }: Loop,
): Promise<LoopResult> {
  const { settings } = control;
  const sizer = new Sizer({ rows: settings.batchRows, bytes: settings.batchBytes });
  const pacer = new Pacer(checkpoints.db, control);
  const latest = new Map(checkpoints.ranges.map((range) => [range.no, range]));
  const waiting = checkpoints.ranges.filter((range) => !range.done).map((range) => range.no);
  const failures: unknown[] = [];
  let begun = false;
  // Even the shortest time limit allows one batch, so that a job always gets on.
  const mustEnd = (): boolean =>
    failures.length > 0 || control.earlyEnd === 'interrupted' || (begun && control.earlyEnd !== undefined);

  const reportProgress = (): void => settings.onProgress?.({ table, ...progressOf(latest.values()) });

  async function runBatch(no: number, arenas: Arena[]): Promise<Range> {
    let careful = false;
    let onePage = !severalPages;
    /** The latest attempt that got as far as COMMIT. */
    let sent: { batches: number; warnings: Warning[] } | undefined;
    const announce = (range: Range): void => {
      // After a lost connection, the stored count of batches tells whether that attempt committed.
      if (sent && range.batches > sent.batches)
        for (const warning of sent.warnings) settings.onWarning?.(warning);
      sent = undefined;
    };
    const work = async (session: Session, range: Range): Promise<Range> => {
      announce(range);
      if (range.done) return range;
      const mayGoOn = (): boolean => !onePage && !control.earlyEnd;
      const taken = await takePages(session, range, { step, sizer, arenas, careful, readAhead, mayGoOn });
      sent = { batches: range.batches, warnings: taken.warnings };
      return taken.range;
    };
    const range = await control.persist(checkpoints.db, async () => {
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
    });
    announce(range);
    return range;
  }

  async function runWorker(): Promise<void> {
    const arenas = Array.from({ length: PAGES_AT_ONCE }, () => new Arena());
    for (let no = waiting.shift(); no !== undefined; no = waiting.shift()) {
      while (!latest.get(no)?.done) {
        if (begun) await control.wait(settings.sleepMs);
        if (!(await pacer.ready()) || mustEnd()) return;
        latest.set(no, await runBatch(no, arenas));
        begun = true;
        reportProgress();
      }
    }
  }

  if (waiting.length > 0) reportProgress();
  const count = Math.min(workers ?? settings.workers, checkpoints.db.maxConnections);
  await Promise.all(
    Array.from({ length: count }, () =>
      orEarlyEnd(runWorker).catch((error: unknown) => failures.push(error)),
    ),
  );
  if (failures.length > 0) throw failures[0];
  const ranges = [...latest.values()];
  return {
    status: ranges.every((range) => range.done) ? 'done' : (control.earlyEnd ?? 'stopped'),
    counts: totalOf(ranges),
  };
}
