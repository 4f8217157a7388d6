import type { Client, Connection, Submittable } from 'pg';
import type { Allocate } from '../../../codec/memory.js';
import type { FlatRows } from '../../flat-rows.js';
import { namesOf } from '../../schema.js';
import type { Field, QueryResult } from '../../session.js';
import type { Param } from '../../sql.js';
import {
  bindMessage,
  firstField,
  Framer,
  parseDescription,
  parseError,
  parseRow,
  parseStrings,
  sizeAt,
} from './messages.js';

const [DATA_ROW, DESCRIPTION, COMPLETE, ERROR, READY] = Buffer.from('DTCEZ');
/** Parsed, bound, no data, and an empty statement. */
const ACKNOWLEDGEMENTS = Buffer.from('12nI');

export interface Request {
  text: string;
  values: readonly Param[];
  /** For each column of the result, whether it is to come as bytes, which then lie in memory from `allocate`. */
  binary?: boolean[];
  allocate?: Allocate;
  /** Takes the rows, in place of the result. */
  flat?: FlatRows;
  /** Asks for the columns' names and types, and converts each field's text by its type. */
  parserFor?(type: number): (text: string) => Field;
}

interface Unanswered {
  request: Request;
  result: QueryResult;
  parsers?: ((text: string) => Field)[];
  error?: Error;
  resolve(result: QueryResult): void;
  reject(error: Error): void;
}

/** In pg's own pipeline mode, the rows on the socket could be another statement's. */
export function canBurst(client: Client): boolean {
  const { connection, pipeline } = client as { connection?: Connection; pipeline?: boolean };
  return connection?.stream !== undefined && !pipeline;
}

/**
 * Statements that are sent without waiting for each other's answers. pg sends one at a time and turns every field into
 * a string, so a burst stands between it and the socket until the last answer. To pg, it is one query.
 */
export class Burst {
  /** Whether it takes more statements. */
  open = true;
  private readonly unanswered: Unanswered[] = [];
  private connection?: Connection;

  constructor(private readonly client: Client) {}

  add(request: Request): Promise<QueryResult> {
    return new Promise((resolve, reject) => {
      this.unanswered.push({ request, result: { rows: [], names: [], count: 0 }, resolve, reject });
      if (this.connection) this.write(this.connection, request);
      else if (this.unanswered.length === 1) this.client.query(this.asQuery());
    });
  }

  private asQuery(): Submittable {
    const query = {
      // pg wraps this to apply its `query_timeout`.
      callback: (error?: Error): void => {
        this.open = false;
        // A server that is ending the session says why, and then closes.
        if (error) for (const each of this.unanswered) each.reject(each.error ?? error);
      },
      submit: (connection: Connection): void => {
        this.connection = connection;
        this.divert(connection);
        for (const { request } of this.unanswered) this.write(connection, request);
      },
      handleError: (error: Error): void => query.callback(error),
      handleReadyForQuery: (): void => query.callback(),
    };
    return query;
  }

  /** Unnamed and each with its own Sync, so that a pooler in transaction mode can follow. */
  private write(connection: Connection, { text, values, binary = [], parserFor }: Request): void {
    const { stream } = connection;
    stream.cork();
    process.nextTick(() => stream.uncork());
    connection.parse({ name: '', text, types: [] }, true);
    if (stream.writable) for (const piece of bindMessage(values, binary)) stream.write(piece);
    if (parserFor) connection.describe({ type: 'P', name: '' }, true);
    connection.execute({}, true);
    connection.sync();
  }

  private divert({ stream }: Connection): void {
    const listeners = stream.listeners('data') as ((data: Buffer) => void)[];
    const forDriver: Buffer[] = [];
    // A chunk can begin with the end of an earlier answer, whose fields are all copied out.
    const allocate: Allocate = (length) =>
      (this.unanswered.find(({ request }) => request.binary?.length)?.request.allocate ?? Buffer.allocUnsafe)(
        length,
      );
    const framer = new Framer(allocate, (data, start) => {
      if (!this.take(data, start)) forDriver.push(data.subarray(start, start + sizeAt(data, start)));
    });
    const onData = (chunk: Buffer): void => {
      framer.push(chunk);
      if (this.unanswered.length === 0) {
        forDriver.push(framer.unfinished);
        for (const listener of listeners) stream.on('data', listener);
        stream.off('data', onData);
      }
      if (forDriver.length === 0) return;
      const data = Buffer.concat(forDriver.splice(0));
      for (const listener of listeners) listener(data);
    };
    stream.on('data', onData);
    for (const listener of listeners) stream.off('data', listener);
  }

  /** Returns false for a message that pg is to see: a notice, a changed setting, or the end of the burst. */
  private take(data: Buffer, start: number): boolean {
    const head = this.unanswered[0];
    if (!head) return false;
    const { request, result, parsers } = head;
    const type = data[start];
    if (type === DATA_ROW && request.flat) request.flat.add(data, firstField(start));
    else if (type === DATA_ROW) {
      const row = parseRow(data, start, request.binary ?? []);
      result.rows.push(
        parsers ? row.map((text, i) => (text === null ? null : parsers[i](text as string))) : row,
      );
    } else if (type === DESCRIPTION) {
      const columns = parseDescription(data, start);
      result.names = namesOf(columns);
      head.parsers = columns.flatMap((column) => request.parserFor?.(column.type) ?? []);
    } else if (type === COMPLETE) result.count = Number(/\d*$/.exec(parseStrings(data, start)[0])?.[0]);
    else if (type === ERROR) head.error = parseError(data, start);
    else if (type === READY) {
      this.unanswered.shift();
      if (head.error) head.reject(head.error);
      else head.resolve(result);
      return this.unanswered.length > 0;
    } else return ACKNOWLEDGEMENTS.includes(type);
    return true;
  }
}
