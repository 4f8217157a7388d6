/** Signs that a delimited file, though it reads as RFC 4180, was written by other rules. */
import type { Column } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import type { Wanted } from '../syntax.js';
import type { Header } from './header.js';
import { csvSplitter, type CsvRecord } from './splitter.js';

const [TAB, BACKSLASH] = Buffer.from('\t\\');

/** A sheet that was sorted along with its header has records above that. `found` has each field's column. */
export function checkTitle(
  head: Buffer,
  newline: number,
  header: Header,
  found: (Column | undefined)[],
  { key, name }: Wanted,
): void {
  for (let start = 0, line = 1; line < header.line; line++, start = head.indexOf(newline, start) + 1) {
    const texts =
      csvSplitter(head, { ...header, newline, last: true })(start)?.fields.map((field) =>
        field.toString().trim(),
      ) ?? [];
    const filled = texts.filter(Boolean).length;
    const isKey = (column: Column): boolean =>
      column.family === 'integer'
        ? /^-?\d+$/.test(texts[found.indexOf(column)])
        : filled === texts.length && filled > 2;
    if (texts.length === found.length && filled > 1 && key.every(isKey)) {
      const message = `Line ${line} of ${name} looks like a record, but lies above the header on line ${header.line}. Move the header up, or delete that line.`;
      throw new ColcodecError('BAD_FILE', message);
    }
  }
}

export class CsvDoubts {
  /** Until the file shows otherwise, it could be in COPY's text format, or that of `mariadb --batch`. */
  private mayEscape: boolean;
  private firstEscape?: number;

  constructor(
    private readonly header: Header,
    private readonly wanted: Wanted,
  ) {
    this.mayEscape = wanted.format === 'tsv' && header.delimiter === TAB;
  }

  see({ fields, quoted, lines, end }: CsvRecord, data: Buffer, start: number, line: number): void {
    if (lines > 1 && this.isManyRecords(data.subarray(start, end))) {
      const message = `Lines ${line} to ${line + lines - 1} are read as one record, since quotes join them. If each is a record, its quotes are text: quote those fields, double the quotes in them, and import again.`;
      this.wanted.note('joined', message);
    }
    for (let i = 0; this.mayEscape && i < fields.length; i++) {
      // No other rules would have a reason to quote these.
      if (quoted[i]) this.mayEscape = !/^$|[\t\r\n"]/.test(fields[i].toString('latin1'));
      else if (fields[i].includes(BACKSLASH)) {
        const text = fields[i].toString('latin1');
        this.mayEscape = text === '\\N' || !text.replace(/\\[\\tnrbfv0]/g, '').includes('\\');
        if (text !== '\\N') this.firstEscape ??= line;
      }
    }
  }

  /** Call this once every record has been seen. */
  conclude(): void {
    if (!this.mayEscape || this.firstEscape === undefined) return;
    throw new ColcodecError(
      'BAD_FILE',
      `${this.wanted.name} seems to have backslash escapes, first on line ${this.firstEscape}, as COPY's text format does. Write it with FORMAT csv. If the backslashes are text, add --format csv.`,
    );
  }

  private isManyRecords(bytes: Buffer): boolean {
    const { delimiter, names } = this.header;
    const lines = bytes
      .toString('latin1')
      .split(/[\r\n]+/)
      .filter(Boolean);
    return (
      names.length > 1 &&
      lines.length > 1 &&
      lines.every((line) => line.split(String.fromCharCode(delimiter)).length === names.length)
    );
  }
}
