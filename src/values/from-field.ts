/** From a file's UTF-8 text to the value for a column, or why that column cannot hold it. */
import { encodeToString } from '../codec/encode.js';
import { uuid } from '../codec/formats/uuid.js';
import { fresh } from '../codec/memory.js';
import type { Server } from '../db/dialect/server.js';
import { isPlainInteger, type Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import { makeCast, type Cast } from './cast.js';
import { Pipeline } from './pipeline.js';
import { readBits, readExact, readFlag, readFloat } from './read-number.js';
import { readDate, readInterval, readTime } from './read-time.js';
import type { Recipe } from './recipe.js';
import { asBytes } from './text.js';
import { isEncodedInFiles } from './to-field.js';

interface Target {
  server: Server;
  /** For a column of bytes. */
  recipe: Recipe;
  /** Hears of what is assumed. */
  note(topic: string, message: string): void;
}

function fromEncoded(column: Column, { server, recipe, note }: Target): Cast {
  const { convert, mediaTypeOf } = Pipeline.of(recipe).into(asBytes(column), column, server);
  return (field, warn, allocate) => {
    if (mediaTypeOf?.(field))
      note(`media ${column.name}`, `${column.name} gets the bytes of data: URIs, without their media types.`);
    return convert(field, warn, allocate);
  };
}

function readUuid(text: string): string | Problem {
  const result = uuid.decode(Buffer.from(text), false, fresh);
  if (result.ok) return encodeToString('uuid', result.bytes, {});
  return { code: 'MALFORMED', message: `bad uuid at position ${result.position}`, position: result.position };
}

/** For types with many spellings of a value: gives the one that the server would. */
function speller(column: Column, { server, note }: Target): ((text: string) => string | Problem) | undefined {
  const onNoZone = (): void =>
    note(`zone ${column.name}`, `In ${column.name}, times that name no zone are read as UTC.`);
  switch (column.family) {
    case 'integer':
    case 'decimal':
      return (text) => readExact(text, column);
    case 'float':
      return (text) => readFloat(text, column);
    case 'boolean':
      return readFlag;
    case 'bit':
      return (text) => readBits(text, column);
    case 'date':
    case 'datetime':
    case 'instant':
      return (text) => readDate(text, column, server, onNoZone);
    case 'time':
    case 'interval':
      return column.variant === 'calendar-interval' ? (text) => readInterval(text, column) : readTime;
    case 'uuid':
      return readUuid;
    default:
      return undefined;
  }
}

/** A copy's checks, from a column like this one that holds whatever the file says. */
function castFor(column: Column, server: Server): Cast {
  const from: Column = {
    ...column,
    charset: column.charset && 'utf8mb4',
    scale: Infinity,
    normalises: false,
    ...(column.family === 'integer' && { family: 'decimal' }),
    ...((column.family === 'time' || column.family === 'interval') && { type: 'text' }),
  };
  return makeCast({ from, to: column, server, zeroDates: 'reject' }) ?? ((value) => value);
}

/** Whether these are the digits of a positive number, and too few to be out of range. */
function isSmallWhole(field: Buffer, digits: number): boolean {
  if (field.length === 0 || field.length > digits || field[0] === 0x30) return false;
  for (let i = 0; i < field.length; i++) if (field[i] < 0x30 || field[i] > 0x39) return false;
  return true;
}

function isJson(field: Buffer): boolean {
  try {
    return JSON.parse(field.toString()) !== undefined;
  } catch {
    return false;
  }
}

/** An empty field is NULL for a type that has no empty value. Instants must be written in UTC. */
export function fromField(column: Column, target: Target): Cast {
  if (isEncodedInFiles(column)) return fromEncoded(column, target);
  const [spell, cast] = [speller(column, target), castFor(column, target.server)];
  if (column.family === 'json')
    return (field) =>
      field.length === 0
        ? null
        : isJson(field)
          ? cast(field)
          : { code: 'BAD_VALUE', message: 'the value is not JSON' };
  // CHAR(n) is padded with spaces, and some programs write them out.
  if (column.fixed)
    return (field) => cast(field.subarray(0, field.findLastIndex((byte) => byte !== 0x20) + 1));
  if (!spell) return cast;
  const smallDigits = isPlainInteger(column) ? Math.floor(Math.log10(2) * ((column.precision ?? 1) - 1)) : 0;
  return (field) => {
    if (isSmallWhole(field, smallDigits)) return field;
    const given = field.toString().trim();
    const text = given === '' ? null : spell(given);
    return typeof text === 'string' ? cast(Buffer.from(text)) : text;
  };
}
