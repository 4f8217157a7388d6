import type { Writes } from '../dialect.js';
import { join, raw, sql } from '../sql.js';
import { unnestKeys, unnestValues } from './arrays.js';

export const writes: Writes = {
  update(session, { table, key }, columns, rows) {
    const [keyNames, valueNames] = [key.map((_, i) => raw(`k${i}`)), columns.map((_, i) => raw(`v${i}`))];
    const list = join([
      unnestKeys(
        key,
        rows.map((row) => row.key),
      ),
      ...unnestValues(
        columns,
        rows.map((row) => row.values),
        session.allocate,
      ),
    ]);
    return session.run(
      sql`UPDATE ${table.sql} AS t SET ${join(columns.map((column, i) => sql`${column.sql} = r.${valueNames[i]}`))}
        FROM (SELECT ${list}) AS r (${join([...keyNames, ...valueNames])})
        WHERE ${join(
          key.map((column, i) => sql`t.${column.sql} = r.${keyNames[i]}`),
          ' AND ',
        )}`,
    );
  },

  insert: (session, table, columns, rows) =>
    session.run(
      sql`INSERT INTO ${table.sql} (${join(columns.map((column) => column.sql))}) OVERRIDING SYSTEM VALUE
        SELECT ${join(
          unnestValues(
            columns,
            rows.map((row) => row.values),
            session.allocate,
          ),
        )}`,
    ),
};
