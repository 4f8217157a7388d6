import { DatabaseError, isAboutRow } from '../db/failure.js';
import type { Budget, Page } from '../db/reader.js';
import type { Key } from '../db/schema.js';
import type { Session } from '../db/session.js';
import type { Warning } from '../events.js';
import { addCounts, progressOf, totalOf, type Counts, type Range } from '../ledger/ranges.js';
import { Arena } from './arena.js';
import { orEarlyEnd, type Control, type EarlyEnd } from './control.js';
import { Pacer } from './pacer.js';
import { Sizer } from './sizer.js';
import type { CheckpointStore } from './checkpoints.js';

export interface Batch {
  session: Session;
  range: Range;
  budget: Budget;
  /** The server refused a row on the last attempt: find out which, and let the others through. */
  careful: boolean;
}

export interface Findings {
  counts: Counts;
  warnings: Warning[];
}

export interface Outcome extends Findings {
  /** The new checkpoint. */
  after: Key | null;
  done: boolean;
  passed: number;
  bytes: number;
}

/** One page's work, inside its batch's transaction. It may be run again, so it changes nothing outside that. */
export type Step = (batch: Batch) => Promise<Outcome>;

/** Thrown by a step to have its batch rolled back and begun again at once. */
export class Redo extends Error {}

export function outcomeOf({ span, last, passed, bytes }: Page, findings: Findings): Outcome {
  return { ...findings, after: span.upto, done: last, passed, bytes };
}

function advanced(range: Range, { after, done, counts, passed }: Outcome): Range {
  const total = addCounts(range.counts, counts, { [`${range.phase}Rows`]: passed });
  return { ...range, after, done, batches: range.batches + 1, counts: total };
}

export interface Loop {
  checkpoints: CheckpointStore;
  step: Step;
  /** The name shown with progress. */
  table: string;
  /** In place of the configured number. */
  workers?: number;
  /** Lets a batch take page after page, which saves commits and holds its rows for longer. */
  severalPages?: boolean;
}

export interface LoopResult {
  status: 'done' | EarlyEnd;
  /** Summed over the store's ranges, earlier runs included. */
  counts: Counts;
}

/** The one batch loop: workers take ranges in order, and each takes its range batch by batch. */
export async function runBatches(
  control: Control,
  { checkpoints, step, table, workers, severalPages }: Loop,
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

  async function runBatch(no: number, arena: Arena): Promise<Range> {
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
      session.allocate = arena.allocate;
      const began = performance.now();
      const spent = { passed: 0, bytes: 0 };
      const warnings: Warning[][] = [];
      let next = range;
      do {
        arena.reset();
        const started = performance.now();
        const outcome = await step({ session, range: next, budget: sizer.budget, careful });
        sizer.observe(outcome, performance.now() - started);
        spent.passed += outcome.passed;
        spent.bytes += outcome.bytes;
        warnings.push(outcome.warnings);
        next = advanced(next, outcome);
      } while (
        !next.done &&
        !onePage &&
        !control.earlyEnd &&
        sizer.hasRoom(spent, performance.now() - began)
      );
      sent = { batches: range.batches, warnings: warnings.flat() };
      return next;
    };
    const range = await control.persist(checkpoints.db, async () => {
      for (;;) {
        try {
          return await checkpoints.advance(no, work);
        } catch (error) {
          if (error instanceof DatabaseError && error.failure === 'busy') {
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
    const arena = new Arena();
    for (let no = waiting.shift(); no !== undefined; no = waiting.shift()) {
      while (!latest.get(no)?.done) {
        if (begun) await control.wait(settings.sleepMs);
        if (!(await pacer.ready()) || mustEnd()) return;
        latest.set(no, await runBatch(no, arena));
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
