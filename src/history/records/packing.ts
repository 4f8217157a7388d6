/**
 * What a job did to the cells of one page. The bytes are two sections, each a 32-bit length and deflated JSON, and
 * then eight bytes of fingerprint for each cell that has one, column by column.
 */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { type Key, keyId, type Span } from '../../db/schema.js';
import { type OlderHead, readOlderRecord, seedOf } from '../older-formats/adapter.js';
import type { Entry, PageRecord } from './entries.js';
import type { Fingerprint } from './fingerprint.js';

/** Another cell that gets a fingerprint: of its result, or for a reject of its source. */
interface Printed {
  as: keyof typeof LETTERS;
  value: Buffer;
}

const LETTERS = { found: 'f', same: 's', apart: 'A', rejected: 'R' };

/** A page as it is to be recorded. */
export interface PageFacts extends Required<Pick<PageRecord, 'span' | 'layouts' | 'rows'>> {
  /** Column by column. A cell that was `written` is given as its value. */
  cells: (Buffer | Printed | 'apart' | 'null' | 'passed')[];
  /** The page had more rows than these. */
  partial?: boolean;
}

type Head = (Pick<PageRecord, 'span' | 'layouts' | 'partial'> & { format: 2 | 3 }) | OlderHead;

interface Body {
  /** A number is an integer key's distance from the one before, which deflates to almost nothing. */
  rows: (string | number)[];
  /** Each cell's entry, by its first letter. `A` and `R` are cells apart that have a fingerprint. */
  entries: string;
}

const ENTRIES: Record<string, Entry> = {
  w: 'written',
  a: 'apart',
  A: 'apart',
  R: 'apart',
  s: 'same',
  f: 'found',
  n: 'null',
  p: 'passed',
};

const hasPrint = (letter: string | undefined): boolean => letter !== undefined && 'wfsAR'.includes(letter);

function section(value: Head | Body): Buffer[] {
  const json = deflateRawSync(JSON.stringify(value));
  const length = Buffer.alloc(4);
  length.writeUInt32BE(json.length);
  return [length, json];
}

const sectionBytes = (data: Buffer): number => 4 + data.readUInt32BE();

function readSection<T>(data: Buffer): [value: T, rest: Buffer] {
  const end = sectionBytes(data);
  return [JSON.parse(inflateRawSync(data.subarray(4, end)).toString()) as T, data.subarray(end)];
}

function toDistances(rows: string[]): Body['rows'] {
  let previous = 0;
  return rows.map((row) => {
    const number = Number(row);
    if (!Number.isInteger(number) || Math.abs(number) >= 2 ** 52 || String(number) !== row) return row;
    const distance = number - previous;
    previous = number;
    return distance;
  });
}

function fromDistances(rows: Body['rows']): string[] {
  let previous = 0;
  return rows.map((row) => (typeof row === 'string' ? row : String((previous += row))));
}

export function packRecord(
  { span, layouts, rows, cells, partial }: PageFacts,
  fingerprint: Fingerprint,
): Buffer {
  const prints = new DataView(new ArrayBuffer(8 * cells.length));
  let used = 0;
  const letters = cells.map((cell) => {
    if (typeof cell === 'string') return cell[0];
    prints.setBigUint64(used, fingerprint(Buffer.isBuffer(cell) ? cell : cell.value));
    used += 8;
    return Buffer.isBuffer(cell) ? 'w' : LETTERS[cell.as];
  });
  return Buffer.concat([
    ...section({ format: 3, span: { after: span.after, upto: span.upto }, layouts, partial }),
    ...section({ rows: toDistances(rows), entries: letters.join('') }),
    Buffer.from(prints.buffer, 0, used),
  ]);
}

/** A record's span, if `start` has enough of its first bytes. */
export function spanIn(start: Buffer): Span | undefined {
  return sectionBytes(start) <= start.length ? readSection<Head>(start)[0].span : undefined;
}

/** `columns` are the job's. */
export function unpackRecord(data: Buffer, columns: string[], fingerprint: Fingerprint): PageRecord {
  const [head, rest] = readSection<Head>(data);
  if (!('format' in head)) return readOlderRecord(head, rest, columns);
  const [body, prints] = readSection<Body>(rest);
  const rows = fromDistances(body.rows);
  const places = new Map<string, number>();
  rows.forEach((row, at) => places.set(row, at));
  const offsets = new Uint32Array(body.entries.length);
  for (let at = 1; at < offsets.length; at++)
    offsets[at] = offsets[at - 1] + (hasPrint(body.entries[at - 1]) ? 8 : 0);
  const view = new DataView(prints.buffer, prints.byteOffset, prints.length);
  const cellAt = (key: Key, column: number): number => column * rows.length + (places.get(keyId(key)) ?? NaN);
  const matches = (key: Key, column: number, value: Buffer): boolean =>
    view.getBigUint64(offsets[cellAt(key, column)]) ===
    fingerprint(value, seedOf(head.format, keyId(key), column));
  return {
    span: head.span,
    layouts: head.layouts,
    exact: true,
    falsePositives: 0,
    hasWrites: /[waAR]/.test(body.entries),
    hasApart: /[aAR]/.test(body.entries),
    partial: head.partial,
    rows,
    entryOf: (key, column) => ENTRIES[body.entries[cellAt(key, column)]] ?? 'unseen',
    holds(key, column, value) {
      const at = cellAt(key, column);
      return hasPrint(body.entries[at]) && body.entries[at] !== 'R' && matches(key, column, value);
    },
    isRewrittenReject: (key, column, value) =>
      body.entries[cellAt(key, column)] === 'R' && !matches(key, column, value),
  };
}
