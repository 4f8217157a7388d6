/**
 * Spells the ordinary rows of a flat page as CSV or TSV, from bytes to bytes. It leaves any row that needs a second look to
 * `rowFormat`, which defines the format.
 */
import { layoutOf } from '../../codec/layout.js';
import { partEncoder, type PartEncoder } from '../../codec/part-encoders.js';
import { LENGTH_BYTES, lengthAt } from '../../db/flat-rows.js';
import type { FlatPage } from '../../db/reading/flat-page.js';
import type { Column } from '../../db/schema.js';
import { isOneCodec, type Recipe } from '../../values/recipe.js';
import { isEncodedInFiles } from '../../values/to-field.js';
import { mayHoldFormula } from '../formulas.js';
import type { Format } from '../location.js';

type Kind = 'text' | 'other' | 'instant' | 'boolean' | 'bytes';

const [QUOTE, MINUS, ZERO, ONE, NINE, NEWLINE, LETTER_N] = Buffer.from('"-019\nN');
const [UTC, TRUE, FALSE] = ['+00:00', 'true', 'false'].map((text) => Buffer.from(text));
/** The first byte of the full-width signs that begin a formula. */
const FULL_WIDTH = 0xef;

/** What a byte of a field calls for. */
const [NOTHING, QUOTES, SECOND_LOOK] = [0, 1, 2];
const UNUSUAL = -1;

const OUT_BYTES = 2 ** 20;
/** Node's own encoders are quicker for a longer row. */
const LONGEST_ROW = 2 ** 13;
/** No field takes more than twice its bytes and this. */
const ROOM_PER_FIELD = 16;

/** Whether text that begins with the byte is neither a formula nor blank. */
const IS_PLAIN_START = Uint8Array.from({ length: 256 }, (_, byte) =>
  Number(byte > 0x7f ? byte !== FULL_WIDTH : /[^\0- =+\-@'\\]/.test(String.fromCharCode(byte))),
);

function kindOf(column: Column): Kind {
  const { family } = column;
  if (isEncodedInFiles(column)) return 'bytes';
  if (family === 'instant' || family === 'boolean') return family;
  return mayHoldFormula(column) ? 'text' : 'other';
}

export class FlatWriter {
  private readonly out = Buffer.allocUnsafeSlow(OUT_BYTES);
  private readonly view = new DataView(this.out.buffer);
  private readonly needs = new Uint8Array(256).fill(NOTHING);

  private constructor(
    private readonly kinds: Kind[],
    private readonly delimiter: number,
    private readonly encode: PartEncoder | undefined,
  ) {
    for (const byte of [QUOTE, NEWLINE, delimiter]) this.needs[byte] = QUOTES;
    for (const byte of Buffer.from(delimiter === 0x09 ? '\r\\' : '\r')) this.needs[byte] = SECOND_LOOK;
  }

  /** Undefined for a file that it cannot write. Text must come in valid UTF-8, and integers with no zeros in front. */
  static of(format: Format, columns: Column[], recipe: Recipe): FlatWriter | undefined {
    const kinds = columns.map(kindOf);
    const encode =
      kinds.includes('bytes') && isOneCodec(recipe) ? partEncoder(layoutOf(recipe.codec, recipe)) : undefined;
    if (format === 'jsonl' || (kinds.includes('bytes') && !encode)) return undefined;
    if (columns.some((column, i) => column.unchecked || (kinds[i] === 'bytes' && mayHoldFormula(column))))
      return undefined;
    return new FlatWriter(kinds, format === 'csv' ? 0x2c : 0x09, encode);
  }

  /** `take` gets the text in pieces that last only for the call, and `leave` each other row, all in the rows' order. */
  write({ rows, places }: FlatPage, take: (text: Buffer) => void, leave: (row: number) => void): void {
    const offsets = new Int32Array(rows.width);
    const full = OUT_BYTES - 2 * LONGEST_ROW - ROOM_PER_FIELD * places.length;
    let length = 0;
    for (let row = 0; row < rows.count; row++) {
      const isShort = rows.locate(row, offsets) - offsets[0] <= LONGEST_ROW;
      const end = isShort ? this.writeRow(rows.buffers[row], offsets, places, length) : UNUSUAL;
      if (end !== UNUSUAL) length = end;
      if (length > 0 && (end === UNUSUAL || length > full)) {
        take(this.out.subarray(0, length));
        length = 0;
      }
      if (end === UNUSUAL) leave(row);
    }
    if (length > 0) take(this.out.subarray(0, length));
  }

  /** This and the methods below return where their text ends. */
  private writeRow(data: Buffer, offsets: Int32Array, places: number[], from: number): number {
    let at = from;
    for (let i = 0; i < places.length; i++) {
      const start = offsets[places[i]] + LENGTH_BYTES;
      const length = lengthAt(data, start - LENGTH_BYTES);
      if (length === 0) at = this.out.writeUInt16BE((QUOTE << 8) | QUOTE, at);
      else if (length > 0) at = this.writeField(this.kinds[i], data, start, start + length, at);
      if (at === UNUSUAL) return UNUSUAL;
      this.out[at++] = i + 1 < places.length ? this.delimiter : NEWLINE;
    }
    return at;
  }

  private writeField(kind: Kind, data: Buffer, start: number, end: number, at: number): number {
    const first = data[start];
    if (kind === 'bytes') {
      const after = (this.encode as PartEncoder)(data, start, end, this.view, at);
      // Three bytes can spell NULL.
      return after - at === 4 && this.out[at] === LETTER_N ? UNUSUAL : after;
    }
    if (kind === 'boolean') return at + (first === ONE ? TRUE : FALSE).copy(this.out, at);
    const isPlain = IS_PLAIN_START[first] === 1 || (first === MINUS && kind === 'other');
    if (
      !isPlain ||
      (first === LETTER_N && end - start === 4 && data.toString('latin1', start, end) === 'NULL')
    )
      return UNUSUAL;
    const after = this.writeText(data, start, end, at);
    if (kind !== 'instant') return after;
    // Not infinity, or a year before Christ.
    return first > ZERO && first <= NINE && data[end - 1] <= NINE
      ? after + UTC.copy(this.out, after)
      : UNUSUAL;
  }

  private writeText(data: Buffer, start: number, end: number, from: number): number {
    const { out, needs } = this;
    let [at, needed] = [from, NOTHING];
    for (let i = start; i < end; i++) needed |= needs[(out[at++] = data[i])];
    if (needed !== QUOTES) return needed === NOTHING ? at : UNUSUAL;
    at = from;
    out[at++] = QUOTE;
    for (let i = start; i < end; i++) if ((out[at++] = data[i]) === QUOTE) out[at++] = QUOTE;
    out[at++] = QUOTE;
    return at;
  }
}
