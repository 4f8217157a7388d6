import { base32 } from './formats/base32.js';
import { base64, base64url } from './formats/base64.js';
import { hex } from './formats/hex.js';
import { uuid, uuidSwapped } from './formats/uuid.js';

/** Every codec, in the order of the help. A new one takes a file in formats/, and its name here. */
export const CODECS = { base64, base64url, base32, hex, uuid, 'uuid-swapped': uuidSwapped };

export type CodecName = keyof typeof CODECS;

export const CODEC_NAMES = Object.keys(CODECS) as CodecName[];

export const isCodec = (name: string): name is CodecName => Object.hasOwn(CODECS, name);

/** In the order in which to try them on text whose codec is not known. */
export const NARROWEST_FIRST = CODEC_NAMES.filter((name) => !CODECS[name].appearance.sameAs).toSorted(
  (a, b) => CODECS[a].appearance.characters - CODECS[b].appearance.characters,
);
