/** How a copy reads PostgreSQL's rows without a key, and writes them past foreign keys. */
import { mayBeLong, type Budget, type Cell } from '../../cells.js';
import type { CopyRows, KeyList, Scan } from '../../dialect/copying.js';
import { CappedList } from '../../reading/capped.js';
import type { Column, Keyed } from '../../schema.js';
import type { Session } from '../../session.js';
import { and, join, raw, sql, type Sql } from '../../sql.js';
import { values } from '../core/values.js';
import { suspend } from './suspend.js';

/**
 * FETCH counts rows and not bytes. So each row is followed by an empty one for each share of the page's bytes that
 * it takes, and no page is larger than its budget and one row.
 */
async function* scan(
  session: Session,
  { table, columns, filter }: Scan,
  budget: Budget,
): AsyncGenerator<Cell[][]> {
  const list = new CappedList(values, columns);
  const names = list.items.map((_, i) => raw(`c${i}`));
  const lengths = columns.filter(mayBeLong).map((column) => sql`coalesce(${values.length(column)}, 0)`);
  const shares = sql`(${join([raw('0::bigint'), ...lengths], ' + ')}) / ${Math.ceil(budget.bytes / budget.rows)}`;
  // Batches are planned to walk an index. A view's joins must be free to do better.
  await session.run(
    raw("SELECT set_config('enable_seqscan', 'on', true), set_config('enable_bitmapscan', 'on', true)"),
  );
  await session.run(
    sql`DECLARE colcodec_scan NO SCROLL CURSOR FOR
      SELECT ${join(names.map((name) => sql`CASE WHEN part = 0 THEN ${name} END`))}, part
      FROM (SELECT ${join(list.items)}, generate_series(0, ${shares}) FROM ${table.sql} WHERE ${and(filter)}) AS r (${join(names)}, part)`,
  );
  for (let more = true; more;) {
    const rows = await session.rows(sql`FETCH ${budget.rows} FROM colcodec_scan`);
    more = rows.length === budget.rows;
    yield rows.filter((fields) => Number(fields.at(-1)) === 0).map((fields) => list.cellsOf(fields));
  }
  await session.run(raw('CLOSE colcodec_scan'));
}

async function listKeys(
  session: Session,
  keyed: Keyed,
  condition: Sql,
  limit: number,
  also: Column[] = [],
): Promise<KeyList> {
  const rest = join(
    also.map((column) => sql`, ':', ${column.sql}`),
    '',
  );
  const id = keyed.key[0].sql;
  const [row] = await session.records(
    sql`SELECT string_agg(k::text || rest, ',') AS text, count(*) AS count, max(k) AS last
      FROM (SELECT ${id}, concat(''${rest}) FROM ${values.from(keyed)} WHERE ${condition} ORDER BY 1 LIMIT ${limit}) AS r (k, rest)`,
  );
  return { text: row.text ?? '', count: Number(row.count), last: row.last };
}

export const copyRows: CopyRows = {
  scan,
  scanHoldsSession: false,
  listKeys,
  // Every account sees every foreign key, so the caller has ruled a cascade out.
  deleteAlone: (session, table, condition) => session.run(sql`DELETE FROM ${table.sql} WHERE ${condition}`),
  shareLock: raw(''),
  suspend,
};
