import type { Duplex } from 'node:stream';
import type { Client, Connection, Submittable } from 'pg';
import type { Allocate } from '../../codec/memory.js';
import type { Field, Result } from '../session.js';
import type { Param } from '../sql.js';

/*
 * pg turns every field into a string, so bytes must travel as hex, and it copies parameters into fresh memory.
 * For a batch's rows, the two messages that carry them (Bind and DataRow, in PostgreSQL's "Message Formats") are
 * therefore handled here. pg still runs the connection and sees every other message.
 */

const HEADER = 5;
const [DATA_ROW, READY_FOR_QUERY] = Buffer.from('DZ');

const sizeAt = (data: Buffer, at: number): number => 1 + data.readUInt32BE(at + 1);

function words(size: 2 | 4, values: number[]): Buffer {
  const out = Buffer.allocUnsafe(size * values.length);
  values.forEach((value, i) => out.writeIntBE(value, i * size, size));
  return out;
}

/** In pieces, so that no value is copied. */
function bindMessage(values: readonly Param[], binaryResults: boolean[]): Buffer[] {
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

function parseRow(data: Buffer, start: number, binary: boolean[]): Field[] {
  const fields = new Array<Field>(binary.length);
  for (let i = 0, at = start + HEADER + 2; i < fields.length; i++) {
    const length = data.readInt32BE(at);
    const from = at + 4;
    at = from + Math.max(length, 0);
    fields[i] = length < 0 ? null : binary[i] ? data.subarray(from, at) : data.toString('utf8', from, at);
  }
  return fields;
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

/** Stands between the socket and pg until the server is ready for the next statement, and keeps the rows back. */
function divertRows(stream: Duplex, allocate: Allocate, onRow: (data: Buffer, start: number) => void): void {
  const listeners = stream.listeners('data') as ((data: Buffer) => void)[];
  const others: Buffer[] = [];
  let ready = false;
  const framer = new Framer(allocate, (data, start) => {
    if (data[start] === DATA_ROW) return onRow(data, start);
    others.push(data.subarray(start, start + sizeAt(data, start)));
    ready ||= data[start] === READY_FOR_QUERY;
  });
  const onData = (chunk: Buffer): void => {
    framer.push(chunk);
    if (ready) {
      others.push(framer.unfinished);
      for (const listener of listeners) stream.on('data', listener);
      stream.off('data', onData);
    }
    if (others.length === 0) return;
    const data = Buffer.concat(others.splice(0));
    for (const listener of listeners) listener(data);
  };
  stream.on('data', onData);
  for (const listener of listeners) stream.off('data', listener);
}

/** In pipeline mode, the rows on the socket could be another statement's. */
export function canTransfer(client: Client): boolean {
  const { connection, pipeline } = client as { connection?: Connection; pipeline?: boolean };
  return connection?.stream !== undefined && !pipeline;
}

/** Runs one statement. `binary` says, for each column of its result, whether it is to come as bytes. */
export function transfer(
  client: Client,
  { text, values, binary }: { text: string; values: readonly Param[]; binary: boolean[] },
  allocate: Allocate,
): Promise<Omit<Result, 'names'>> {
  const result = { rows: [] as Field[][], count: 0 };
  return new Promise((resolve, reject) => {
    const query = {
      // pg wraps this to apply its `query_timeout`.
      callback: (error?: Error): void => (error ? reject(error) : resolve(result)),
      submit(connection: Connection): void {
        const { stream } = connection;
        divertRows(stream, allocate, (data, start) => result.rows.push(parseRow(data, start, binary)));
        stream.cork();
        connection.parse({ name: '', text, types: [] }, true);
        if (stream.writable) for (const piece of bindMessage(values, binary)) stream.write(piece);
        connection.execute({}, true);
        connection.sync();
        stream.uncork();
      },
      handleCommandComplete(tag: { text: string }): void {
        result.count = Number(/\d*$/.exec(tag.text)?.[0]);
      },
      handleError: (error: Error): void => query.callback(error),
      handleReadyForQuery: (): void => query.callback(),
    };
    client.query(query as Submittable);
  });
}
