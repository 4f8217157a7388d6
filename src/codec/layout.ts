import { CODECS, type CodecName } from './codecs.js';
import type { EncodeOptions } from './types.js';

/** Everything that decides how bytes are spelt as text. Stored in the ledger, for undo. */
export interface Layout {
  codec: CodecName;
  wrap: number;
  /** For a UUID, whether it has its dashes. */
  pad: boolean;
  newline: '\n' | '\r\n';
  /** PostgreSQL ends only a full last line with a newline; MIME and PEM writers end every line. */
  finalNewline: 'never' | 'full-line' | 'always';
  lowerCase: boolean;
}

/** Whether its letters mean the same in either case. */
export const hasCase = (codec: CodecName): boolean => CODECS[codec].letterCase !== undefined;

export function layoutOf(codec: CodecName, { wrap, pad = true, lower = false }: EncodeOptions = {}): Layout {
  wrap ??= CODECS[codec].defaultWrap ?? 0;
  if (!Number.isInteger(wrap) || wrap < 0) throw new RangeError('wrap must be a whole number, 0 or more.');
  const lowerCase = CODECS[codec].letterCase === 'lower' || (lower && hasCase(codec));
  return { codec, wrap, pad, newline: '\n', finalNewline: 'never', lowerCase };
}

/** The layouts that could have produced `text`, the plainest first. A short text fits several. */
export function likelyLayouts(text: Buffer, codec: CodecName): Layout[] {
  const firstBreak = text.indexOf(0x0a);
  const crlf = text[firstBreak - 1] === 0x0d;
  const firstLine = firstBreak < 0 ? 0 : firstBreak - (crlf ? 1 : 0);
  const oneLine = firstBreak < 0 || firstBreak === text.length - 1;
  const head = text.toString('latin1', 0, 4096);
  const urlSafe = codec === 'base64' && /[-_]/.test(head);
  const base: Layout = {
    ...layoutOf(urlSafe ? 'base64url' : codec),
    newline: crlf ? '\r\n' : '\n',
    lowerCase: hasCase(codec) && /[a-z]/.test(head),
  };
  const wraps = oneLine ? [0, firstLine] : [firstLine];
  const endings = firstBreak < 0 ? (['never'] as const) : (['never', 'full-line', 'always'] as const);
  return [...new Set(wraps)].flatMap((wrap) =>
    endings.flatMap((finalNewline) => [true, false].map((pad) => ({ ...base, wrap, finalNewline, pad }))),
  );
}
