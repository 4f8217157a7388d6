import { isAscii, isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { setImmediate as otherWork } from 'node:timers/promises';
import { LATIN1, transcode, UTF8 } from '../codec/charsets.js';
import type { Allocate } from '../codec/memory.js';
import type { Column } from '../db/schema.js';
import { ColcodecError } from '../errors.js';
import { CharsetGuess, type Reading } from './charset-guess.js';
import { csvSyntax } from './csv/syntax.js';
import { onFiles } from './failure.js';
import { openInput, type Input } from './input.js';
import { jsonSyntax } from './jsonl/syntax.js';
import type { RowFile } from './location.js';
import type { PageBudget, Place, RecordPage, RecordSource } from './source.js';
import type { Frame, Syntax, Wanted } from './syntax.js';

const WINDOW_BYTES = 2 ** 18;

export interface RowSourceOptions extends Wanted {
  /** As `TextDecoder` names it. */
  charset?: string;
  maxRecordBytes: number;
  signal?: AbortSignal;
}

/** Hears of a record in the data. Returns false to have no more. */
type Visit = (frame: Frame, line: number, data: Buffer, start: number) => boolean;

function notUtf8(record: Buffer): ReturnType<Frame['read']> {
  const mended = Buffer.from(record.toString());
  const position = record.findIndex((byte, i) => byte !== mended[i]);
  const message = `the text is not UTF-8 at position ${position}; if the whole file is in another character set, name it with --charset`;
  return { fields: [], fault: { code: 'NOT_TEXT', message, position } };
}

/** The records of a CSV, TSV or JSON Lines file, read a window of bytes at a time. */
export class RowSource implements RecordSource {
  readonly columns: Column[];
  readonly start: Place;
  digest = '';
  count = 0;
  private reading: Reading = 'as it is';
  private windowBytes = WINDOW_BYTES;

  private constructor(
    private readonly input: Input,
    private readonly syntax: Syntax,
    private readonly options: RowSourceOptions,
  ) {
    ({ columns: this.columns, start: this.start } = syntax);
  }

  static open({ path, format }: RowFile, options: RowSourceOptions): Promise<RowSource> {
    const { name, charset, signal } = options;
    return onFiles('BAD_FILE', `read ${name}`, async () => {
      // These two are told apart record by record, with no copy.
      const input = await openInput(
        path,
        name,
        charset === 'utf-8' || charset === 'windows-1252' ? undefined : charset,
        signal,
      );
      try {
        const head = await input.read(input.start, Buffer.allocUnsafe(WINDOW_BYTES));
        const source = new RowSource(
          input,
          (format === 'jsonl' ? jsonSyntax : csvSyntax)(head, input.start, options),
          options,
        );
        await source.readThrough(head.subarray(0, source.start.offset - input.start));
        return source;
      } catch (error) {
        input.close();
        throw error;
      }
    });
  }

  page(place: Place, budget: PageBudget, allocate: Allocate): Promise<RecordPage> {
    const { name: file } = this.options;
    const page: RecordPage = { records: [], next: place, last: false, bytes: 0 };
    const hasRoom = (): boolean => page.records.length < budget.rows && page.bytes < budget.bytes;
    return onFiles('FILE', `read ${file}`, async () => {
      while (!page.last && hasRoom()) {
        ({ next: page.next, last: page.last } = await this.window(
          page.next,
          allocate,
          (frame, line, data, start) => {
            page.bytes += frame.end - start;
            if (frame.blank) return hasRoom();
            const { fields, fault } =
              this.reading === 'as it is'
                ? frame.read()
                : this.readRecoded(frame, data.subarray(start, frame.end));
            page.records.push({ file, line, fields, fault });
            page.bytes += budget.growthOf?.(fields) ?? 0;
            return hasRoom();
          },
        ));
      }
      return page;
    });
  }

  close(): void {
    this.input.close();
  }

  private readRecoded(frame: Frame, record: Buffer): ReturnType<Frame['read']> {
    if (this.reading === 'checked' || isAscii(record)) return isUtf8(record) ? frame.read() : notUtf8(record);
    return (this.syntax.framer(transcode(record, LATIN1, UTF8) as Buffer, true)(0) as Frame).read();
  }

  /** Counts the records, takes the digest, and settles the character set. */
  private async readThrough(header: Buffer): Promise<void> {
    const { name, charset, note, signal } = this.options;
    const hash = createHash('sha1').update(header);
    const guess = new CharsetGuess();
    guess.see(header);
    let memory = Buffer.alloc(0);
    const reuse: Allocate = (length) =>
      (memory = memory.length < length ? Buffer.allocUnsafe(length) : memory).subarray(0, length);
    for (let place = this.start, done = false; !done;) {
      signal?.throwIfAborted();
      let ascii: boolean | undefined;
      const { next, last, passed } = await this.window(place, reuse, (frame, line, data, start) => {
        if (!frame.blank) this.count++;
        frame.inspect?.(line);
        if (!(ascii ??= isAscii(data))) guess.see(data.subarray(start, frame.end));
        return true;
      });
      hash.update(passed);
      [place, done] = [next, last];
    }
    this.syntax.conclude?.();
    this.digest = hash.digest('hex');
    const known =
      this.input.declared || charset === 'utf-8'
        ? 'utf-8'
        : charset === undefined
          ? undefined
          : 'windows-1252';
    this.reading = guess.reading(name, known, note);
  }

  /** Visits the whole records in the next stretch of the file: at least one, unless the file has ended. */
  private async window(
    { offset, line }: Place,
    allocate: Allocate,
    visit: Visit,
  ): Promise<{ next: Place; last: boolean; passed: Buffer }> {
    const { name, maxRecordBytes } = this.options;
    const refusal = (what: string): ColcodecError =>
      new ColcodecError('BAD_FILE', `The record on line ${line} of ${name} ${what}.`);
    const tooLong = (): ColcodecError =>
      refusal(
        `is over the limit of ${maxRecordBytes} bytes. Look there for a quote that never closes, or raise --max-record-bytes`,
      );
    await otherWork();
    for (let size = this.windowBytes; ; size = 4 * size < maxRecordBytes ? 4 * size : maxRecordBytes + 1) {
      const data = await this.input.read(offset, allocate(size));
      const ends = data.length < size;
      const frameAt = this.syntax.framer(data, ends);
      let [at, longest] = [0, 0];
      for (let frame, more = true; more && at < data.length && (frame = frameAt(at)); at = frame.end) {
        if ((longest = Math.max(longest, frame.end - at)) > maxRecordBytes) throw tooLong();
        if (frame.unsure)
          throw refusal(
            `has a quote that does not close, or closes in the middle of a field ${frame.lines - 1} lines on. Mend that quote`,
          );
        more = visit(frame, line, data, at);
        line += frame.lines;
      }
      if (at > 0 || data.length === 0) {
        this.windowBytes = Math.max(WINDOW_BYTES, Math.min(2 * longest, 16 * WINDOW_BYTES));
        return {
          next: { offset: offset + at, line },
          last: ends && at === data.length,
          passed: data.subarray(0, at),
        };
      }
      if (ends) throw refusal('has a quote that never closes');
      if (size > maxRecordBytes) throw tooLong();
    }
  }
}
