import { isAscii, isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type iconvLite from 'iconv-lite';

/** A character set whose conversions are exact, or give `undefined`. */
export interface Charset {
  name: string;
  /** Whether ASCII text is spelt with other bytes, as in UTF-16. */
  wide: boolean;
  isValid(bytes: Buffer): boolean;
  decode(bytes: Buffer): string | undefined;
  encode(text: string): Buffer | undefined;
}

let loaded: typeof iconvLite | undefined;
const iconv = (): typeof iconvLite =>
  (loaded ??= createRequire(import.meta.url)('iconv-lite') as typeof iconvLite);

/** MariaDB's names, where iconv has another or means something else. */
const ICONV_NAMES: Record<string, string> = {
  utf16: 'utf16be',
  utf32: 'utf32be',
  ucs2: 'utf16be',
  ujis: 'eucjp',
  eucjpms: 'eucjp',
  latin7: 'iso885913',
  macroman: 'macintosh',
  macce: 'maccenteuro',
};

const SURROGATE = /[\ud800-\udfff]/;
const LONE_SURROGATE = /\p{Surrogate}/u;

function viaIconv(name: string, encoding: string): Charset {
  const forward = (bytes: Buffer): string => iconv().decode(bytes, encoding, { stripBOM: false });
  const back = (text: string): Buffer => iconv().encode(text, encoding, { addBOM: false });
  const wide = /^utf(16|32)/.test(encoding);
  // iconv-lite substitutes silently, so each conversion is checked by converting back.
  const allowed = (text: string): boolean =>
    wide ? !(name === 'ucs2' ? SURROGATE : LONE_SURROGATE).test(text) : !text.includes('\ufffd');
  return fromConversions(
    name,
    wide,
    (bytes) => {
      const text = forward(bytes);
      return allowed(text) && back(text).equals(bytes) ? text : undefined;
    },
    (text) => {
      const bytes = back(text);
      return allowed(text) && forward(bytes) === text ? bytes : undefined;
    },
  );
}

function fromConversions(
  name: string,
  wide: boolean,
  decode: Charset['decode'],
  encode: Charset['encode'],
): Charset {
  return {
    name,
    wide,
    decode,
    encode,
    isValid: (bytes) => (!wide && isAscii(bytes)) || decode(bytes) !== undefined,
  };
}

function utf8Subset(name: string, isValid: Charset['isValid']): Charset {
  return {
    name,
    wide: false,
    isValid,
    decode: (bytes) => (isValid(bytes) ? bytes.toString() : undefined),
    encode(text) {
      const bytes = Buffer.from(text);
      return isValid(bytes) ? bytes : undefined;
    },
  };
}

/** MariaDB's latin1 is Windows-1252, with its five unassigned bytes standing for the C1 controls. */
function latin1(): Charset {
  const high = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';
  const decode = (bytes: Buffer): string =>
    bytes.toString('latin1').replace(/[\x80-\x9f]/g, (char) => high[char.charCodeAt(0) - 0x80]);
  const encode = (text: string): Buffer | undefined => {
    const narrow = text.replace(/[\u0100-\uffff]/g, (char) => String.fromCharCode(0x80 + high.indexOf(char)));
    const bytes = Buffer.from(narrow, 'latin1');
    return decode(bytes) === text ? bytes : undefined;
  };
  return { name: 'latin1', wide: false, isValid: () => true, decode, encode };
}

export const UTF8: Charset = utf8Subset('utf8mb4', isUtf8);
export const LATIN1: Charset = latin1();

const BUILT_IN: Record<string, Charset> = {
  utf8: UTF8,
  utf8mb4: UTF8,
  utf8mb3: utf8Subset(
    'utf8mb3',
    (bytes) => isAscii(bytes) || (isUtf8(bytes) && bytes.every((byte) => byte < 0xf0)),
  ),
  ascii: utf8Subset('ascii', isAscii),
  latin1: LATIN1,
};

/** Looks up a MariaDB or IANA name. `utf8` is all of UTF-8; `utf16` and `utf32` are big-endian, as in MariaDB. */
export function findCharset(given: string): Charset | undefined {
  const name = given.toLowerCase().replace(/[-_ ]/g, '');
  if (Object.hasOwn(BUILT_IN, name)) return BUILT_IN[name];
  // iconv also knows these, but they are not character sets.
  if (['base64', 'hex', 'binary'].includes(name)) return undefined;
  const encoding = Object.hasOwn(ICONV_NAMES, name) ? ICONV_NAMES[name] : name;
  return iconv().encodingExists(encoding) ? viaIconv(name, encoding) : undefined;
}

/** A column's character set. Of one that has no conversion table here, only ASCII counts as valid. */
export function columnCharset(name: string): Charset {
  return findCharset(name) ?? utf8Subset(name, isAscii);
}

/** In swe7 letters take the place of some punctuation, and the server gives a backslash two bytes in sjis. */
const UNLIKE_ASCII = ['swe7', 'sjis'];

/** Whether all text in one of a server's character sets has the same bytes in another. */
export function isSubset(narrower: string, wider: string): boolean {
  if (narrower === wider) return true;
  if (narrower === 'ascii') return !columnCharset(wider).wide && !UNLIKE_ASCII.includes(wider);
  return (narrower === 'utf8mb3' && wider === 'utf8mb4') || (narrower === 'ucs2' && wider === 'utf16');
}

/** The same text in another character set, or `undefined` if it is invalid in the one or missing from the other. */
export function transcode(bytes: Buffer, from: Charset, to: Charset): Buffer | undefined {
  if (from.name === to.name) return to.isValid(bytes) ? bytes : undefined;
  if (!from.wide && !to.wide && isAscii(bytes)) return bytes;
  const text = from.decode(bytes);
  return text === undefined ? undefined : to.encode(text);
}

/** Wide text as FROM_BASE64 reads it: a byte for each character, and `?` for any that could not be valid. */
export function narrow(bytes: Buffer, { name }: Charset): Buffer {
  const width = name.startsWith('utf32') ? 4 : 2;
  const out = Buffer.allocUnsafe(Math.floor(bytes.length / width));
  for (let i = 0; i < out.length; i++) {
    const unit = name.endsWith('le')
      ? bytes.readUIntLE(i * width, width)
      : bytes.readUIntBE(i * width, width);
    out[i] = unit < 0x80 || unit === 0xa0 ? unit : 0x3f;
  }
  return out;
}
