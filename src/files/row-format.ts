/** Spells rows as CSV, TSV or JSON Lines. Strings here have one character for each UTF-8 byte. */
import { stringify } from 'csv-stringify/sync';
import type { Column } from '../db/schema.js';
import { escapeFormula, mayHoldFormula } from './formulas.js';
import type { Format } from './location.js';

export type TextRow = (string | null)[];

export interface RowFormat {
  header: string;
  /** May change the rows. */
  spell(rows: TextRow[]): string;
}

const byByte = (text: string): string => Buffer.from(text).toString('latin1');

/** Unquoted, these would be read as NULL by one program or another, as an empty row, or as the end of the data. */
const MISTAKABLE = /^(?:[ \t-\r\cZ]*|\\[N.]|NULL)$/;

function delimited(columns: Column[], delimiter: string, escapeFormulas: boolean): RowFormat {
  // Some programs take a backslash in TSV for an escape.
  const quoted_match = delimiter === '\t' ? [MISTAKABLE, '\\'] : MISTAKABLE;
  const write = (rows: TextRow[]): string => stringify(rows, { delimiter, quoted_match });
  const escaped = columns.flatMap((column, i) => (escapeFormulas && mayHoldFormula(column) ? [i] : []));
  const names = columns.map(({ name }) => byByte(name));
  return {
    header: write([escapeFormulas ? names.map(escapeFormula) : names]),
    spell(rows) {
      for (const i of escaped) for (const row of rows) row[i] &&= escapeFormula(row[i]);
      return write(rows);
    },
  };
}

/** A number that a reader would round to a double is written as a string. */
function jsonSpelling({ family }: Column): (text: string) => string {
  const bareIf = (test: (number: number) => boolean) => (text: string) =>
    test(Number(text)) ? text : `"${text}"`;
  if (family === 'integer') return bareIf(Number.isSafeInteger);
  if (family === 'float') return bareIf(Number.isFinite);
  return family === 'boolean' ? (text) => text : (text) => JSON.stringify(text);
}

function jsonLines(columns: Column[]): RowFormat {
  const spellings = columns.map(jsonSpelling);
  const openings = columns.map(({ name }, i) => `${i === 0 ? '{' : ','}${JSON.stringify(byByte(name))}:`);
  return {
    header: '',
    spell(rows) {
      let text = '';
      for (const row of rows) {
        row.forEach((field, i) => (text += openings[i] + (field === null ? 'null' : spellings[i](field))));
        text += '}\n';
      }
      return text;
    },
  };
}

export function rowFormat(
  format: Format,
  columns: Column[],
  options: { escapeFormulas: boolean },
): RowFormat {
  if (format === 'jsonl') return jsonLines(columns);
  return delimited(columns, format === 'csv' ? ',' : '\t', options.escapeFormulas);
}
