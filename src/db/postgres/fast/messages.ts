/** The messages that carry a statement's values and results, as in PostgreSQL's "Message Formats". */
import type { Allocate } from '../../../codec/memory.js';
import { fieldsAt } from '../../flat-rows.js';
import type { Field } from '../../session.js';
import type { Param } from '../../sql.js';

const HEADER = 5;

export const sizeAt = (data: Buffer, at: number): number => 1 + data.readUInt32BE(at + 1);

function words(size: 2 | 4, values: number[]): Buffer {
  const out = Buffer.allocUnsafe(size * values.length);
  values.forEach((value, i) => out.writeIntBE(value, i * size, size));
  return out;
}

/** In pieces, so that no value is copied. */
export function bindMessage(values: readonly Param[], binaryResults: boolean[]): Buffer[] {
  const body = [
    // The unnamed portal and statement, each a lone NUL; then each parameter's format.
    words(2, [0, values.length, ...values.map((value) => Number(Buffer.isBuffer(value))), values.length]),
    ...values.flatMap((value) => {
      if (value === null) return [words(4, [-1])];
      const bytes = typeof value === 'string' ? Buffer.from(value) : value;
      return [words(4, [bytes.length]), bytes];
    }),
    words(2, [binaryResults.length, ...binaryResults.map(Number)]),
  ];
  return [Buffer.from('B'), words(4, [body.reduce((sum, { length }) => sum + length, 4)]), ...body];
}

/** Where the first field of a row begins. */
export const firstField = (start: number): number => start + HEADER + 2;

export const parseRow = (data: Buffer, start: number, binary: boolean[]): Field[] =>
  fieldsAt(data, firstField(start), data.readUInt16BE(start + HEADER), binary);

/** The body of a message, as the strings that it holds. */
export function parseStrings(data: Buffer, start: number): string[] {
  return data.toString('utf8', start + HEADER, start + sizeAt(data, start) - 1).split('\0');
}

export function parseDescription(data: Buffer, start: number): { name: string; type: number }[] {
  let at = start + HEADER + 2;
  return Array.from({ length: data.readUInt16BE(start + HEADER) }, () => {
    const [from, end] = [at, data.indexOf(0, at)];
    // After the name: table, column, type, size, modifier and format.
    at = end + 19;
    return { name: data.toString('utf8', from, end), type: data.readUInt32BE(end + 7) };
  });
}

/** By their letters, under pg's names. */
const ERROR_FIELDS: Record<string, string> = {
  S: 'severity',
  C: 'code',
  M: 'message',
  D: 'detail',
  H: 'hint',
  P: 'position',
  W: 'where',
  s: 'schema',
  t: 'table',
  c: 'column',
  d: 'dataType',
  n: 'constraint',
  R: 'routine',
};

export function parseError(data: Buffer, start: number): Error {
  const known = parseStrings(data, start).filter((field) => Object.hasOwn(ERROR_FIELDS, field[0]));
  return Object.assign(new Error(), ...known.map((field) => ({ [ERROR_FIELDS[field[0]]]: field.slice(1) })));
}

/** Takes a stream's chunks, and shows each message whole, in memory from `allocate`. */
export class Framer {
  /** A message that began in an earlier chunk; or just its header, while its length is unknown. */
  private begun: Buffer = Buffer.alloc(0);
  private filled = 0;

  constructor(
    private readonly allocate: Allocate,
    private readonly onMessage: (data: Buffer, start: number) => void,
  ) {}

  /** The bytes of a message that is not yet whole. */
  get unfinished(): Buffer {
    return this.begun.subarray(0, this.filled);
  }

  push(chunk: Buffer): void {
    let start = 0;
    while (this.filled > 0) {
      const count = chunk.copy(this.begun, this.filled, start);
      start += count;
      this.filled += count;
      if (this.filled < this.begun.length) return;
      if (this.filled < sizeAt(this.begun, 0)) this.begin(this.begun);
      else {
        this.filled = 0;
        this.onMessage(this.begun, 0);
      }
    }
    let end = start;
    while (end + HEADER <= chunk.length && end + sizeAt(chunk, end) <= chunk.length)
      end += sizeAt(chunk, end);
    const whole = this.allocate(end - start);
    chunk.copy(whole, 0, start, end);
    for (let at = 0; at < whole.length; at += sizeAt(whole, at)) this.onMessage(whole, at);
    if (end < chunk.length) this.begin(chunk.subarray(end));
  }

  private begin(part: Buffer): void {
    this.begun = this.allocate(part.length < HEADER ? HEADER : sizeAt(part, 0));
    this.filled = part.copy(this.begun);
  }
}
