import type { Writes } from '../dialect.js';
import type { Column, RowWrite } from '../schema.js';
import { and, join, raw, sql, type Sql } from '../sql.js';
import { arrayOf, keyArrays, typed } from './arrays.js';
import { values } from './values.js';

function valueArrays(columns: Column[], rows: RowWrite[]): { arrays: Sql[]; names: Sql[]; results: Sql[] } {
  const names = columns.map((_, i) => raw(`v${i}`));
  return {
    arrays: columns.map((column, i) =>
      arrayOf(
        column.family === 'binary' ? 'bytea' : 'text',
        rows.map((row) => row.values[i]),
      ),
    ),
    names,
    results: columns.map((column, i) => typed(column, sql`colcodec_rows.${names[i]}`)),
  };
}

export const writes: Writes = {
  update(session, { table, key }, columns, rows, within) {
    const keys = keyArrays(
      key,
      rows.map((row) => row.key),
    );
    const { arrays, names, results } = valueArrays(columns, rows);
    const own = key.map((column) => ({ ...column, sql: sql`colcodec_table.${column.sql}` }));
    // The range lets the server read the index once, and not descend it for each row.
    const range = and(
      within?.after && values.compare(own, '>', within.after),
      within?.upto && values.compare(own, '<=', within.upto),
    );
    return session.run(
      sql`UPDATE ${table.sql} AS colcodec_table SET ${join(columns.map((column, i) => sql`${column.sql} = ${results[i]}`))}
        FROM unnest(${join([...keys.arrays, ...arrays])}) AS colcodec_rows (${join([...keys.names, ...names])})
        WHERE (${join(own.map((column) => column.sql))}) = (${keys.row}) AND ${range}`,
    );
  },

  insert(session, table, columns, rows) {
    const { arrays, names, results } = valueArrays(columns, rows);
    return session.run(
      sql`INSERT INTO ${table.sql} (${join(columns.map((column) => column.sql))}) OVERRIDING SYSTEM VALUE
        SELECT ${join(results)} FROM unnest(${join(arrays)}) AS colcodec_rows (${join(names)})`,
    );
  },
};
