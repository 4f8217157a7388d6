import type { Writes } from '../dialect.js';
import { ascendingNumbers, holdsBytes, type Column, type Keyed, type RowWrite } from '../schema.js';
import type { Session } from '../session.js';
import { join, raw, runsOf, Sql, sql } from '../sql.js';
import type { MariadbServer } from './server.js';
import { equals, values } from './values.js';

const MAX_STATEMENT_BYTES = 2 ** 20;
const MAX_PARAMETERS = 60_000;
/** A row finds its place among these by subtraction or by binary search. */
const ROWS_BY_NUMBER = 1000;
/** A row finds its place among these by comparing with each, so the cost grows as their square. */
const ROWS_BY_COMPARISON = 50;

function sizeOf({ key, values }: RowWrite): number {
  let bytes = 0;
  for (const part of key) bytes += (values.length + 1) * (2 * part.length + 100);
  for (const value of values) bytes += (value?.length ?? 0) + 16;
  return bytes;
}

/** For each of the rows: an expression that gives its place among them, from 1, and a condition that finds it. */
function locate(key: Column[], rows: RowWrite[], numeric: boolean): { place: Sql; condition: Sql } {
  const id = key[0].sql;
  if (!numeric) {
    const cases = rows.map((row, i) => sql`WHEN ${equals(key, row.key)} THEN ${i + 1}`);
    return {
      place: sql`CASE ${join(cases, ' ')} END`,
      condition: values.among(
        key,
        rows.map((row) => row.key),
      ),
    };
  }
  const [first, last] = [rows[0].key[0], rows[rows.length - 1].key[0]];
  if (Number(last) - Number(first) === rows.length - 1) {
    // Bound, so that the next run of the same length reuses the prepared statement.
    const from = sql`CAST(${first} AS SIGNED)`;
    return {
      place: sql`${id} - ${from} + 1`,
      condition: sql`${id} BETWEEN ${from} AND CAST(${last} AS SIGNED)`,
    };
  }
  const list = raw(rows.map((row) => Number(row.key[0])).join(','));
  return { place: sql`INTERVAL(${id}, ${list})`, condition: sql`${id} IN (${list})` };
}

/** Turns bound bytes into the column's type. Text and ENUM columns take bytes as being in their own character set. */
function storing(column: Column): [before: string, after: string] {
  if (holdsBytes(column) || column.members || (column.family === 'other' && !column.keyable)) return ['', ''];
  return column.family === 'bit' ? ['CAST(CONV(', ', 2, 10) AS UNSIGNED)'] : ['CONVERT(', ' USING utf8mb4)'];
}

/**
 * A STATEMENT binary log can spell bound bytes as a plain string, which a replica would read in the connection's
 * character set and convert to the column's. Only writes run this way: a filter's strings must stay text.
 */
async function withBinaryLiterals(session: Session, write: () => Promise<number>): Promise<number> {
  const [collation] = await session.texts(raw('SELECT @@session.collation_connection'));
  await session.run(raw("SET collation_connection = 'binary'"));
  return write().finally(() => session.run(raw(`SET collation_connection = '${collation}'`)));
}

export function createWrites(server: MariadbServer): Writes {
  const statementBytes = Math.min(server.valueLimit.bytes, MAX_STATEMENT_BYTES);
  // MySQL 8 gives a bare parameter the type that its place suggests, which here would be text.
  const [open, close] = server.product === 'MySQL' ? ['CAST(', ' AS BINARY)'] : ['', ''];

  function updateStatement(target: Keyed, columns: Column[], rows: RowWrite[], numeric: boolean): Sql {
    const { place, condition } = locate(target.key, rows, numeric);
    const parts = [open, ...Array<string>(rows.length - 1).fill(`${close},${open}`), close];
    const changes = columns.map((column, i) => {
      const [before, after] = storing(column);
      const list = new Sql(
        parts,
        rows.map((row) => row.values[i]),
      );
      return sql`${column.sql} = ${raw(before)}ELT(${place}, ${list})${raw(after)}`;
    });
    // Assigning such a column to itself keeps the server from setting it to the current time.
    const pinned = target.table.columns
      .filter((column) => column.autoUpdated && !columns.some(({ name }) => name === column.name))
      .map((column) => sql`${column.sql} = ${column.sql}`);
    return sql`UPDATE ${values.from(target)} SET ${join([...changes, ...pinned])} WHERE ${condition}`;
  }

  const writes: Writes = {
    async update(session, target, columns, rows) {
      const numeric = ascendingNumbers(target.key, rows) !== undefined;
      const perRow = (columns.length + 1) * (target.key.length + 1);
      const most = Math.min(
        numeric ? ROWS_BY_NUMBER : ROWS_BY_COMPARISON,
        Math.floor(MAX_PARAMETERS / perRow),
      );
      let matched = 0;
      for (const run of runsOf(rows, most, statementBytes, sizeOf)) {
        // Cells that fit a packet singly, but not together, take a statement each.
        const singly = columns.length > 1 && sizeOf(run[0]) > server.valueLimit.bytes;
        const statements = singly
          ? columns.map((column, i) =>
              updateStatement(target, [column], [{ ...run[0], values: [run[0].values[i]] }], numeric),
            )
          : [updateStatement(target, columns, run, numeric)];
        let least = Infinity;
        for (const statement of statements) least = Math.min(least, await session.run(statement));
        matched += least;
      }
      return matched;
    },

    async insert(session, table, columns, rows) {
      const slots = columns.map(storing);
      const most = Math.min(ROWS_BY_NUMBER, Math.floor(MAX_PARAMETERS / columns.length));
      const tuple = `(${slots.map(([before, after]) => `${before}${open}?${close}${after}`).join(',')})`;
      let inserted = 0;
      for (const run of runsOf(rows, most, statementBytes, sizeOf)) {
        const tuples = new Sql(
          Array<string>(run.length).fill(tuple).join(',').split('?'),
          run.flatMap((row) => row.values),
        );
        inserted += await session.run(
          sql`INSERT INTO ${table.sql} (${join(columns.map((column) => column.sql))}) VALUES ${tuples}`,
        );
      }
      return inserted;
    },
  };
  if (!server.hasBinaryLog) return writes;
  return {
    update: (session, ...rest) => withBinaryLiterals(session, () => writes.update(session, ...rest)),
    insert: (session, ...rest) => withBinaryLiterals(session, () => writes.insert(session, ...rest)),
  };
}
