import { createRequire } from 'node:module';
import type cliProgress from 'cli-progress';
import type { Progress } from '../events.js';
import { count } from '../plural.js';
import { duration, printable } from './format.js';

export interface Pace extends Progress {
  rowsPerSecond: number;
  etaSeconds?: number;
}

const PLAIN_EVERY_MS = 10_000;

export function describePace({ table, rows, total, rowsPerSecond, etaSeconds }: Pace): string {
  const share =
    total > 0 ? `${Math.floor((100 * rows) / total)}% ${count(rows)}/${count(total)}` : count(rows);
  return `${share} rows of ${printable(table)}, ${count(rowsPerSecond)}/s${etaSeconds === undefined ? '' : `, ETA ${duration(etaSeconds)}`}`;
}

/** A bar on a terminal. Elsewhere, a call of `plain` now and then. */
export class ProgressView {
  private bar?: cliProgress.SingleBar;
  private first?: Progress & { at: number };
  private latestRows = 0;
  private shownAt = performance.now();

  constructor(
    private readonly terminal: boolean,
    private readonly plain: (pace: Pace) => void,
  ) {}

  update(progress: Progress): void {
    const now = performance.now();
    const { table, rows, total } = progress;
    if (this.first?.table !== table || this.first.total !== total || rows < this.latestRows)
      this.first = { ...progress, at: now };
    this.latestRows = rows;
    // Rows of earlier runs say nothing of this one's rate.
    const rowsPerSecond = Math.round((1000 * (rows - this.first.rows)) / Math.max(now - this.first.at, 1));
    const pace = {
      ...progress,
      rowsPerSecond,
      etaSeconds: rowsPerSecond > 0 && total > 0 ? Math.ceil((total - rows) / rowsPerSecond) : undefined,
    };
    if (!this.terminal) {
      if (now - this.shownAt < PLAIN_EVERY_MS) return;
      this.shownAt = now;
      return this.plain(pace);
    }
    const payload = { text: describePace(pace) };
    if (!this.bar) {
      const { SingleBar } = createRequire(import.meta.url)('cli-progress') as typeof cliProgress;
      // `linewrap: true` makes it cut the line, and leave the terminal's modes alone.
      this.bar = new SingleBar({
        format: '[{bar}] {text}',
        barsize: 20,
        clearOnComplete: true,
        linewrap: true,
        gracefulExit: false,
      });
      this.bar.start(total || Infinity, rows, payload);
    }
    this.bar.setTotal(total || Infinity);
    this.bar.update(rows, payload);
  }

  /** Takes the bar off the screen until the next update. */
  clear(): void {
    this.bar?.stop();
    this.bar = undefined;
  }
}
