import { suspectSpace } from '../codec/base64.js';
import { columnCharset, LATIN1, narrow, transcode, type Charset } from '../codec/charsets.js';
import { decode, suggestRepairs } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import { layoutOf, type Layout } from '../codec/layout.js';
import type { Allocate } from '../codec/memory.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { Recipe } from './recipe.js';

/** From a source cell's bytes to the target's. `warn` hears of a value that converts but is suspect. */
export type Transform = (
  bytes: Buffer,
  warn?: (problem: Problem) => void,
  allocate?: Allocate,
) => Buffer | Problem;

const ER_BAD_BASE64_DATA = 1958;

export const charsetOf = ({ charset }: Column): Charset | undefined =>
  charset === undefined ? undefined : columnCharset(charset);

export function recode(bytes: Buffer, from: Charset, to: Charset): Buffer | Problem {
  const result = transcode(bytes, from, to);
  if (result) return result;
  const message = from.isValid(bytes)
    ? `the text has a character that ${to.name} lacks`
    : `the bytes are not valid ${from.name}`;
  return { code: 'NOT_TEXT', message };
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
    const bytes = wanted && from ? recode(stored, from, wanted) : stored;
    if (!Buffer.isBuffer(bytes)) return bytes;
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
  return (stored, warn, allocate) => {
    const text = from?.wide ? narrow(stored, from) : stored;
    const result = decode(text, recipe, allocate);
    if (!result.ok) return malformed(text, result.position, recipe);
    const position =
      warn && recipe.codec === 'base64' && !result.repairs?.includes('plus') ? suspectSpace(text) : -1;
    if (position >= 0) {
      warn?.({
        code: 'SUSPECT_SPACE',
        message: `the space at position ${position} may be a lost +, but was skipped`,
        position,
        repairs: ['plus'],
      });
    }
    return stated && to ? recode(result.bytes, stated, to) : result.bytes;
  };
}

export function makeTransform(recipe: Recipe, source: Column, target: Column): Transform {
  return recipe.direction === 'decode'
    ? decoder(recipe, source, target)
    : encoder(layoutOf(recipe.codec, recipe), recipe.charset, source, target);
}
