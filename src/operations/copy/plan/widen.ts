/** The type that a target column needs once its source has outgrown it. */
import { hasSeconds, holdsBytes, isPlainInteger, type Column } from '../../../db/schema.js';
import { withBigint, withDecimal, withSecondDigits } from '../../../db/standard-types.js';

const isNumber = (column: Column): boolean => isPlainInteger(column) || column.family === 'decimal';
const labelsOf = ({ members, labels }: Column): string[] | undefined => members ?? labels;

/** Digits before and after the point. */
function digitsOf({ family, precision, scale = 0, unsigned }: Column): [number, number] {
  if (precision === undefined) return [Infinity, Infinity];
  if (family === 'decimal') return [precision - scale, scale];
  return [Math.ceil((precision - (unsigned ? 0 : 1)) * Math.log10(2)), 0];
}

function holdsNumbers(wide: Column, narrow: Column): boolean {
  const bits = ({ precision = 0, unsigned }: Column): number => precision - (unsigned ? 0 : 1);
  if (wide.unsigned && !narrow.unsigned) return false;
  if (wide.family === 'integer' && narrow.family === 'integer') return bits(wide) >= bits(narrow);
  const [[whole, fraction], [wholeNeeded, fractionNeeded]] = [digitsOf(wide), digitsOf(narrow)];
  // An integer type has only some of the numbers of its greatest length.
  return whole - (wide.family === 'integer' ? 1 : 0) >= wholeNeeded && fraction >= fractionNeeded;
}

function holdsLength(wide: Column, narrow: Column): boolean {
  const label =
    narrow.family === 'enum' ? Math.max(...(labelsOf(narrow) ?? []).map(({ length }) => length)) : undefined;
  const characters = label ?? narrow.maxChars;
  if (wide.maxChars !== undefined) return (characters ?? narrow.maxBytes ?? Infinity) <= wide.maxChars;
  // No cell of a gigabyte is copied.
  return Math.min(narrow.maxBytes ?? 4 * (characters ?? Infinity), 2 ** 30) <= (wide.maxBytes ?? Infinity);
}

/** Whether `wide` has room for all of `narrow`. Undefined if their kinds have no common measure. */
function holds(wide: Column, narrow: Column): boolean | undefined {
  if (isNumber(wide) && isNumber(narrow)) return holdsNumbers(wide, narrow);
  if (wide.family === 'text' && ['text', 'enum', 'set', 'json'].includes(narrow.family))
    return holdsLength(wide, narrow);
  if (wide.family === 'date' && ['datetime', 'instant'].includes(narrow.family)) return false;
  if (['datetime', 'instant'].includes(wide.family) && narrow.family === 'date') return true;
  if (hasSeconds(wide) && hasSeconds(narrow)) return (wide.scale ?? 0) >= (narrow.scale ?? 0);
  if (wide.family !== narrow.family) return undefined;
  if (wide.family === 'float') return (wide.precision ?? 0) >= (narrow.precision ?? 0);
  return wide.family === 'binary' ? holdsLength(wide, narrow) : undefined;
}

function widerLabels(column: Column, from: Column): Column | undefined {
  const [own, needed] = [labelsOf(column) ?? [], labelsOf(from) ?? []];
  const added = needed.filter((label) => !own.includes(label));
  if (added.length === 0) return undefined;
  const all = own.every((label) => needed.includes(label)) ? needed : [...own, ...added];
  return column.members ? { ...column, members: all } : { ...column, labels: all };
}

/**
 * A column that holds both what `column` may hold and what `from` may bring; undefined if `column` does, or no type
 * does. `designed` is the one that a new table would get. Nothing is ever narrowed.
 */
export function widerType(column: Column, from: Column, designed: Column): Column | undefined {
  if (labelsOf(column)) return widerLabels(column, from);
  if (holds(column, from) !== false || holds(column, designed) !== false) return undefined;
  const { name, sql, nullable, charset, collation } = column;
  // Another type of time would reinterpret the values.
  if (hasSeconds(column)) return column.finestUnit ? undefined : withSecondDigits(column, from.scale ?? 6);
  if (holds(designed, column))
    return { ...designed, name, sql, nullable, ...(holdsBytes(column) && { charset, collation }) };
  if (!isNumber(column)) return undefined;
  if (
    column.family === 'integer' &&
    designed.family === 'integer' &&
    digitsOf(column)[0] < 19 &&
    digitsOf(designed)[0] < 19
  )
    return withBigint(column);
  const [whole, scale] = [0, 1].map((i) => Math.max(digitsOf(column)[i], digitsOf(designed)[i]));
  return whole + scale > 65 ? undefined : withDecimal(column, whole + scale, scale);
}
