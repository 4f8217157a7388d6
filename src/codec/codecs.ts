import { base32 } from './formats/base32.js';
import { base64, base64url } from './formats/base64.js';
import { hex } from './formats/hex.js';
import { uuid } from './formats/uuid.js';

/** Every codec, in the order of the help. A new one takes a file in formats/, and its name here. */
export const CODECS = { base64, base64url, base32, hex, uuid };

export type CodecName = keyof typeof CODECS;

export const CODEC_NAMES = Object.keys(CODECS) as CodecName[];

/** In the order in which to try them on text whose codec is not known. */
export const NARROWEST_FIRST = CODEC_NAMES.toSorted(
  (a, b) => CODECS[a].appearance.characters - CODECS[b].appearance.characters,
);
