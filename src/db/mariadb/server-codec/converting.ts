/** Converts cells with FROM_BASE64 and its like, whose results our codec is made to equal. */
import {
  LARGEST_SOURCE,
  type Converting,
  type ServerLayout,
  type ServerPair,
} from '../../dialect/converting.js';
import { and, join, raw, sql, type Sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { binary, quickBytes } from '../core/bytes.js';
import type { MariadbServer } from '../core/server.js';
import { updateOf } from '../core/writes.js';

export function encodedBy({ codec, wraps, lower }: ServerLayout, bytes: Sql): Sql {
  if (codec === 'hex') return binary(lower ? sql`LOWER(HEX(${bytes}))` : sql`HEX(${bytes})`);
  const text = binary(sql`TO_BASE64(${bytes})`);
  return wraps ? text : sql`REPLACE(${text}, X'0a', X'')`;
}

/** For bad text: NULL, and in an UPDATE perhaps an error. */
export const decodedBy = (codec: ServerLayout['codec'], text: Sql): Sql =>
  codec === 'hex' ? sql`UNHEX(${text})` : sql`FROM_BASE64(${text})`;

/** Rules out what our decoder warns of: a space, or an odd number of digits. */
export const hasNoSuspect = (codec: ServerLayout['codec'], text: Sql): Sql =>
  codec === 'hex' ? sql`LENGTH(${text}) % 2 = 0` : sql`LOCATE(X'20', ${text}) = 0`;

export function resultOf(pair: ServerPair): Sql {
  const { source, direction, codec } = pair;
  return direction === 'encode'
    ? encodedBy(pair, binary(source.sql))
    : decodedBy(codec, quickBytes(source.sql));
}

/** An UPDATE returns no rows, so it counts in these. Reading the page again would fetch every large cell twice. */
const COUNTERS = ['nulls', 'before', 'after', 'longest', 'unfit'].map((name) => raw(`@colcodec_${name}`));
const [NULLS, BEFORE, AFTER, LONGEST, UNFIT] = COUNTERS;
const setCounters = (value: '0' | 'NULL'): Sql =>
  sql`SET ${join(COUNTERS.map((name) => sql`${name} = ${raw(value)}`))}`;

export function createConverting({ valueLimit }: MariadbServer): Converting {
  /** Rules out what our codec warns of, and what the server would cut or pad. */
  function isPlain(pair: ServerPair): Sql {
    const { source, target, direction, codec } = pair;
    return and(
      sql`LENGTH(${source.sql}) <= ${Math.min(LARGEST_SOURCE, valueLimit.bytes)}`,
      direction === 'decode' ? hasNoSuspect(codec, quickBytes(source.sql)) : null,
      target.fixed ? sql`LENGTH(${resultOf(pair)}) = ${target.maxBytes ?? 0}` : null,
    );
  }

  /** Assignments run from left to right, so the second sees the result. It changes nothing, and only counts. */
  function countingAssignments(pair: ServerPair, mostBytes: number): Sql[] {
    const [from, to] = [pair.source.sql, pair.target.sql];
    const unchanged = (effect: Sql): Sql => sql`IF(${effect}, ${to}, ${to})`;
    return [
      sql`${to} = IF(${to} IS NULL AND (${from} IS NULL OR (${BEFORE} := ${BEFORE} + LENGTH(${from})) <= ${mostBytes}
        AND ${isPlain(pair)}), ${resultOf(pair)}, ${binary(unchanged(sql`${UNFIT} := 1`))})`,
      sql`${to} = ${unchanged(sql`CASE
        WHEN ${to} IS NOT NULL THEN (${AFTER} := ${AFTER} + LENGTH(${to})) + (${LONGEST} := GREATEST(${LONGEST}, LENGTH(${to})))
        WHEN ${from} IS NULL THEN (${NULLS} := ${NULLS} + 1) ELSE (${UNFIT} := 1) END`)}`,
    ];
  }

  const targetsOf = (pairs: ServerPair[]): ServerPair['target'][] => pairs.map(({ target }) => target);

  return {
    sourceLength: ({ source }) => sql`LENGTH(${source.sql})`,

    examine(pair) {
      const [result, to] = [resultOf(pair), pair.target.sql];
      return sql`CASE WHEN ${isPlain(pair)} THEN
        CASE WHEN ${to} IS NULL THEN LENGTH(${result}) WHEN ${binary(to)} = ${result} THEN -1 - LENGTH(${to}) END END`;
    },

    fillRows(session, keyed, pairs, rows) {
      const changes = pairs.map(
        (pair) => sql`${pair.target.sql} = COALESCE(${binary(pair.target.sql)}, ${resultOf(pair)})`,
      );
      return session.run(updateOf(keyed, targetsOf(pairs), changes, rows));
    },

    async fillPage(session, keyed, pairs, rows, mostBytes) {
      const changes = pairs.flatMap((pair) => countingAssignments(pair, mostBytes));
      const [, matched, [counters]] = await allOf([
        session.run(setCounters('0')),
        session.run(updateOf(keyed, targetsOf(pairs), changes, rows)),
        session.rows(sql`SELECT ${join(COUNTERS)}`),
      ]).finally(() => session.later(session.run(setCounters('NULL'))));
      const [nulls, bytesBefore, bytesAfter, longest, unfit] = counters.map(Number);
      return unfit ? undefined : { rows: matched, nulls, bytesBefore, bytesAfter, longest };
    },
  };
}
