/** Finishes lines of the text format that COPY and LOAD DATA share. See `Lines`. */
import type { Allocate } from '../codec/memory.js';
import type { Cell } from './cells.js';
import { LENGTH_BYTES, lengthAt } from './flat-rows.js';
import type { FlatPage } from './reading/flat-page.js';
import type { RowWrite } from './schema.js';

const [TAB, NEWLINE, BACKSLASH] = Buffer.from('\t\n\\');
const NULL = Buffer.from('\\N');
const HEX_PREFIX = Buffer.from('\\\\x');

/** For each byte that needs a backslash, the letter that follows it. */
const ESCAPES = new Uint8Array(256);
for (const pair of ['\\\\', '\tt', '\nn', '\rr']) ESCAPES[pair.charCodeAt(0)] = pair.charCodeAt(1);

/** Each of these returns where it has ended. */
function writeAsItIs(out: Buffer, at: number, bytes: Buffer): number {
  out.set(bytes, at);
  return at + bytes.length;
}

function writeEscaped(out: Buffer, start: number, bytes: Buffer): number {
  let at = start;
  for (let i = 0; i < bytes.length; i++) {
    const letter = ESCAPES[bytes[i]];
    if (letter !== 0) out[at++] = BACKSLASH;
    out[at++] = letter || bytes[i];
  }
  return at;
}

function writeHex(out: Buffer, start: number, bytes: Buffer): number {
  const at = writeAsItIs(out, start, HEX_PREFIX);
  return at + out.write(bytes.toString('hex'), at, 'latin1');
}

/** Every other line break is escaped, so a line that a server has cut short lacks one at its end. */
export const isWholeLine = (cell: Cell): boolean =>
  Buffer.isBuffer(cell) && cell[cell.length - 1] === NEWLINE;

/** Lines, and the length of the longest. */
export interface WrittenLines {
  bytes: Buffer;
  longest: number;
}

/** Joins the lines that are a flat page's only column. Undefined unless all are whole. */
export function joinLines(
  { rows, places: [place] }: FlatPage,
  length: number,
  allocate: Allocate,
): WrittenLines | undefined {
  const bytes = allocate(length);
  const offsets = new Int32Array(rows.width);
  let [at, longest] = [0, 0];
  for (let row = 0; row < rows.count; row++) {
    const data = rows.buffers[row];
    rows.locate(row, offsets);
    const [start, size] = [offsets[place] + LENGTH_BYTES, lengthAt(data, offsets[place])];
    if (size <= 0 || data[start + size - 1] !== NEWLINE) return undefined;
    at += data.copy(bytes, at, start, start + size);
    longest = Math.max(longest, size);
  }
  return { bytes, longest };
}

export class LineWriter {
  /** `asHex` has an entry for each of a row's values but the last, which is the rest of its line and is spelt already. */
  constructor(private readonly asHex: boolean[]) {}

  write(rows: RowWrite[], allocate: Allocate): WrittenLines {
    const cells = this.asHex.length;
    let room = 0;
    for (const { values } of rows) {
      for (let i = 0; i < cells; i++) room += 2 * (values[i]?.length ?? 0) + HEX_PREFIX.length + 1;
      room += (values[cells] as Buffer).length;
    }
    const out = allocate(room);
    let [at, longest] = [0, 0];
    for (const { values } of rows) {
      const start = at;
      for (let i = 0; i < cells; i++) {
        const value = values[i];
        if (value === null) at = writeAsItIs(out, at, NULL);
        else at = this.asHex[i] ? writeHex(out, at, value) : writeEscaped(out, at, value);
        out[at++] = TAB;
      }
      at = writeAsItIs(out, at, values[cells] as Buffer);
      longest = Math.max(longest, at - start);
    }
    return { bytes: out.subarray(0, at), longest };
  }
}
