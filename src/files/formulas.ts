/**
 * A spreadsheet runs a field that starts like a formula, unless a ' comes first. Text that already has such a ' gets
 * another, so that taking one off always gives the text back. Strings here have one character for each UTF-8 byte.
 */
import type { Column } from '../db/schema.js';

/** The last four signs are the full-width forms of the first four. */
const FORMULA = /^'*(?:[\t\r]|[ \n]*(?:[=+\-@]|\xef\xbc[\x9d\x8b\x8d\xa0]))/;
const APOSTROPHE = 0x27;

/** Numbers and times must stay what they are. Encoded bytes have no brackets, bars or quotes to call anything with. */
export const mayHoldFormula = ({ family }: Column): boolean =>
  ['text', 'enum', 'set', 'other'].includes(family);

export const escapeFormula = (text: string): string => (FORMULA.test(text) ? `'${text}` : text);

export const isEscapedFormula = (field: Buffer): boolean =>
  field[0] === APOSTROPHE && FORMULA.test(field.toString('latin1', 1));
