/**
 * Splits RFC 4180 records, from the middle of a file. csv-parse looks at each byte in JavaScript, which alone takes
 * longer than the server needs to store the row; the tests hold this to the same results.
 */
import type { Problem } from '../../events.js';

const [QUOTE, CR, SPACE] = [0x22, 0x0d, 0x20];

export interface CsvRecord {
  /** Past its line break. */
  end: number;
  lines: number;
  fields: Buffer[];
  quoted: boolean[];
  fault?: Problem;
}

interface Splitting {
  delimiter: number;
  /** A space after a delimiter belongs to it. */
  spaced?: boolean;
  newline: number;
  /** The data ends where the file does. */
  last: boolean;
}

/** Finds a byte from positions that only grow, and looks at no part of the data twice. */
function finder(data: Buffer, byte: number): (from: number) => number {
  let found = -1;
  return (from) => {
    if (found < from) found = data.indexOf(byte, from);
    return found < 0 ? (found = data.length) : found;
  };
}

function undouble(text: Buffer): Buffer {
  return Buffer.from(text.toString('latin1').replaceAll('""', '"'), 'latin1');
}

/**
 * Gives the record at each position in turn, or undefined if it goes on past the data. If the data is the file's
 * `last`, that means a quote which never closes. A quote inside an unquoted field is text, as spreadsheets read it.
 */
export function csvSplitter(
  data: Buffer,
  { delimiter, spaced, newline, last }: Splitting,
): (start: number) => CsvRecord | undefined {
  const [nextDelimiter, nextNewline] = [finder(data, delimiter), finder(data, newline)];
  return (start) => {
    const record: CsvRecord = { end: 0, lines: 1, fields: [], quoted: [] };
    for (let at = start; ; at++) {
      if (spaced && at > start && data[at] === SPACE) at++;
      const quoted = data[at] === QUOTE;
      if (quoted) {
        const first = data.indexOf(QUOTE, at + 1);
        let close = first;
        while (close >= 0 && data[close + 1] === QUOTE) close = data.indexOf(QUOTE, close + 2);
        if (close < 0) return undefined;
        for (let line = nextNewline(at); line < close; line = nextNewline(line + 1)) record.lines++;
        const text = data.subarray(at + 1, close);
        record.fields.push(close === first ? text : undouble(text));
        for (at = close + 1; data[at] === SPACE || (data[at] === CR && newline !== CR);) at++;
        if (at < data.length && data[at] !== delimiter && data[at] !== newline) {
          const position = at - start;
          record.fault = {
            code: 'BAD_RECORD',
            message: `text follows a closing quote at position ${position}`,
            position,
          };
          at = nextNewline(at);
        }
      } else {
        const from = at;
        at = Math.min(nextDelimiter(from), nextNewline(from));
        let to = at;
        if (data[at] !== delimiter) while (to > from && data[to - 1] === CR) to--;
        record.fields.push(data.subarray(from, to));
      }
      record.quoted.push(quoted);
      if (at === data.length && !last) return undefined;
      if (data[at] === delimiter) continue;
      record.end = Math.min(at + 1, data.length);
      return record;
    }
  };
}
