import { PAD } from './blocks.js';
import { CODECS, type CodecName } from './codecs.js';
import { layoutOf, type Layout } from './layout.js';
import { copyOf, fresh } from './memory.js';
import type { EncodeOptions } from './types.js';

/** The length of one line of digits once it is padded. */
function paddedLength({ length }: string, { codec, pad }: Layout): number {
  const { block } = CODECS[codec];
  return pad && block ? Math.ceil(length / block) * block : length;
}

/** Room after the last line for `moveLine` to read past it. */
const SLACK = 8;

/** Reused, since fresh memory costs more than the encoding. Longer text gets its own. */
const scratch = Buffer.allocUnsafeSlow(2 ** 18);
const scratchView = new DataView(scratch.buffer);

/** Eight bytes a step, which beats a call of `copyWithin` for each line. No eight ASCII bytes are a NaN. */
function moveLine(view: DataView, to: number, from: number, length: number): void {
  for (let i = 0; i < length; i += 8) view.setFloat64(to + i, view.getFloat64(from + i, true), true);
}

/** The text, in memory that the next call overwrites. */
function layOut(bytes: Buffer, layout: Layout): Buffer {
  const { wrap, newline, finalNewline } = layout;
  const digits = CODECS[layout.codec].encode(bytes, layout);
  const length = paddedLength(digits, layout);
  const width = wrap || length;
  const lines = length === 0 ? 0 : Math.ceil(length / width);
  const endsLine = finalNewline === 'always' || (finalNewline === 'full-line' && length % width === 0);
  const breaks = lines === 0 ? 0 : lines - (endsLine ? 0 : 1);
  const size = length + breaks * newline.length;

  // The text is written once, further up, and then each line moves down to its place.
  const start = breaks === 0 ? 0 : size - length + SLACK;
  const end = start + length;
  const out = end + SLACK <= scratch.length ? scratch : Buffer.allocUnsafeSlow(end + SLACK);
  const view = out === scratch ? scratchView : new DataView(out.buffer);
  for (let at = start + out.write(digits, start, 'latin1'); at < end + SLACK; at++) out[at] = PAD;
  for (let line = 0, from = start, to = 0; breaks > 0 && from < end; line++, from += width) {
    const count = Math.min(width, end - from);
    moveLine(view, to, from, count);
    to += count;
    if (line === breaks) break;
    if (newline.length === 2) out[to++] = 0x0d;
    out[to++] = 0x0a;
  }
  return out.subarray(0, size);
}

/** Encodes to ASCII bytes in the given layout. The codec must have no `refusal` for them. */
export function encode(bytes: Buffer, layout: Layout, allocate = fresh): Buffer {
  const text = layOut(bytes, layout);
  return text.buffer === scratch.buffer ? copyOf(text, allocate) : text;
}

export function encodeToString(codec: CodecName, bytes: Buffer, options: EncodeOptions): string {
  const layout = layoutOf(codec, options);
  if (layout.wrap > 0) return layOut(bytes, layout).toString('latin1');
  const digits = CODECS[codec].encode(bytes, layout);
  return digits.padEnd(paddedLength(digits, layout), '=');
}
