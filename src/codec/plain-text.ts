/** Tells words from damaged encodings. Almost any word decodes once it is padded, but only to garbage. */

/** Enough to judge by. */
const HEAD = 4096;
const BOM = /^\xef\xbb\xbf/;
/** An `=` separates words in `key=value`. Anywhere else it is padding, which speaks for an encoding. */
const SEPARATOR = /[\s/+_-]|\\[rn]|(?<=\w)=(?=\w)/;
/** Such as `thanks`, `Thanks`, `THANKS`, `getUserID`, `room12`, `URLs`, `2024` and `3rd`. */
const WORD = /^(?:[a-z]*(?:[A-Z][a-z]+)*[A-Z]*\d*|[A-Z]+[a-z]+|\d+[a-z]{1,2})$/;
const LONGEST_WORD = 32;
/** The share of a text's characters that must lie in words. The rest may be codes and the like. */
const WORDS_SHARE = 2 / 3;
/** A word may decode to a shorter word by chance: `USA` gives `Q `. */
const CONVINCING_BYTES = 6;

export function consistsOfWords(text: Buffer): boolean {
  const pieces = text.toString('latin1', 0, HEAD).replace(BOM, '').split(SEPARATOR);
  const words = pieces.filter((piece) => piece.length <= LONGEST_WORD && WORD.test(piece));
  const { length } = words.join('');
  // Nor is it mostly separators.
  return length >= WORDS_SHARE * pieces.join('').length && 2 * length >= Math.min(text.length, HEAD);
}

/** Such as `YQ`, which is just what `a` encodes to, less its padding. */
const isUnpaddedWord = (text: Buffer, repaired: Buffer): boolean =>
  /^[a-z\d]+$/i.test(repaired.toString('latin1')) &&
  repaired.toString('base64url') === text.toString('latin1');

/** `repaired` is what the text decodes to with repairs. */
export const readsAsPlainText = (text: Buffer, repaired: Buffer): boolean =>
  consistsOfWords(text) &&
  !(repaired.length >= CONVINCING_BYTES ? consistsOfWords(repaired) : isUnpaddedWord(text, repaired));
