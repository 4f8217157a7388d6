/** From the lines of a JSON Lines file to the fields of a table's columns. */
import { ColcodecError } from '../../errors.js';
import type { Field } from '../source.js';
import { columnsNamed, isBlank, newlineOf, type Frame, type Syntax, type Wanted } from '../syntax.js';
import { jsonMembers } from './members.js';

const REMEMBERED_NAMES = 4096;

/** `head` is the file's beginning, which lies at `offset`. */
export function jsonSyntax(head: Buffer, offset: number, wanted: Wanted): Syntax {
  const { columns, all, named, table } = wanted;
  if (/^\s*(\[|\{\s*[\r\n])/.test(head.toString('latin1'))) {
    throw new ColcodecError(
      'BAD_FILE',
      `${wanted.name} is a JSON list, or has an object spread over lines. JSON Lines has one whole object on each line.`,
    );
  }
  const newline = newlineOf(head);
  const places = new Map<string, number | string>();

  /** The place of the name's column; -1 to pass over it; or what is wrong with it. */
  function placeOf(name: string): number | string {
    const fits = columnsNamed(name, all);
    if (named && !fits.some((column) => columns.includes(column))) return -1;
    if (fits.length === 1) return columns.indexOf(fits[0]);
    return fits.length > 1
      ? `could mean ${fits.map((column) => column.name).join(' or ')}`
      : `is no column of ${table}; to pass over it, name the others with --column`;
  }

  function read(line: Buffer): ReturnType<Frame['read']> {
    const fields = new Array<Field>(columns.length).fill(undefined);
    const members = jsonMembers(line);
    if (typeof members === 'number')
      return {
        fields,
        fault: { code: 'BAD_RECORD', message: `bad JSON at position ${members}`, position: members },
      };
    for (const { name, value, isString, position } of members) {
      let place = places.get(name);
      if (place === undefined) {
        place = placeOf(name);
        if (places.size < REMEMBERED_NAMES) places.set(name, place);
      }
      if (place === -1) continue;
      if (typeof place === 'number' && fields[place] !== undefined) place = 'comes twice';
      // The digits of a number are valid base64 too.
      if (typeof place === 'number' && value && !isString && columns[place].family === 'binary')
        place = 'must be a string';
      if (typeof place === 'string')
        return {
          fields,
          fault: { code: 'BAD_RECORD', message: `the member at position ${position} ${place}`, position },
        };
      fields[place] = value;
    }
    return { fields };
  }

  return {
    columns,
    start: { offset, line: 1 },
    framer: (data, last) => (start) => {
      const found = data.indexOf(newline, start);
      if (found < 0 && !last) return undefined;
      const line = data.subarray(start, found < 0 ? data.length : found);
      return { end: found + 1 || data.length, lines: 1, blank: isBlank(line), read: () => read(line) };
    },
  };
}
