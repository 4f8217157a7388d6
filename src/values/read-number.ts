/** Numbers as files spell them, in the one spelling that the servers read alike. */
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';

const bad = (message: string, position = 0): Problem => ({ code: 'BAD_VALUE', message, position });

const NUMBER = /^([+-]?)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;
const NOT_FINITE = /^(nan|[+-]?inf(inity)?)$/i;
const FLAGS = new Map([
  ...['1', 't', 'true', 'y', 'yes', 'on'].map((word) => [word, '1'] as const),
  ...['0', 'f', 'false', 'n', 'no', 'off'].map((word) => [word, '0'] as const),
]);

/** Takes a typeset minus, a decimal comma and marks of thousands, where they can be read in only one way. */
function plainMarks(given: string, { family }: Column): string | Problem {
  const text = given.replace(/^\u2212/, '-').replace(/(?<=\d)[ \u00a0\u202f'](?=\d{3}(?!\d))/g, '');
  if (
    /^[+-]?[1-9]\d{0,2},\d{3}$/.test(text) ||
    (family === 'integer' && /^[+-]?[1-9]\d{0,2}\.\d{3}$/.test(text))
  ) {
    const position = text.length - 4;
    const message = `the mark at position ${position} could stand before decimals or thousands; write decimals after a point, and no mark of thousands`;
    return { code: 'AMBIGUOUS', message, position };
  }
  if (NUMBER.test(text)) return text;
  if (/^[+-]?\d{1,3}(,\d{3})+(\.\d+)?$/.test(text) && !/^[+-]?0/.test(text)) return text.replaceAll(',', '');
  return /^[+-]?(\d+|\d{1,3}(\.\d{3})+)(,\d+)?$/.test(text)
    ? text.replaceAll('.', '').replace(',', '.')
    : text;
}

function notANumber(text: string): Problem {
  const position = /^[+-]?\d*(\.\d*)?/.exec(text)?.[0].length;
  return bad(`bad number at position ${position}`, position);
}

function fitsExactly(
  { family, precision, scale = 0, unsigned, variant }: Column,
  sign: string,
  whole: string,
): boolean {
  if (unsigned && sign) return false;
  if (precision === undefined || variant === 'year') return true;
  // A negative scale rounds to tens or more.
  if (family === 'decimal')
    return (
      whole === '0' || (whole.length <= precision - scale && whole.endsWith('0'.repeat(Math.max(-scale, 0))))
    );
  const value = BigInt(sign + whole);
  return value === (unsigned ? BigInt.asUintN : BigInt.asIntN)(precision, value);
}

/** For an integer or a decimal. Whether the column has room for the decimals is left to its cast. */
export function readExact(given: string, column: Column): string | Problem {
  if (column.family === 'decimal' && NOT_FINITE.test(given)) return given;
  if (column.precision === 8 && /^(true|false)$/i.test(given)) return readFlag(given);
  const text = plainMarks(given, column);
  if (typeof text !== 'string') return text;
  const [, sign, before = '', after = '', exponent] = NUMBER.exec(text) ?? [];
  if (before + after === '') return notANumber(given);
  const point = before.length + Number(exponent ?? 0);
  if ((column.family === 'integer' || after !== '') && point > (before + after).length)
    return bad(
      'the number has an exponent, so a spreadsheet may have cut its last digits',
      text.search(/e/i),
    );
  const digits = '0'.repeat(Math.max(-point, 0)) + (before + after).padEnd(point, '0');
  const whole = digits.slice(0, Math.max(point, 0)).replace(/^0+/, '') || '0';
  const decimals = digits.slice(Math.max(point, 0));
  const minus = sign === '-' && /[1-9]/.test(digits) ? '-' : '';
  if (!fitsExactly(column, minus, whole)) return bad(`the number is out of range for ${column.type}`);
  return `${minus}${whole}${decimals && `.${decimals}`}`;
}

/** A column of 32 bits takes a number whose digits it keeps, such as 0.1, although no float is exactly that. */
export function readFloat(given: string, column: Column): string | Problem {
  if (NOT_FINITE.test(given)) return /^n/i.test(given) ? 'NaN' : given.replace(/\+?inf.*/i, 'Infinity');
  const text = plainMarks(given, column);
  if (typeof text !== 'string') return text;
  const [, , before = '', after = ''] = NUMBER.exec(text) ?? [];
  if (before + after === '') return notANumber(given);
  const number = Number(text);
  const digits = (before + after).replace(/^0+|0+$/g, '').length;
  const round = column.precision === 32 ? Math.fround : Number;
  const stored = round(number);
  if (!Number.isFinite(stored) || (stored === 0 && digits > 0))
    return bad(`the number is out of range for ${column.type}`);
  const keepsDigits = stored === number || Number(stored.toPrecision(Math.min(digits, 100))) === number;
  const keepsDecimals = column.scale === undefined || round(Number(stored.toFixed(column.scale))) === stored;
  if (!keepsDigits || !keepsDecimals) return bad(`${column.type} cannot hold this many digits`);
  return Object.is(stored, -0) ? '-0' : String(stored);
}

export function readFlag(text: string): string | Problem {
  return FLAGS.get(text.toLowerCase()) ?? bad('the value is neither true nor false');
}

export function readBits(text: string, { precision = 1, type }: Column): string | Problem {
  if (precision === 1) return readFlag(text);
  return /^[01]+$/.test(text) && text.length === precision
    ? text
    : bad(`${type} takes ${precision} digits, each 0 or 1`);
}
