import { once } from 'node:events';
import { EndedEarly } from '../engine/control.js';
import { ColcodecError } from '../errors.js';
import type { Events } from '../events.js';
import { count } from '../plural.js';
import { describeWarning, printable } from './format.js';
import { describePace, ProgressView } from './progress.js';

export const EXIT = {
  done: 0,
  failed: 1,
  refused: 2,
  findings: 3,
  stopped: 4,
  SIGINT: 130,
  SIGTERM: 143,
} as const;

/** A terminal shows this many warnings of each code. A log gets them all. */
const SHOWN_PER_CODE = 10;

export interface Summary {
  status?: string;
  rejected?: number;
  mismatches?: number;
  unverified?: number;
}

/** Results go to stdout, and all else to stderr. */
export class Output {
  /** A command that writes its data to stdout sets this to stderr. */
  results: NodeJS.WriteStream = process.stdout;
  private readonly progress: ProgressView;
  private readonly abort = new AbortController();
  private retriedAt = -Infinity;
  private readonly warned = new Map<string, number>();
  /** Set once the reader of stdout has gone, as `head` does. */
  readerLeft = false;
  /** Makes the commands in a line reach the database that this one was given. */
  localise = (line: string): string => line;

  constructor(readonly json: boolean) {
    this.progress = new ProgressView(!json && process.stderr.isTTY, (pace) =>
      this.log('info', { code: 'PROGRESS', ...pace }, describePace(pace)),
    );
  }

  /** What an operation needs to report and to be stopped. */
  get hooks(): Required<Events> & { signal: AbortSignal } {
    return {
      signal: this.abort.signal,
      onWarning: (warning) => {
        const seen = (this.warned.get(warning.code) ?? 0) + 1;
        if (!this.json && process.stderr.isTTY) this.warned.set(warning.code, seen);
        if (seen <= SHOWN_PER_CODE) this.log('warn', warning, describeWarning(warning));
      },
      onProgress: (progress) => this.progress.update(progress),
      onNotice: (notice) => {
        if (notice.code === 'RETRY' && performance.now() - this.retriedAt < 5000) return;
        if (notice.code === 'RETRY') this.retriedAt = performance.now();
        this.log(
          notice.level ?? (notice.code === 'NO_CURSOR_INDEX' ? 'warn' : 'info'),
          notice,
          notice.message,
        );
      },
    };
  }

  /** The first signal lets the batches in flight commit. A second ends the process, which is as safe. */
  interrupt(signal: 'SIGINT' | 'SIGTERM'): void {
    if (this.abort.signal.aborted) process.exit(EXIT[signal]);
    this.abort.abort(signal);
    const message = 'Stopping after the batches in flight.';
    this.log('info', { code: 'STOPPING', message }, message);
  }

  /** Prints the result, and sets the exit code that it calls for. */
  finish<Result extends Summary>(result: Result, lines: string[]): void {
    if (this.json) this.results.write(`${JSON.stringify(result)}\n`);
    else this.print(lines);
    this.setExitCode(result);
  }

  print(lines: string[]): void {
    this.countUnshown();
    this.progress.clear();
    this.results.write(`${lines.map(this.localise).map(printable).join('\n')}\n`);
  }

  setExitCode(result: Summary): void {
    process.exitCode = this.exitCodeOf(result);
  }

  exitCodeOf(result: Summary): number {
    if (result.status === 'interrupted') return EXIT[this.abort.signal.reason as 'SIGINT' | 'SIGTERM'];
    if (result.status === 'failed') return EXIT.failed;
    if (result.status === 'stopped') return EXIT.stopped;
    return result.rejected || result.mismatches || result.unverified ? EXIT.findings : EXIT.done;
  }

  exitCodeOfError(error: unknown): number {
    if (error instanceof EndedEarly) return this.exitCodeOf({ status: error.reason });
    if (!(error instanceof ColcodecError)) return EXIT.failed;
    // The signal is what ended the wait for the server.
    if (error.code === 'CONNECTION' && this.abort.signal.aborted)
      return this.exitCodeOf({ status: 'interrupted' });
    return error.refused ? EXIT.refused : EXIT.failed;
  }

  /** For a result too long to hold. */
  async write(text: string): Promise<void> {
    if (this.readerLeft || process.stdout.write(text)) return;
    await once(process.stdout, 'drain').catch((error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') throw error;
      this.readerLeft = true;
    });
  }

  fail(error: unknown): void {
    if (error instanceof EndedEarly) return this.finish({ status: error.reason }, [error.message]);
    this.countUnshown();
    const known = error instanceof ColcodecError ? error : undefined;
    const code = known?.code ?? 'INTERNAL';
    const message = error instanceof Error ? error.message : String(error);
    // Several problems come as several lines.
    for (const line of this.json ? [message] : message.split('\n'))
      this.log('error', { code, message }, line);
    if (this.json)
      this.results.write(
        `${JSON.stringify({ ...known?.result, job: known?.job ?? null, status: known?.refused ? 'refused' : 'failed', error: { code, message } })}\n`,
      );
    process.exitCode = this.exitCodeOfError(error);
  }

  private countUnshown(): void {
    for (const [code, seen] of this.warned) {
      if (seen > SHOWN_PER_CODE)
        this.log(
          'warn',
          {},
          `${count(seen - SHOWN_PER_CODE)} more ${code} are not shown. A log file or --json gets them all.`,
        );
    }
    this.warned.clear();
  }

  private log(level: 'info' | 'warn' | 'error', fields: object, text: string): void {
    this.progress.clear();
    process.stderr.write(
      `${this.json ? JSON.stringify({ level, ...fields }) : `${level.padEnd(5)} ${printable(this.localise(text))}`}\n`,
    );
  }
}
