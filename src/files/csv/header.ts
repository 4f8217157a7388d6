/** Finds a delimited file's header, and with it the delimiter: the first line that names the key's columns. */
import { isUtf8 } from 'node:buffer';
import { LATIN1 } from '../../codec/charsets.js';
import type { Column } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import { isEscapedFormula } from '../formulas.js';
import { columnsNamed, type Wanted } from '../syntax.js';
import { csvSplitter, type CsvRecord } from './splitter.js';

const DELIMITERS = [...Buffer.from(',\t;|')];
const SEARCHED_LINES = 50;

export interface Header {
  delimiter: number;
  /** A space follows each delimiter. */
  spaced: boolean;
  /** As the file has them. */
  fields: Buffer[];
  quoted: boolean[];
  names: string[];
  /** For each name, the columns that it fits. */
  fits: Column[][];
  line: number;
  lines: number;
  /** Past it, in the head. */
  end: number;
}

function nameIn(field: Buffer): string {
  const bytes = isEscapedFormula(field) ? field.subarray(1) : field;
  return isUtf8(bytes) ? bytes.toString() : (LATIN1.decode(bytes) as string);
}

/** Each line is tried on its own, since a title need not be valid CSV. */
function* candidates(head: Buffer, newline: number, all: Column[]): Generator<Header> {
  for (let start = 0, line = 1; start < head.length && line <= SEARCHED_LINES; line++) {
    for (const delimiter of DELIMITERS) {
      const split = (spaced: boolean): CsvRecord | undefined =>
        csvSplitter(head, { delimiter, spaced, newline, last: true })(start);
      const later = split(false)?.fields.slice(1) ?? [];
      const spaced = later.length > 0 && later.every((field) => field[0] === 0x20);
      const record = split(spaced);
      if (!record || record.fault) continue;
      const names = record.fields.map(nameIn);
      yield { ...record, delimiter, spaced, names, line, fits: names.map((name) => columnsNamed(name, all)) };
    }
    start = head.indexOf(newline, start) + 1 || head.length;
  }
}

export function findHeader(head: Buffer, newline: number, { name, table, all, key }: Wanted): Header {
  const known = ({ fits }: Header): number => fits.filter((some) => some.length > 0).length;
  let keyAlone: Header | undefined;
  let keyless: Header | undefined;
  for (const header of candidates(head, newline, all)) {
    if (!key.every((column) => header.fits.flat().includes(column))) {
      if (known(header) > 0) keyless ??= header;
    } else if (known(header) > 1) return header;
    // A title could be just the key's name.
    else keyAlone ??= header;
  }
  if (keyAlone) return keyAlone;
  const names = (columns: Column[]): string => columns.map((column) => column.name).join(', ');
  throw new ColcodecError(
    'BAD_FILE',
    keyless
      ? `The header on line ${keyless.line} of ${name} lacks the key that finds each row: ${names(key)}. Add it, or choose another with --key.`
      : `${name} has no header in its first ${SEARCHED_LINES} lines. It needs a line that names columns of ${table}: ${names(all)}.`,
  );
}

/** For each field of the header, its column; or undefined for one that is passed over. */
export function columnsOf(
  header: Header,
  { name, table, columns, named, note }: Wanted,
): (Column | undefined)[] {
  const problems: string[] = [];
  const found = header.fits.map((fits, i) => {
    const shown = JSON.stringify(header.names[i]);
    const [column] = fits;
    if (named && !fits.some((one) => columns.includes(one))) return undefined;
    if (fits.length > 1) problems.push(`${shown} could mean ${fits.map((one) => one.name).join(' or ')}`);
    else if (!column && header.names[i].trim() !== '')
      problems.push(`${shown} is no column of ${table} (to pass over it, name the others with --column)`);
    else if (column && header.fits.slice(0, i).flat().includes(column))
      problems.push(`${column.name} comes twice`);
    else if (column && !columns.includes(column))
      note(column.name, `${column.name} is left to the server, which generates it.`);
    return columns.includes(column) ? column : undefined;
  });
  if (named)
    problems.push(
      ...columns.filter((column) => !found.includes(column)).map((column) => `${column.name} is missing`),
    );
  if (problems.length === 0) return found;
  throw new ColcodecError(
    'BAD_FILE',
    `In the header on line ${header.line} of ${name}, ${problems.join('; ')}.`,
  );
}
