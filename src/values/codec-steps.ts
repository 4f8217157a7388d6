/** The steps that encode and decode a value, between the character sets of two columns. */
import { columnCharset, LATIN1 } from '../codec/charsets.js';
import { CODECS, type CodecName } from '../codec/codecs.js';
import { decode, suggestRepairs } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import type { Layout } from '../codec/layout.js';
import type { RepairName } from '../codec/types.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { Recipe } from './recipe.js';
import type { ValueStep } from './steps.js';
import { asNarrow, charsetOf, notValid, recode } from './text.js';

export function cannotEncode(codec: CodecName, bytes: Buffer): Problem | undefined {
  const message = CODECS[codec].refusal?.(bytes);
  return message === undefined ? undefined : { code: 'BAD_VALUE', message };
}

export function encoder(
  layout: Layout,
  charset: string | undefined,
  source: Column,
  target: Column,
): ValueStep {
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

export function decoder(recipe: Recipe, source: Column, target: Column): ValueStep {
  const [from, to] = [charsetOf(source), charsetOf(target)];
  const stated = recipe.charset === undefined ? to : columnCharset(recipe.charset);
  const codec = CODECS[recipe.codec];
  const mayBeWide = recipe.charset === undefined && to?.wide === false;
  return (stored, warn, allocate) => {
    const text = asNarrow(stored, from);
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
