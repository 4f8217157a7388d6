import type { Column } from '../../db/schema.js';
import { isEscapedFormula, mayHoldFormula } from '../formulas.js';
import type { Field } from '../source.js';
import type { Wanted } from '../syntax.js';
import type { Header } from './header.js';

const SEMICOLON = 0x3b;
const [BACKSLASH, N] = Buffer.from('\\N');

/** Tells NULL from text in a column's fields, takes off a formula's escape, and says what could be meant otherwise. */
export function fieldReader(
  column: Column,
  header: Header,
  wanted: Wanted,
): (field: Buffer, quoted: boolean) => Field {
  const { nullText, note } = wanted;
  const [, quotedNull] = /^"(.*)"$/.exec(nullText ?? '') ?? [];
  const nullBytes = Buffer.from(quotedNull ?? nullText ?? '');
  const unescapes = wanted.escapeFormulas && mayHoldFormula(column);
  const hasDecimals = column.family === 'decimal' || column.family === 'float';
  // Where a comma marks decimals, a point marks thousands.
  let [commaMarksDecimals, hasDoubtfulPoint] = [header.delimiter === SEMICOLON, false];
  // A program that quotes its header may quote everything, and then has no way to write NULL.
  const mayQuoteNull =
    header.quoted.every(Boolean) &&
    column.nullable &&
    (column.family === 'text' || column.family === 'binary');
  const say = (topic: string, message: string): void =>
    note(`${topic} ${column.name}`, `In ${column.name}, ${message}.`);

  /** How the field is written, if some programs write NULL so. */
  function likeNull(field: Buffer, quoted: boolean): string | undefined {
    if (quoted) return mayQuoteNull && field.length === 0 ? '""' : undefined;
    const text = field.length <= 4 && (field[0] === BACKSLASH || field[0] === N) ? field.toString() : '';
    return text === '\\N' || text === 'NULL' ? text : undefined;
  }

  return (field, quoted) => {
    if ((!quoted || quotedNull !== undefined) && field.length === nullBytes.length && field.equals(nullBytes))
      return null;
    const written = nullText === undefined && likeNull(field, quoted);
    if (written)
      say(written, `${written} is not read as NULL. If it means that, import again with --null '${written}'`);
    if (hasDecimals) {
      const text = field.toString();
      commaMarksDecimals ||= /,\d\d?$/.test(text);
      hasDoubtfulPoint ||= /^-?[1-9]\d{0,2}\.\d{3}$/.test(text);
    }
    if (commaMarksDecimals && hasDoubtfulPoint)
      say('point', 'a point before three digits is read as a decimal point, not as a mark of thousands');
    if (!unescapes || !isEscapedFormula(field)) return field;
    say(
      'formula',
      "the ' before text that starts like a formula is taken off. To keep it, add --no-escape-formulas",
    );
    return field.subarray(1);
  };
}
