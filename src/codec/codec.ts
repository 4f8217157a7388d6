import type { Problem } from '../events.js';
import type { Allocate } from './memory.js';
import type { DecodeResult, RepairName } from './types.js';

/** All that any command knows of a codec. */
export interface Codec {
  /** The bytes as one line of ASCII. The padding at its end may be left to the caller. */
  encode(bytes: Buffer, style: { pad: boolean; lowerCase: boolean }): string;
  decode(text: Buffer, strict: boolean, allocate: Allocate): DecodeResult;
  /** The characters that so many bytes take, without line breaks. */
  textLength(byteLength: number, pad: boolean): number;
  /** The most bytes that text of this length can decode to. */
  mostBytes(textLength: number): number;
  /** The text comes in blocks of so many characters, and `=` fills the last. Only such text may have lines. */
  block?: number;
  /** The characters in a line, unless the user chooses. Without this, the text is one line. */
  defaultWrap?: number;
  /** The case in which it is written, unless the user asks for lower. Absent where case carries data. */
  letterCase?: 'upper' | 'lower';
  repairs: readonly RepairName[];
  /** The code that MariaDB gives for text that does not decode. */
  serverCode?: number;
  /** Why these bytes cannot be encoded, for a codec that does not take all. */
  refusal?(bytes: Buffer): string | undefined;
  /** Why text that decoded, with these repairs, may not be what its writer meant. */
  suspect?(text: Buffer, repairs: RepairName[]): Problem | undefined;
  appearance: Appearance;
}

/** How `scan` and `import` tell a codec's text from other text. */
interface Appearance {
  /** Where text fits several codecs, the one with the fewest different characters is the likeliest. */
  characters: number;
  /** Another codec writes the very same text, and is the likelier. */
  sameAs?: string;
  /** A cheap test of how a value starts, which spares most values most decoders. */
  start: RegExp;
  /** Long text of random bytes matches all of these, and has so many different characters. Names and paths do not. */
  random?: { classes: RegExp[]; distinct: number };
  /** The forms that are valid base64 too. Among `enough` digits of real base64, one almost surely does not fit. */
  likeBase64?: { fits: RegExp; enough: number; repair?: RepairName }[];
}
