/** Finds out whether, and how, a result can be turned back into the very bytes that were stored. */
import { layoutOf, likelyLayouts, type Layout } from '../codec/layout.js';
import { fresh, type Allocate } from '../codec/memory.js';
import type { Column } from '../db/schema.js';
import { Pipeline } from './pipeline.js';
import type { ValueStep } from './steps.js';
import { asBytes, asNarrow, charsetOf } from './text.js';

/** What is converted back is only compared, and fresh memory for it would cost more than the codec. */
const scratch = new ArrayBuffer(2 ** 18);
const reused: Allocate = (length) =>
  length <= scratch.byteLength ? Buffer.from(scratch, 0, length) : fresh(length);

export function givesBack(inverse: ValueStep<Buffer | null>, result: Buffer, original: Buffer): boolean {
  const back = inverse(result, undefined, reused);
  return Buffer.isBuffer(back) && back.equals(original);
}

export interface Decoded {
  original: Buffer;
  result: Buffer;
}

const SAMPLES = 8;
const SAMPLE_BYTES = 2 ** 20;

/** The layout that gives back most of a sample of the cells. Undefined unless the pipeline begins by decoding text. */
export function commonLayout(
  pipeline: Pipeline,
  column: Column,
  cells: Decoded[],
  target = column,
): Layout | undefined {
  const codec = pipeline.sourceCodec;
  if (!codec || cells.length === 0) return codec && layoutOf(codec);
  const charset = charsetOf(column);
  // The longest cell shows the line width where most are too short to. One that ends a full line shows how that ends.
  const longest = cells.reduce((a, b) => (b.original.length > a.original.length ? b : a));
  const ended = cells.find(({ original }) => original.at(-1) === 0x0a);
  const spread = Array.from({ length: SAMPLES }, (_, i) => cells[Math.floor((i * cells.length) / SAMPLES)]);
  let budget = SAMPLE_BYTES;
  let sample = [...new Set([longest, ended ?? longest, ...spread])].filter(
    ({ original }, i) => (budget -= original.length) > 0 || i === 0,
  );

  const outermost = Pipeline.of(pipeline.first);
  const between = pipeline.steps.length > 1 ? asBytes(column) : target;
  if (pipeline.steps.length > 1) {
    const decode = outermost.transform(column, between);
    sample = sample.map(({ original }) => ({ original, result: decode(original) as Buffer }));
  }
  const guesses = sample.flatMap(({ original }) => likelyLayouts(asNarrow(original, charset), codec));
  let best = { layout: guesses[0], score: 0 };
  for (const layout of new Map(guesses.map((guess) => [JSON.stringify(guess), guess])).values()) {
    const inverse = Pipeline.of(outermost.inverted(layout)).transform(between, column);
    const score = sample.filter(({ original, result }) => givesBack(inverse, result, original)).length;
    if (score > best.score) best = { layout, score };
    if (score === sample.length) break;
  }
  return best.layout;
}
