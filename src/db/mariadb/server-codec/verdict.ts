/** Compares a target with what FROM_BASE64 and its like make of its source. */
import type { ServerPair } from '../../dialect/converting.js';
import type { Column } from '../../schema.js';
import { and, raw, sql, type Sql } from '../../sql.js';
import { binary } from '../core/bytes.js';
import { resultOf } from './converting.js';

const isWide = ({ charset }: Column): boolean => /^(ucs2|utf16|utf32)/.test(charset ?? '');

/** A column of encoded text, with one byte for each character. */
const narrowed = (column: Column): Column =>
  isWide(column) ? { ...column, sql: sql`CONVERT(${column.sql} USING latin1)` } : column;

/** The bytes as text. The server changes or drops those that are not valid in the character set. */
function asText(bytes: Sql, charset: string): Sql {
  const text = sql`CONVERT(${bytes} USING ${raw(charset)})`;
  // MariaDB's UTF-8 lets halves of surrogate pairs through. Its UTF-16 does not.
  return charset.startsWith('utf8') ? sql`CONVERT(CONVERT(${text} USING utf16) USING ${raw(charset)})` : text;
}

/** Whether the target can hold the result, and give it back unchanged. */
function holdsResult({ target, direction }: ServerPair, result: Sql): Sql {
  const { charset, maxBytes, maxChars, fixed } = target;
  if (charset === undefined)
    return and(maxBytes === undefined ? null : sql`LENGTH(${result}) ${raw(fixed ? '=' : '<=')} ${maxBytes}`);
  const text = asText(result, direction === 'encode' ? 'latin1' : charset);
  return and(
    sql`${binary(fixed ? sql`RTRIM(${text})` : text)} = ${result}`,
    maxBytes === undefined ? null : sql`LENGTH(CONVERT(${text} USING ${raw(charset)})) <= ${maxBytes}`,
    maxChars === undefined ? null : sql`CHAR_LENGTH(${text}) <= ${maxChars}`,
  );
}

export function verdict(pair: ServerPair, packet: number): Sql {
  const { source, target, codec, direction } = pair;
  const decodes = direction === 'decode';
  const result = binary(resultOf(decodes ? { ...pair, source: narrowed(source) } : pair));
  const stored = binary((decodes ? target : narrowed(target)).sql);
  // Past the packet size, the functions and the casts give NULL.
  const growth = decodes ? 1 : codec === 'hex' ? 2 : 1.352;
  return sql`CASE WHEN LENGTH(${source.sql}) * ${growth} + 8 > ${packet} OR LENGTH(${target.sql}) > ${packet} THEN 3
    WHEN ${source.sql} IS NULL THEN ${target.sql} IS NOT NULL
    WHEN ${target.sql} IS NOT NULL THEN NOT (${result} <=> ${stored})
    WHEN ${result} IS NOT NULL AND ${holdsResult(pair, result)} THEN 1 ELSE 2 END`;
}
