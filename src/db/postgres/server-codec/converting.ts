/**
 * Converts cells with `encode` and `decode`, guarded where they differ from our codec: `encode` ends a full last line
 * with a newline, and `decode` skips spaces without a warning, reads on after padding, and fails on bad text.
 */
import {
  LARGEST_SOURCE,
  type Converting,
  type ServerLayout,
  type ServerPair,
} from '../../dialect/converting.js';
import { and, join, raw, sql, type Sql } from '../../sql.js';
import { typed } from '../core/arrays.js';
import { values } from '../core/values.js';

/** The source, fetched and decompressed once however often it is named. */
export const INPUT = raw('colcodec_input');
const BYTES_PER_LINE = 57;

/** Text for a decode, and bytes for an encode. */
function inputOf({ source, direction }: ServerPair): Sql {
  if (direction === 'encode')
    return source.family === 'binary'
      ? sql`${source.sql} || ''::bytea`
      : sql`convert_to(${source.sql}::text, 'UTF8')`;
  // What this escapes is no digit either way.
  const text =
    source.family === 'binary' ? sql`encode(${source.sql}, 'escape')` : sql`${source.sql}::text || ''`;
  return sql`(${text}) COLLATE "C"`;
}

export function encoded({ codec, wraps, lower }: ServerLayout, bytes = INPUT): Sql {
  if (codec === 'hex')
    return lower ? sql`encode(${bytes}, 'hex')` : sql`upper(encode(${bytes}, 'hex') COLLATE "C")`;
  const text = sql`encode(${bytes}, 'base64')`;
  if (!wraps) return sql`replace(${text}, chr(10), '')`;
  return sql`CASE WHEN octet_length(${bytes}) % ${BYTES_PER_LINE} = 0 THEN left(${text}, -1) ELSE ${text} END`;
}

export const IS_HEX = sql`octet_length(${INPUT}) % 2 = 0 AND ${INPUT} ~ '^[0-9A-Fa-f]*$'`;

/** `decode` will not fail. Several times slower than `decode` itself. */
const IS_BASE64 = sql`${INPUT} ~ E'^[A-Za-z0-9+/\\r\\n]*={0,2}[\\r\\n]*$'
  AND octet_length(replace(replace(${INPUT}, chr(10), ''), chr(13), '')) % 4 = 0`;

/** If `decode` does not fail, it is right: there is no space, and only line breaks follow the padding. */
const IS_PLAIN_BASE64 = sql`strpos(${INPUT}, ' ') = 0 AND coalesce(
  btrim(substring(textsend(${INPUT}) FROM nullif(position('='::bytea IN textsend(${INPUT})), 0)), E'\\r\\n'::bytea)
  IN ('='::bytea, '=='::bytea), true)`;

/** The result as the target's family has it, or NULL where `base64Guard` does not hold. */
function resultOf(pair: ServerPair, base64Guard: Sql): Sql {
  const { direction, codec, target } = pair;
  let result = sql`CASE WHEN ${codec === 'hex' ? IS_HEX : base64Guard} THEN decode(${INPUT}, '${raw(codec)}') END`;
  if (direction === 'encode')
    result = target.family === 'binary' ? sql`convert_to(${encoded(pair)}, 'UTF8')` : encoded(pair);
  return sql`(SELECT ${result} FROM (SELECT ${inputOf(pair)} AS ${INPUT} OFFSET 0) AS colcodec_cell)`;
}

const stored = (pair: ServerPair): Sql => typed(pair.target, resultOf(pair, IS_PLAIN_BASE64));

function sourceLength(pair: ServerPair): Sql {
  // In a database of another encoding, text has another length once it is read.
  const recoded = pair.direction === 'encode' && pair.source.family === 'text';
  return recoded ? sql`octet_length(${inputOf(pair)})` : values.length(pair.source);
}

export const converting: Converting = {
  sourceLength,

  examine(pair) {
    const { source, target } = pair;
    const result = resultOf(pair, IS_BASE64);
    const present = target.family === 'binary' ? target.sql : sql`${target.sql}::text COLLATE "C"`;
    return sql`CASE WHEN ${values.length(source)} > ${LARGEST_SOURCE} THEN NULL
      WHEN ${target.sql} IS NULL THEN octet_length(${result})
      WHEN ${present} = ${result} THEN -1 - ${values.length(target)} END`;
  },

  fillRows(session, { table }, pairs, rows) {
    const changes = pairs.map(
      (pair) => sql`${pair.target.sql} = coalesce(${pair.target.sql}, ${stored(pair)})`,
    );
    return session.run(sql`UPDATE ${table.sql} SET ${join(changes)} WHERE ${rows}`);
  },

  async fillPage(session, { table }, pairs, rows, mostBytes) {
    const each = (piece: (pair: ServerPair, i: number) => Sql, separator?: string): Sql =>
      join(pairs.map(piece), separator);
    const total = (name: string, of: string): Sql =>
      each((_, i) => raw(`coalesce(${name}(${of}${i}), 0)`), ' + ');
    // A length is in the row itself, so neither the survey nor RETURNING fetches a large cell.
    const survey = sql`SELECT count(*) AS found, ${each(({ source }) => sql`count(${source.sql})`, ' + ')} AS cells,
      ${each(({ target }) => sql`count(${target.sql})`, ' + ')} = 0
        AND ${each(({ source }) => sql`coalesce(sum(${values.length(source)}), 0)`, ' + ')} <= ${mostBytes} AS fit
      FROM ${table.sql} WHERE ${rows}`;
    const update = sql`UPDATE ${table.sql} SET ${each((pair) => sql`${pair.target.sql} = ${stored(pair)}`)}
      WHERE ${and(
        sql`(SELECT fit FROM colcodec_page)`,
        rows,
        ...pairs.map(({ target }) => sql`${target.sql} IS NULL`),
        sql`(${each(({ source }) => sql`${source.sql} IS NOT NULL`, ' OR ')})`,
      )}
      RETURNING ${each((pair, i) => sql`${sourceLength(pair)} AS before${i}, ${values.length(pair.target)} AS after${i}`)}`;
    const [[fit, ...figures]] = await session.rows(
      sql`WITH colcodec_page AS (${survey}), colcodec_done AS (${update})
        SELECT fit, found, cells, done.* FROM colcodec_page, (
          SELECT ${total('count', 'before')}, ${total('count', 'after')}, ${total('sum', 'before')}, ${total('sum', 'after')},
            greatest(0, ${each((_, i) => raw(`max(after${i})`))}) FROM colcodec_done) AS done`,
    );
    const [found, cells, taken, converted, bytesBefore, bytesAfter, longest] = figures.map(Number);
    // The survey took no locks, so a row may have changed before it was written.
    if (fit !== 't' || taken !== cells || converted !== cells) return undefined;
    return { rows: found, nulls: found * pairs.length - cells, bytesBefore, bytesAfter, longest };
  },
};
