import type { Allocate } from '../../../codec/memory.js';
import type { Writes } from '../../dialect/dialect.js';
import { ascendingNumbers, columnList, type Column, type Keyed, type RowWrite } from '../../schema.js';
import { and, join, raw, sql, type Sql } from '../../sql.js';
import { pack, unnestKeys } from './arrays.js';

/** Select-list items that yield the rows' values in turn. */
function unnestValues(columns: Column[], rows: RowWrite[], allocate: Allocate): Sql[] {
  return columns.map((column, i) => {
    const packed = pack(
      column,
      rows.map((row) => row.values[i]),
      allocate,
    );
    return packed.value(sql`unnest(${packed.starts})`, sql`unnest(${packed.lengths})`);
  });
}

/** Looks each key up in the index. */
function updateByJoin({ table, key }: Keyed, columns: Column[], rows: RowWrite[], allocate: Allocate): Sql {
  const [keyNames, valueNames] = [key.map((_, i) => raw(`k${i}`)), columns.map((_, i) => raw(`v${i}`))];
  const list = join([
    unnestKeys(
      key,
      rows.map((row) => row.key),
    ),
    ...unnestValues(columns, rows, allocate),
  ]);
  return sql`UPDATE ${table.sql} AS t SET ${join(columns.map((column, i) => sql`${column.sql} = r.${valueNames[i]}`))}
    FROM (SELECT ${list}) AS r (${join([...keyNames, ...valueNames])})
    WHERE ${and(...key.map((column, i) => sql`t.${column.sql} = r.${keyNames[i]}`))}`;
}

/** Walks the index once, and each row finds its values by subtraction. */
function updateByRange(
  { table, key }: Keyed,
  columns: Column[],
  rows: RowWrite[],
  ids: number[],
  allocate: Allocate,
): Sql {
  const [first, last] = [ids[0], ids[ids.length - 1]];
  const packed = columns.map((column, i) => {
    const values = new Array<Buffer | null | undefined>(last - first + 1);
    rows.forEach((row, at) => (values[ids[at] - first] = row.values[i]));
    return pack(column, values, allocate);
  });
  const own = (array: Sql): Sql => sql`(${array})[${key[0].sql} - ${first} + 1]`;
  const changes = packed.map(
    (each, i) => sql`${columns[i].sql} = ${each.value(own(each.starts), own(each.lengths))}`,
  );
  const hasGaps = last - first >= ids.length;
  return sql`UPDATE ${table.sql} SET ${join(changes)}
    WHERE ${and(sql`${key[0].sql} BETWEEN ${first} AND ${last}`, hasGaps ? sql`${own(packed[0].starts)} > 0` : null)}`;
}

/** To await it would keep the rows in memory meanwhile. */
const countOf = ({ count }: { count: number }): number => count;

export const writes: Writes = {
  unlessThere: () => sql`ON CONFLICT DO NOTHING`,
  async update(session, target, columns, rows) {
    const ids = ascendingNumbers(target.key, rows);
    const statement =
      ids && ids[ids.length - 1] - ids[0] < 2 * ids.length
        ? updateByRange(target, columns, rows, ids, session.allocate)
        : updateByJoin(target, columns, rows, session.allocate);
    return session.transfer(statement).then(countOf);
  },

  async insert(session, table, columns, rows) {
    const statement = sql`INSERT INTO ${table.sql} (${columnList(columns)}) OVERRIDING SYSTEM VALUE
      SELECT ${join(unnestValues(columns, rows, session.allocate))}`;
    return (await session.transfer(statement)).count;
  },
};
