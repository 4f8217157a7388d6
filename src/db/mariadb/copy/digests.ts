/** Every function here gives NULL for a result over max_allowed_packet. That must never pass for a NULL of the table's. */
import {
  END_OF_ROW,
  isNeverHashed,
  LONGEST_PAGE_TEXT,
  LONGEST_UNHASHED,
  type DigestField,
  type Digests,
  type PageDigest,
  type PageRequest,
} from '../../dialect/bulk.js';
import type { ServerLayout } from '../../dialect/converting.js';
import { nullFlags } from '../../null-flags.js';
import type { Column } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import type { MariadbServer } from '../core/server.js';
import { withSettings } from '../core/settings.js';
import { values } from '../core/values.js';
import { quickBytes, uncut } from '../core/bytes.js';
import { decodedBy, encodedBy, hasNoSuspect } from '../server-codec/converting.js';
import { bytesOf } from './lines.js';

/** GROUP_CONCAT cuts its result at the limit, or a little before it. */
const MARGIN = 64;
const HASH_DIGITS = 64;
const LONGEST_REPLACED = 2 ** 13;

const sha256 = (bytes: Sql): Sql => sql`SHA2(${bytes}, 256)`;

/** CONCAT_WS and GROUP_CONCAT would leave such a NULL out. The two sides of a comparison never get the same UUID. */
const orUnknown = (text: Sql): Sql => uncut(text, raw('UUID()'));

const unlessNull = (column: Column, text: Sql): Sql =>
  sql`IF(${column.sql} IS NULL, NULL, ${orUnknown(text)})`;

/** `bytes` are measured, and `shown` stands for them if they are short. */
function withLength(column: Column, bytes: Sql, shown = bytes): Sql[] {
  const length = sql`LENGTH(${bytes})`;
  if (isNeverHashed(column)) return [length, shown];
  return [
    length,
    unlessNull(column, sql`IF(${length} > ${LONGEST_UNHASHED}, ${quickBytes(sha256(bytes))}, ${shown})`),
  ];
}

/** REPLACE moves the rest of its text for each match, so its time grows as the square of the length. */
const ifShort = (bytes: Sql, text: Sql): Sql =>
  sql`IF(LENGTH(${bytes}) <= ${LONGEST_REPLACED}, ${text}, NULL)`;

const digitsOf = (bytes: Sql, codec: ServerLayout['codec']): Sql =>
  codec === 'hex'
    ? sql`LOWER(CONVERT(${bytes} USING latin1))`
    : ifShort(bytes, sql`REPLACE(REPLACE(${bytes}, X'0a', X''), X'0d', X'')`);

/**
 * In a view, MySQL may print a value with no fraction, whatever its type says. A number would then lose zeros that count. A
 * time would lose a digit of its seconds, and so equal no other.
 */
function trimmed({ family }: Column, bytes: Sql): Sql {
  const text = sql`TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM ${bytes}))`;
  return family === 'decimal' ? sql`IF(LOCATE('.', ${bytes}), ${text}, ${bytes})` : text;
}

function textsOf(field: DigestField): Sql | Sql[] {
  const { column } = field;
  const bytes = bytesOf(column, field.as === 'text' && field.inUtf8);
  const hashOf = (value: Sql): Sql => unlessNull(column, sha256(value));
  switch (field.as) {
    case 'plain':
      return bytes;
    case 'trimmed':
      return column.scale ? trimmed(column, bytes) : bytes;
    case 'text':
      return withLength(column, bytes);
    case 'bytes':
      return withLength(column, bytes, quickBytes(sql`LOWER(HEX(${bytes}))`));
    case 'hashed':
      return hashOf(bytes);
    case 'digits':
      return hashOf(digitsOf(bytes, field.codec));
    case 'decoded':
      return hashOf(sql`IF(${hasNoSuspect(field.codec, bytes)}, ${decodedBy(field.codec, bytes)}, NULL)`);
    case 'encoded': {
      const text = encodedBy(field, bytes);
      return hashOf(field.codec === 'hex' || field.wraps ? text : ifShort(bytes, text));
    }
  }
}

function rowText(fields: DigestField[]): Sql {
  const texts = [
    ...nullFlags(fields.map(({ column }) => column.sql)),
    ...fields.flatMap(textsOf),
    END_OF_ROW,
  ];
  return orUnknown(sql`CONCAT_WS(X'2c', ${join(texts)})`);
}

const ofRow = (fields: DigestField[]): Sql => sha256(rowText(fields));

export function createDigests({ packet, product }: MariadbServer): Digests {
  const limit = Math.min(packet, 2 * LONGEST_PAGE_TEXT);

  async function ofPage(session: Session, request: PageRequest): Promise<PageDigest> {
    const { keyed, fields, condition, mostRows, hashesRows, tally } = request;
    const texts = sql`GROUP_CONCAT(${hashesRows ? ofRow(fields) : rowText(fields)} SEPARATOR ';')`;
    const [[rows, sum, bytes, digest]] = await withSettings(
      session,
      { group_concat_max_len: String(limit) },
      () =>
        session.rows(
          sql`SELECT n, tally, LENGTH(texts), ${sha256(raw('texts'))} FROM (
            SELECT COUNT(*) AS n, SUM(${tally}) AS tally, ${texts} AS texts FROM ${values.from(keyed)} WHERE ${condition}) AS page`,
        ),
    );
    const page = { rows: Number(rows), tally: Number(sum), bytes: Number(bytes) };
    const isUncut = hashesRows
      ? page.bytes === page.rows * (HASH_DIGITS + 1) - 1
      : page.bytes < limit - MARGIN;
    const isWhole = page.rows <= mostRows && isUncut;
    return { ...page, digest: isWhole ? digest?.toString() : undefined };
  }

  return {
    canDecode: product === 'MariaDB',
    mostBytes: Math.min(limit - MARGIN, LONGEST_PAGE_TEXT),
    mayCutRows: true,
    ofRow,
    ofPage,
  };
}
