/** Compares a target with what `encode` or `decode` makes of its source, in an expression that no value can make fail. */
import type { ServerPair } from '../../dialect/converting.js';
import type { Column } from '../../schema.js';
import { and, raw, sql, type Sql } from '../../sql.js';
import { values } from '../core/values.js';
import { encoded, INPUT, IS_HEX } from './converting.js';

const RESULT = raw('colcodec_result');

/** A regular expression holds four bytes for each character of its text, and no allocation may reach 1 GiB. */
const LARGEST_COMPARED = 64 * 2 ** 20;

const CONTINUATION = '[89ab].';
/** The table of RFC 3629, section 4, for bytes that are written in hex. NUL is left out, since text cannot hold it. */
const UTF8_CHARACTER = [
  '0[^0]|[1-7].',
  `(?:c[^01]|d.)${CONTINUATION}`,
  `(?:e0[ab].|ed[89].|e[^0d]${CONTINUATION})${CONTINUATION}`,
  `(?:f0[9ab].|f[1-3]${CONTINUATION}|f48.)${CONTINUATION}${CONTINUATION}`,
].join('|');

/** `convert_from` would answer this by raising an error. */
const isText = (bytes: Sql): Sql =>
  sql`encode(${bytes}, 'hex') COLLATE "C" ~ '^(?:${raw(UTF8_CHARACTER)})*$'`;

/** The bytes that colcodec reads from a column. The cast drops the spaces that pad a char(n). */
function bytesOf(column: Column): Sql {
  if (column.family === 'binary') return column.sql;
  return sql`convert_to(${column.sql}::text, '${raw(column.unchecked ? 'SQL_ASCII' : 'UTF8')}')`;
}

/** Bytes for an encode. For a decode, the digits, as `decode` must be given them to read what colcodec reads. */
function inputOf({ source, direction, codec }: ServerPair): Sql {
  if (direction === 'encode') return sql`${bytesOf(source)} || ''::bytea`;
  // What this escapes is no digit either way.
  const text = sql`encode(${bytesOf(source)}, 'escape') COLLATE "C"`;
  // An odd number of digits is read as if it began with 0.
  if (codec === 'hex') return sql`repeat('0', ${values.length(source)} % 2) || ${text}`;
  // White space is skipped anywhere, and so is the byte A0, which has been escaped as \240.
  return sql`translate(replace(${text}, chr(92) || '240', ''), E' \\t\\n\\x0b\\f\\r', '')`;
}

/** The result's bytes, or NULL if the source does not convert. */
function resultOf(pair: ServerPair): Sql {
  if (pair.direction === 'encode')
    return sql`CASE WHEN ${and(pair.source.unchecked ? isText(INPUT) : null)} THEN convert_to(${encoded(pair)}, 'UTF8') END`;
  const isBase64 = sql`octet_length(${INPUT}) % 4 = 0 AND ${INPUT} ~ '^[A-Za-z0-9+/]*={0,2}$'`;
  return sql`CASE WHEN ${pair.codec === 'hex' ? IS_HEX : isBase64} THEN decode(${INPUT}, '${raw(pair.codec)}') END`;
}

/** Whether the target can hold the result, and give it back unchanged. */
function holdsResult({ family, maxBytes, maxChars, fixed }: Column): Sql {
  if (family === 'binary') return raw('true');
  // Counting the characters fails on bytes that are not text, and only CASE fixes the order of two tests.
  return sql`CASE WHEN ${isText(RESULT)} THEN ${and(
    maxBytes === undefined ? null : sql`octet_length(${RESULT}) <= ${maxBytes}`,
    maxChars === undefined ? null : sql`length(${RESULT}, 'UTF8') <= ${maxChars}`,
    fixed ? sql`substring(${RESULT} FROM octet_length(${RESULT})) <> ' '::bytea` : null,
  )} ELSE false END`;
}

export function verdict(pair: ServerPair): Sql {
  const { source, target } = pair;
  // OFFSET 0 keeps the server from computing the input and the result again wherever they are named.
  return sql`CASE WHEN ${values.length(source)} > ${LARGEST_COMPARED} THEN 3
    WHEN ${source.sql} IS NULL THEN (${target.sql} IS NOT NULL)::int
    ELSE (SELECT CASE WHEN ${target.sql} IS NOT NULL THEN (${RESULT} IS DISTINCT FROM ${bytesOf(target)})::int
        WHEN ${RESULT} IS NOT NULL AND ${holdsResult(target)} THEN 1 ELSE 2 END
      FROM (SELECT ${resultOf(pair)} AS ${RESULT}
        FROM (SELECT ${inputOf(pair)} AS ${INPUT} OFFSET 0) AS colcodec_source OFFSET 0) AS colcodec_cell) END`;
}
