/** Text in the character set of its column. */
import { columnCharset, narrow, transcode, UTF8, type Charset } from '../codec/charsets.js';
import type { Column } from '../db/schema.js';
import type { Problem } from '../events.js';
import type { ValueStep } from './steps.js';

export const charsetOf = ({ charset }: Column): Charset | undefined =>
  charset === undefined ? undefined : columnCharset(charset);

/** Only MariaDB and MySQL call UTF-8 utf8mb4. */
export const notValid = ({ name }: Charset): string =>
  `the bytes are not valid ${name === 'utf8mb4' ? 'UTF-8' : name}`;

export function recode(bytes: Buffer, from: Charset, to: Charset): Buffer | Problem {
  const result = transcode(bytes, from, to);
  if (result) return result;
  const message = from.isValid(bytes) ? `the text has a character that ${to.name} lacks` : notValid(from);
  return { code: 'NOT_TEXT', message };
}

/** Encoded text with one byte for each character, also from a column in UTF-16 or UTF-32. */
export const asNarrow = (stored: Buffer, charset: Charset | undefined): Buffer =>
  charset?.wide ? narrow(stored, charset) : stored;

/** Stands for bytes that are in no column, such as a file's, where a step wants a column. */
export const asBytes = (column: Column): Column => ({ ...column, family: 'binary', charset: undefined });

export function fromUtf8(column: Column): ValueStep {
  const charset = charsetOf(column) ?? UTF8;
  return (bytes) => recode(bytes, UTF8, charset);
}
