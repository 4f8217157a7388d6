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
import { join, joinedBy, raw, sql, type Sql } from '../../sql.js';
import type { PostgresServer } from '../core/server.js';
import { values } from '../core/values.js';
import { encoded } from '../server-codec/converting.js';

const inUtf8 = (text: Sql): Sql => sql`convert_to(${text}, 'UTF8')`;
const sha256 = (bytes: Sql): Sql => sql`encode(sha256(${bytes}), 'hex')`;

/** Columns of different collations could not be joined otherwise. */
const asText = (column: Column): Sql => sql`${values.select(column)}::text COLLATE "C"`;
const bytesOf = (column: Column): Sql => (column.family === 'binary' ? column.sql : inUtf8(asText(column)));

const shortened = (length: Sql, bytes: Sql, shown: Sql): Sql =>
  sql`CASE WHEN ${length} > ${LONGEST_UNHASHED} THEN ${sha256(bytes)} ELSE ${shown} END`;

function digitsOf(column: Column, codec: ServerLayout['codec']): Sql {
  // What this escapes is no digit either way.
  const text = column.family === 'binary' ? sql`encode(${column.sql}, 'escape') COLLATE "C"` : asText(column);
  return inUtf8(
    codec === 'hex' ? sql`lower(${text})` : sql`replace(replace(${text}, chr(10), ''), chr(13), '')`,
  );
}

function trimmed(column: Column): Sql {
  // The server itself leaves out such zeros of a time.
  if (column.family !== 'decimal') return values.select(column);
  return sql`CASE WHEN scale(${column.sql}) > 0 THEN rtrim(rtrim(${asText(column)}, '0'), '.') ELSE ${asText(column)} END`;
}

export function createDigests({ encoding }: PostgresServer): Digests {
  /** NULL for NULL. */
  function textsOf(field: DigestField): Sql | Sql[] {
    const { column } = field;
    const [bytes, text] = [bytesOf(column), asText(column)];
    const length = sql`octet_length(${field.as === 'text' && encoding === 'UTF8' ? text : bytes})`;
    switch (field.as) {
      case 'plain':
        return values.select(column);
      case 'trimmed':
        return trimmed(column);
      case 'text':
        return [length, isNeverHashed(column) ? text : shortened(length, bytes, text)];
      case 'bytes':
        return [length, shortened(length, bytes, sql`encode(${bytes}, 'hex')`)];
      case 'hashed':
        return sha256(bytes);
      case 'digits':
        return sha256(digitsOf(column, field.codec));
      case 'decoded':
        throw new Error("PostgreSQL's decoder fails on bad text.");
      case 'encoded':
        return sha256(inUtf8(encoded(field, bytes)));
    }
  }

  function rowText(fields: DigestField[]): Sql {
    // A composite value whose parts are all NULL counts as NULL itself, but its text does not.
    const flags = nullFlags(
      fields.map(({ column }) => (column.family === 'other' ? asText(column) : column.sql)),
    );
    return joinedBy(raw("','"), [...flags, ...fields.flatMap(textsOf), END_OF_ROW]);
  }

  const ofRow = (fields: DigestField[]): Sql => sha256(inUtf8(rowText(fields)));

  async function ofPage(session: Session, request: PageRequest): Promise<PageDigest> {
    const { keyed, fields, condition, mostRows, hashesRows, tally } = request;
    const order = join(keyed.key.map((column) => sql`${keyed.table.sql}.${column.sql}`));
    const [[rows, sum, bytes, digest]] = await session.rows(
      sql`SELECT count(*), sum(tally), octet_length(string_agg(line, ';')), ${sha256(inUtf8(raw("string_agg(line, ';')")))}
        FROM (SELECT ${hashesRows ? ofRow(fields) : rowText(fields)}, ${tally} FROM ${values.from(keyed)} WHERE ${condition}
          ORDER BY ${order} LIMIT ${mostRows + 1}) AS page (line, tally)`,
    );
    const page = { rows: Number(rows), tally: Number(sum), bytes: Number(bytes) };
    return { ...page, digest: page.rows <= mostRows ? digest?.toString() : undefined };
  }

  return {
    canDecode: false,
    mostBytes: LONGEST_PAGE_TEXT,
    mayCutRows: false,
    ofRow,
    ofPage,
  };
}
