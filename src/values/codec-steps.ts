/** The steps that encode and decode a value, between the character sets of two columns. */
import { isAscii, isUtf8 } from 'node:buffer';
import { columnCharset, isSubset, LATIN1, UTF8 } from '../codec/charsets.js';
import { CODECS, type CodecName } from '../codec/codecs.js';
import { type CompressionName, compress, inflate, isCompression } from '../codec/compression.js';
import { decode, suggestRepairs } from '../codec/decode.js';
import { encode } from '../codec/encode.js';
import { layoutOf } from '../codec/layout.js';
import { fresh, copyOf } from '../codec/memory.js';
import type { RepairName } from '../codec/types.js';
import { MAX_CELL_BYTES } from '../db/cells.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { RecipeStep } from './recipe.js';
import { chain, type ValueStep } from './steps.js';
import { asNarrow, charsetOf, notValid, recode } from './text.js';

export function cannotEncode(codec: CodecName, bytes: Buffer): Problem | undefined {
  const message = CODECS[codec].refusal?.(bytes);
  return message === undefined ? undefined : { code: 'BAD_VALUE', message };
}

/** The bytes that are to be encoded: the stored ones, or the same text in the step's character set. */
function plainBytes({ charset }: RecipeStep, source: Column): (stored: Buffer) => Buffer | Problem {
  const from = charsetOf(source);
  const wanted = charset === undefined ? undefined : columnCharset(charset);
  return (stored) => {
    if (source.unchecked && from && !from.isValid(stored))
      return { code: 'NOT_TEXT', message: notValid(from) };
    return wanted && from ? recode(stored, from, wanted) : stored;
  };
}

/** Decoded bytes as the target is to have them. For a text column they are text in the step's character set, or else in its own. */
function storedBytes({ charset }: RecipeStep, target: Column): (decoded: Buffer) => Buffer | Problem {
  const to = charsetOf(target);
  const stated = charset === undefined ? to : columnCharset(charset);
  return (decoded) => (stated && to ? recode(decoded, stated, to) : decoded);
}

type CodecStep = RecipeStep & { codec: CodecName };

function encoder(step: CodecStep, source: Column, target: Column): ValueStep {
  const layout = step.layout ?? layoutOf(step.codec, step);
  const [plain, to] = [plainBytes(step, source), charsetOf(target)];
  return (stored, _, allocate) => {
    const bytes = plain(stored);
    if (!Buffer.isBuffer(bytes)) return bytes;
    const misfit = cannotEncode(layout.codec, bytes);
    if (misfit) return misfit;
    const text = encode(bytes, layout, allocate);
    return to?.wide ? recode(text, LATIN1, to) : text;
  };
}

function malformed(text: Buffer, position: number, recipe: CodecStep): Problem {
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

function decoder(recipe: CodecStep, source: Column, target: Column): ValueStep {
  const [from, to] = [charsetOf(source), charsetOf(target)];
  const toStored = storedBytes(recipe, target);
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
    return toStored(result.bytes);
  };
}

function compressor(name: CompressionName, step: RecipeStep, source: Column): ValueStep {
  return chain(plainBytes(step, source), (bytes) => compress(name, bytes));
}

function inflater(name: CompressionName, step: RecipeStep, target: Column): ValueStep {
  const toStored = storedBytes(step, target);
  return (stored, _, allocate = fresh) => {
    const result = inflate(name, stored, MAX_CELL_BYTES);
    if (result.ok) {
      // A short result lies in a long buffer of zlib's, which it would keep in memory.
      const { bytes } = result;
      return toStored(bytes.length < bytes.buffer.byteLength ? copyOf(bytes, allocate) : bytes);
    }
    const { reason, position } = result;
    if (reason)
      return {
        code: 'MALFORMED',
        message: `bad ${name}: ${reason}`,
        ...(position !== undefined && { position }),
      };
    const message = `the value would inflate past colcodec's limit of ${MAX_CELL_BYTES / 2 ** 20} MiB for a cell`;
    return { code: 'TOO_LARGE', message };
  };
}

/** Text in most character sets is valid UTF-8 only by rare chance, unless it is ASCII. */
function charsetReader({ charset, onUtf8 }: RecipeStep): ValueStep {
  const from = columnCharset(charset as string);
  const mayBeUtf8 = onUtf8 !== 'convert' && !from.wide && !isSubset(from.name, UTF8.name);
  const message = `the value is valid UTF-8 already, which reading it as ${from.name} would garble. To take it as it is, use --on-utf8 keep`;
  return (stored) => {
    if (!mayBeUtf8 || isAscii(stored) || !isUtf8(stored)) return recode(stored, from, UTF8);
    return onUtf8 === 'keep' ? stored : { code: 'AMBIGUOUS', message };
  };
}

function charsetWriter({ charset }: RecipeStep, target: Column): ValueStep {
  const to = charsetOf(target) ?? columnCharset(charset as string);
  return (text) => recode(text, UTF8, to);
}

/** `source` and `target` stand for what the step takes and gives. */
export function stepFor(step: RecipeStep, source: Column, target: Column): ValueStep {
  const { codec } = step;
  const isDecode = step.direction === 'decode';
  if (codec === 'charset') return isDecode ? charsetReader(step) : charsetWriter(step, target);
  if (isCompression(codec)) return isDecode ? inflater(codec, step, target) : compressor(codec, step, source);
  return (isDecode ? decoder : encoder)({ ...step, codec }, source, target);
}
