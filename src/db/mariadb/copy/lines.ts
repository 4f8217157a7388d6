import { LONGEST_LINE, type LineField, type Lines } from '../../dialect/bulk.js';
import { rowError } from '../../failure.js';
import { columnList, holdsBytes, isDated, type Column, type Family, type Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, sql, type Sql } from '../../sql.js';
import { roomyColumn } from '../core/ddl.js';
import type { MariadbServer } from '../core/server.js';
import type { MariadbSession } from '../core/session.js';
import { values } from '../core/values.js';
import { quickBytes, uncut } from '../core/bytes.js';

/** LOAD DATA reads these from bytes just as an INSERT does. A BIT, a UUID or an address would take the bytes for its own. */
const LOADABLE: Family[] = [
  'binary',
  'text',
  'enum',
  'set',
  'integer',
  'decimal',
  'float',
  'date',
  'datetime',
  'instant',
  'interval',
];

/** The backslash comes first. In hex they read the same under every `sql_mode`. */
const ESCAPES = ["X'5c', X'5c5c'", "X'09', X'5c74'", "X'0a', X'5c6e'", "X'0d', X'5c72'"];

/** The bytes that `Values.select` would send; or for latin1, the same text in UTF-8. */
export function bytesOf(column: Column, inUtf8: boolean): Sql {
  if (inUtf8 && column.charset === 'latin1') return quickBytes(sql`CONVERT(${column.sql} USING utf8mb4)`);
  const printsAsSelected =
    holdsBytes(column) || isDated(column) || (column.family === 'decimal' && !column.unsigned);
  return quickBytes(printsAsSelected ? column.sql : values.select(column));
}

/** A result over max_allowed_packet is NULL, and then so is the line. */
function fieldOf({ column, inUtf8, isRequired }: LineField): Sql {
  const escapes = column.family === 'text' ? ESCAPES : [];
  const text = escapes.reduce((inner, pair) => sql`REPLACE(${inner}, ${raw(pair)})`, bytesOf(column, inUtf8));
  return isRequired ? text : sql`IF(${column.sql} IS NULL, X'5c4e', ${text})`;
}

function lineOf(fields: LineField[]): Column {
  const texts = fields.filter(({ column }) => column.family === 'text');
  const length = join([0, ...texts.map(({ column }) => sql`IFNULL(LENGTH(${column.sql}), 0)`)], ' + ');
  return {
    ...roomyColumn('line', 'binary'),
    sql: uncut(
      sql`IF(${length} <= ${LONGEST_LINE}, CONCAT(${join(fields.map(fieldOf), ", X'09', ")}, X'0a'), NULL)`,
    ),
    leastLength: sql`LEAST(${length}, ${LONGEST_LINE})`,
  };
}

/** With LOCAL, the server stores a bad value as best it can or skips its row, and only warns. So any warning is a refusal. */
async function load(session: Session, table: Table, columns: Column[], lines: Buffer): Promise<number> {
  const { count, warnings } = await (session as MariadbSession).sendFile(
    sql`LOAD DATA LOCAL INFILE 'page' INTO TABLE ${table.sql} CHARACTER SET binary
      FIELDS TERMINATED BY X'09' ESCAPED BY X'5c' LINES TERMINATED BY X'0a' (${columnList(columns)})`,
    lines,
  );
  if (warnings !== 0) throw rowError({ code: 'BAD_VALUE', message: 'the server warned of a value' });
  return count;
}

export function createLines({ variables, multiPrimary, isBehindProxy, hasBinaryLog }: MariadbServer): Lines {
  const isAllowed =
    variables.get('local_infile') === 'ON' &&
    // A cluster may commit in the middle of a load, and a proxy may look for the file on its own disk.
    !multiPrimary &&
    !isBehindProxy &&
    // A replica would have to store the file and load it for itself.
    !(hasBinaryLog && variables.get('binlog_format') !== 'ROW' && variables.get('binlog_format') !== 'MIXED');
  return {
    lineOf,
    takesBytesAsHex: false,
    canLoad: (session, columns) =>
      isAllowed &&
      (session as MariadbSession).canSendFiles &&
      columns.every(({ family }) => LOADABLE.includes(family)),
    load,
  };
}
