/** From the records of a CSV or TSV file to the fields of a table's columns. */
import { holdsBytes } from '../../db/schema.js';
import type { Problem } from '../../events.js';
import { isBlank, newlineOf, type Syntax, type Wanted } from '../syntax.js';
import { checkTitle, CsvDoubts } from './doubts.js';
import { fieldReader } from './field.js';
import { columnsOf, findHeader } from './header.js';
import { csvSplitter, type CsvRecord } from './splitter.js';

/** `head` is the file's beginning, which lies at `offset`. */
export function csvSyntax(head: Buffer, offset: number, wanted: Wanted): Syntax {
  const newline = newlineOf(head);
  const header = findHeader(head, newline, wanted);
  const { delimiter, spaced, names } = header;
  if (header.line > 1)
    wanted.note('title', `The header is on line ${header.line}. What is above it is passed over.`);
  const doubts = new CsvDoubts(header, wanted);
  if (spaced)
    wanted.note(
      'spaced',
      'The header has a space after each delimiter, so one such space is passed over in every field.',
    );
  const found = columnsOf(header, wanted);
  const columns = found.filter((column) => column !== undefined);
  const places = columns.map((column) => found.indexOf(column));
  const readers = columns.map((column) => fieldReader(column, header, wanted));
  checkTitle(head, newline, header, found, wanted);
  // Quotes make a key of blank text, unless the program quotes everything.
  const blankKeys = header.quoted.every(Boolean)
    ? []
    : wanted.key.filter(holdsBytes).map((column) => found.indexOf(column));
  const unnamed = wanted.named ? [] : names.flatMap((name, i) => (name.trim() === '' ? [i] : []));

  function faultOf({ fields, lines }: CsvRecord, length: number): Problem | undefined {
    const fault = (message: string, position = 0): Problem => ({ code: 'BAD_RECORD', message, position });
    if (fields.length !== names.length) {
      const record = lines > 1 ? `the record, which takes ${lines} lines,` : 'the record';
      return fault(
        `${record} ends at position ${length} with ${fields.length} of the header's ${names.length} fields`,
        length,
      );
    }
    const stray = unnamed.find((i) => !isBlank(fields[i]));
    if (stray !== undefined) return fault(`field ${stray + 1} has a value, but no name in the header`);
    const repeats =
      fields.length > 1 &&
      fields.every((field, i) => field.length === header.fields[i].length && field.equals(header.fields[i]));
    return repeats ? fault('the record repeats the header') : undefined;
  }

  return {
    columns,
    start: { offset: offset + header.end, line: header.line + header.lines },
    conclude: () => doubts.conclude(),
    framer(data, last) {
      const split = csvSplitter(data, { delimiter, spaced, newline, last });
      return (start) => {
        const record = split(start);
        if (!record) return undefined;
        const { end, lines, fields, quoted } = record;
        return {
          end,
          lines,
          blank: fields.every(isBlank) && !blankKeys.some((at) => quoted[at]),
          inspect: (line) => doubts.see(record, data, start, line),
          unsure: lines > 1 ? record.fault : undefined,
          read() {
            let length = end - start;
            while (data[start + length - 1] === 0x0a || data[start + length - 1] === 0x0d) length--;
            const fault = record.fault ?? faultOf(record, length);
            return fault
              ? { fields: [], fault }
              : { fields: places.map((at, i) => readers[i](fields[at], quoted[at])) };
          },
        };
      };
    },
  };
}
