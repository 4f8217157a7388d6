import type { Writes } from '../../dialect/dialect.js';
import { placeInPage } from '../../reading/held-page.js';
import {
  ascendingNumbers,
  columnList,
  holdsBytes,
  type Column,
  type Keyed,
  type RowWrite,
} from '../../schema.js';
import type { Session } from '../../session.js';
import { join, raw, runsOf, Sql, sql } from '../../sql.js';
import { allOf } from '../../statement-queue.js';
import { locateInPage } from './page-writes.js';
import type { MariadbServer } from './server.js';
import type { MariadbSession } from './session.js';
import { equals, integerParameter, values } from './values.js';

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
  const [first, last] = [Number(rows[0].key[0]), Number(rows[rows.length - 1].key[0])];
  if (last - first === rows.length - 1) {
    const from = integerParameter(first);
    return {
      place: sql`${id} - ${from} + 1`,
      condition: sql`${id} BETWEEN ${from} AND ${integerParameter(last)}`,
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
  const use = (collation: string | null): Promise<number> =>
    session.run(raw(`SET collation_connection = '${collation}'`));
  const { collation } = session as MariadbSession;
  try {
    return (await allOf([use('binary'), write(), use(collation)]))[1];
  } catch (error) {
    // The last of them may have been held back. If this fails too, the transaction is over.
    await use(collation).catch(() => {});
    throw error;
  }
}

/** Assigning an ON UPDATE column to itself keeps the server from setting it to the current time. */
export function updateOf(target: Keyed, columns: Column[], changes: Sql[], condition: Sql): Sql {
  const pinned = target.table.columns
    .filter((column) => column.autoUpdated && !columns.some(({ name }) => name === column.name))
    .map((column) => sql`${column.sql} = ${column.sql}`);
  return sql`UPDATE ${values.from(target)} SET ${join([...changes, ...pinned])} WHERE ${condition}`;
}

function assigning(target: Keyed, columns: Column[], bytes: Sql[], condition: Sql): Sql {
  const changes = columns.map((column, i) => {
    const [before, after] = storing(column);
    return sql`${column.sql} = ${raw(before)}${bytes[i]}${raw(after)}`;
  });
  return updateOf(target, columns, changes, condition);
}

const sum = (numbers: number[]): number => numbers.reduce((total, number) => total + number, 0);

function valueBytes({ values }: RowWrite): number {
  let bytes = 0;
  for (const value of values) bytes += value?.length ?? 0;
  return bytes;
}

export function createWrites(server: MariadbServer): Writes {
  const statementBytes = Math.min(server.valueLimit.bytes, MAX_STATEMENT_BYTES);

  /** Names each row's key, and binds each value. */
  function byKeys(session: Session, target: Keyed, columns: Column[], rows: RowWrite[]): Promise<number>[] {
    const numeric = ascendingNumbers(target.key, rows) !== undefined;
    const write = (some: Column[], run: RowWrite[]): Promise<number> => {
      const { place, condition } = locate(target.key, run, numeric);
      const parts = ['', ...Array<string>(run.length - 1).fill(','), ''];
      const listOf = (i: number): Sql =>
        new Sql(
          parts,
          run.map((row) => row.values[i]),
        );
      return session.run(
        assigning(
          target,
          some,
          some.map((_, i) => sql`ELT(${place}, ${listOf(i)})`),
          condition,
        ),
      );
    };
    const perRow = (columns.length + 1) * (target.key.length + 1);
    const most = Math.min(numeric ? ROWS_BY_NUMBER : ROWS_BY_COMPARISON, Math.floor(MAX_PARAMETERS / perRow));
    return [...runsOf(rows, most, statementBytes, sizeOf)].map(async (run) => {
      if (columns.length === 1 || sizeOf(run[0]) <= server.valueLimit.bytes) return write(columns, run);
      // Cells that fit a packet singly, but not together, take a statement each.
      const singly = columns.map((column, i) => write([column], [{ ...run[0], values: [run[0].values[i]] }]));
      return Math.min(...(await allOf(singly)));
    });
  }

  function inPage(
    session: Session,
    target: Keyed,
    columns: Column[],
    rows: RowWrite[],
    complete: boolean,
  ): Promise<number>[] {
    if (valueBytes(rows[0]) > statementBytes) return byKeys(session, target, columns, rows);
    const found = locateInPage(target.key, rows, {
      complete,
      mostBytes: statementBytes,
      allocate: session.allocate,
    });
    const statement = found && assigning(target, columns, found.values, found.condition);
    if (
      statement &&
      sum(statement.values.map((value) => (value?.length ?? 0) + 16)) <= server.valueLimit.bytes
    )
      return [session.run(statement)];
    if (rows.length === 1) return byKeys(session, target, columns, rows);
    const halves = [rows.slice(0, rows.length >> 1), rows.slice(rows.length >> 1)];
    return halves.flatMap((half) => inPage(session, target, columns, half, complete));
  }

  const writes: Writes = {
    unlessThere: (column) => sql`ON DUPLICATE KEY UPDATE ${column} = ${column}`,
    async update(session, target, columns, rows) {
      // With a CAST around the page's parameter, the server might copy it for every row.
      const place = server.quirks.bindsBytes ? placeInPage(session, target, rows) : undefined;
      if (!place) return sum(await allOf(byKeys(session, target, columns, rows)));
      // Without locks on the gaps, a row could have come between them since the read.
      const complete =
        place.complete && (session as MariadbSession).locksGaps && !target.table.nonTransactional;
      const runs = [...runsOf(rows, Infinity, statementBytes, valueBytes)];
      // To await it would keep the rows in memory meanwhile.
      return allOf(runs.flatMap((run) => inPage(session, target, columns, run, complete))).then(sum);
    },

    async insert(session, table, columns, rows) {
      const slots = columns.map(storing);
      const most = Math.min(ROWS_BY_NUMBER, Math.floor(MAX_PARAMETERS / columns.length));
      const tuple = `(${slots.map(([before, after]) => `${before}?${after}`).join(',')})`;
      const inserts = [...runsOf(rows, most, statementBytes, sizeOf)].map((run) => {
        const tuples = new Sql(
          Array<string>(run.length).fill(tuple).join(',').split('?'),
          run.flatMap((row) => row.values),
        );
        return session.run(sql`INSERT INTO ${table.sql} (${columnList(columns)}) VALUES ${tuples}`);
      });
      return sum(await allOf(inserts));
    },
  };
  if (!server.hasBinaryLog) return writes;
  return {
    ...writes,
    update: (session, ...rest) => withBinaryLiterals(session, () => writes.update(session, ...rest)),
    insert: (session, ...rest) => withBinaryLiterals(session, () => writes.insert(session, ...rest)),
  };
}
