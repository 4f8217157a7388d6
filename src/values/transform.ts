import { columnCharset, LATIN1, narrow, transcode, type Charset } from '../codec/charsets.js';
import { decode, suggestRepairs } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import { layoutOf, type Layout } from '../codec/layout.js';
import type { Allocate } from '../codec/memory.js';
import type { CodecName } from '../codec/types.js';
import { UUID_BYTES } from '../codec/uuid.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { Recipe } from './recipe.js';
import { suspectNul, suspectText } from './suspects.js';

/** From a source cell's bytes to the target's. `warn` hears of a value that converts but is suspect. */
export type Transform = (
  bytes: Buffer,
  warn?: (problem: Problem) => void,
  allocate?: Allocate,
) => Buffer | Problem;

const ER_BAD_BASE64_DATA = 1958;

export const charsetOf = ({ charset }: Column): Charset | undefined =>
  charset === undefined ? undefined : columnCharset(charset);

/** Only MariaDB and MySQL call UTF-8 utf8mb4. */
const notValid = ({ name }: Charset): string =>
  `the bytes are not valid ${name === 'utf8mb4' ? 'UTF-8' : name}`;

export function recode(bytes: Buffer, from: Charset, to: Charset): Buffer | Problem {
  const result = transcode(bytes, from, to);
  if (result) return result;
  const message = from.isValid(bytes) ? `the text has a character that ${to.name} lacks` : notValid(from);
  return { code: 'NOT_TEXT', message };
}

/** Every other codec encodes any bytes. */
export function notUuid(codec: CodecName, { length }: Buffer): Problem | undefined {
  if (codec !== 'uuid' || length === UUID_BYTES) return undefined;
  return { code: 'BAD_VALUE', message: `a UUID has ${UUID_BYTES} bytes, and this value has ${length}` };
}

export function encoder(
  layout: Layout,
  charset: string | undefined,
  source: Column,
  target: Column,
): Transform {
  const [from, to] = [charsetOf(source), charsetOf(target)];
  const wanted = charset === undefined ? undefined : columnCharset(charset);
  return (stored, _, allocate) => {
    if (source.unchecked && from && !from.isValid(stored))
      return { code: 'NOT_TEXT', message: notValid(from) };
    const bytes = wanted && from ? recode(stored, from, wanted) : stored;
    if (!Buffer.isBuffer(bytes)) return bytes;
    const misfit = notUuid(layout.codec, bytes);
    if (misfit) return misfit;
    const text = encode(bytes, layout, allocate);
    return to?.wide ? recode(text, LATIN1, to) : text;
  };
}

function malformed(text: Buffer, position: number, recipe: Recipe): Problem {
  const repairs = suggestRepairs(text, recipe);
  return {
    code: 'MALFORMED',
    message: `bad ${recipe.codec} at position ${position}`,
    position,
    ...(recipe.codec === 'base64' && { serverCode: ER_BAD_BASE64_DATA }),
    ...(repairs && { repairs }),
  };
}

export function decoder(recipe: Recipe, source: Column, target: Column): Transform {
  const [from, to] = [charsetOf(source), charsetOf(target)];
  const stated = recipe.charset === undefined ? to : columnCharset(recipe.charset);
  const mayBeWide = recipe.charset === undefined && to?.wide === false;
  return (stored, warn, allocate) => {
    const text = from?.wide ? narrow(stored, from) : stored;
    const result = decode(text, recipe, allocate);
    if (!result.ok) return malformed(text, result.position, recipe);
    const suspect =
      warn &&
      (suspectText(text, recipe.codec, result.repairs) ?? (mayBeWide ? suspectNul(result.bytes) : undefined));
    if (suspect) warn(suspect);
    return stated && to ? recode(result.bytes, stated, to) : result.bytes;
  };
}

export function makeTransform(recipe: Recipe, source: Column, target: Column): Transform {
  return recipe.direction === 'decode'
    ? decoder(recipe, source, target)
    : encoder(layoutOf(recipe.codec, recipe), recipe.charset, source, target);
}
