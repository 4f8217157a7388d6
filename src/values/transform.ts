import { columnCharset, LATIN1, narrow, transcode, type Charset } from '../codec/charsets.js';
import { CODECS, type CodecName } from '../codec/codecs.js';
import { decode, suggestRepairs } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import { layoutOf, type Layout } from '../codec/layout.js';
import type { Allocate } from '../codec/memory.js';
import type { RepairName } from '../codec/types.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { Recipe } from './recipe.js';

/** From a source cell's bytes to the target's. `warn` hears of a value that converts but is suspect. */
export type Transform = (
  bytes: Buffer,
  warn?: (problem: Problem) => void,
  allocate?: Allocate,
) => Buffer | Problem;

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

export function cannotEncode(codec: CodecName, bytes: Buffer): Problem | undefined {
  const message = CODECS[codec].refusal?.(bytes);
  return message === undefined ? undefined : { code: 'BAD_VALUE', message };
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
    const misfit = cannotEncode(layout.codec, bytes);
    if (misfit) return misfit;
    const text = encode(bytes, layout, allocate);
    return to?.wide ? recode(text, LATIN1, to) : text;
  };
}

function malformed(text: Buffer, position: number, recipe: Recipe): Problem {
  const repairs = suggestRepairs(text, recipe);
  const { serverCode } = CODECS[recipe.codec];
  return {
    code: 'MALFORMED',
    message: `bad ${recipe.codec} at position ${position}`,
    position,
    ...(serverCode && { serverCode }),
    ...(repairs && { repairs }),
  };
}

const NO_REPAIRS: RepairName[] = [];

/** Of decoded bytes that go into a text column with no character set stated. */
function suspectNul(bytes: Buffer): Problem | undefined {
  if (!bytes.includes(0)) return undefined;
  return {
    code: 'SUSPECT_NUL',
    message: 'the decoded text holds NULs; if it is UTF-16, use --charset utf16le, or utf16 for big-endian',
  };
}

export function decoder(recipe: Recipe, source: Column, target: Column): Transform {
  const [from, to] = [charsetOf(source), charsetOf(target)];
  const stated = recipe.charset === undefined ? to : columnCharset(recipe.charset);
  const codec = CODECS[recipe.codec];
  const mayBeWide = recipe.charset === undefined && to?.wide === false;
  return (stored, warn, allocate) => {
    const text = from?.wide ? narrow(stored, from) : stored;
    const result = decode(text, recipe, allocate);
    if (!result.ok) return malformed(text, result.position, recipe);
    const suspect =
      warn &&
      (codec.suspect?.(text, result.repairs ?? NO_REPAIRS) ??
        (mayBeWide ? suspectNul(result.bytes) : undefined));
    if (suspect) warn(suspect);
    return stated && to ? recode(result.bytes, stated, to) : result.bytes;
  };
}

export function makeTransform(recipe: Recipe, source: Column, target: Column): Transform {
  return recipe.direction === 'decode'
    ? decoder(recipe, source, target)
    : encoder(layoutOf(recipe.codec, recipe), recipe.charset, source, target);
}
