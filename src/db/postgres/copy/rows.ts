/** How a copy reads PostgreSQL's rows without a key, and writes them past foreign keys. */
import { mayBeLong, type Budget, type Cell } from '../../cells.js';
import type { CopyRows, ForeignKey, KeyList, Scan, Suspension } from '../../dialect/copying.js';
import { cappedCells, cappedColumns, cappedList } from '../../reading/capped.js';
import type { Keyed, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { and, join, raw, sql, type Sql } from '../../sql.js';
import { family } from '../catalog/catalog.js';
import { holdOffMaintenance } from '../core/locks.js';
import { quote } from '../core/server.js';
import { values } from '../core/values.js';

/**
 * FETCH counts rows and not bytes. So each row is followed by an empty one for each share of the page's bytes that
 * it takes, and no page is larger than its budget and one row.
 */
async function* scan(
  session: Session,
  { table, columns, filter }: Scan,
  budget: Budget,
): AsyncGenerator<Cell[][]> {
  const list = cappedList(values, columns);
  const capped = cappedColumns(columns);
  const names = list.map((_, i) => raw(`c${i}`));
  const lengths = columns.filter(mayBeLong).map((column) => sql`coalesce(${values.length(column)}, 0)`);
  const shares = sql`(${join([raw('0::bigint'), ...lengths], ' + ')}) / ${Math.ceil(budget.bytes / budget.rows)}`;
  // Batches are planned to walk an index. A view's joins must be free to do better.
  await session.run(
    raw("SELECT set_config('enable_seqscan', 'on', true), set_config('enable_bitmapscan', 'on', true)"),
  );
  await session.run(
    sql`DECLARE colcodec_scan NO SCROLL CURSOR FOR
      SELECT ${join(names.map((name) => sql`CASE WHEN part = 0 THEN ${name} END`))}, part
      FROM (SELECT ${join(list)}, generate_series(0, ${shares}) FROM ${table.sql} WHERE ${and(filter)}) AS r (${join(names)}, part)`,
  );
  for (let more = true; more;) {
    const rows = await session.rows(sql`FETCH ${budget.rows} FROM colcodec_scan`);
    more = rows.length === budget.rows;
    yield rows.filter((fields) => Number(fields.at(-1)) === 0).map((fields) => cappedCells(capped, fields));
  }
  await session.run(raw('CLOSE colcodec_scan'));
}

async function listKeys(session: Session, keyed: Keyed, condition: Sql, limit: number): Promise<KeyList> {
  const id = keyed.key[0].sql;
  const [row] = await session.records(
    sql`SELECT string_agg(k::text, ',') AS text, count(*) AS count, max(k) AS last
      FROM (SELECT ${id} FROM ${values.from(keyed)} WHERE ${condition} ORDER BY 1 LIMIT ${limit}) AS r (k)`,
  );
  return { text: row.text ?? '', count: Number(row.count), last: row.last };
}

/** As a replica, a session skips foreign keys. It also skips triggers, rules and deferrable unique checks. */
async function mayActAsReplica(session: Session, tables: Table[]): Promise<boolean> {
  const relations = join(tables.map(family), ' UNION ');
  const [row] = await session.records(
    sql`SELECT current_setting('is_superuser') = 'on' AND NOT EXISTS (SELECT FROM pg_rewrite WHERE ev_class IN (${relations}))
      AND NOT EXISTS (SELECT FROM pg_trigger t LEFT JOIN pg_constraint k ON k.oid = tgconstraint
        WHERE tgrelid IN (${relations}) AND tgenabled <> 'D' AND contype IS DISTINCT FROM 'f') AS may`,
  );
  return row.may === 't';
}

async function actAsReplica(session: Session, tables: Table[]): Promise<Suspension> {
  const setRole = (role: string): Promise<number> =>
    session.run(sql`SELECT set_config('session_replication_role', ${role}, true)`);
  const [before] = await session.texts(raw('SHOW session_replication_role'));
  // Nothing else now keeps another session from deleting a row that a new one refers to.
  const relations = join(tables.map(family), ' UNION ');
  const ends = await session.texts(
    sql`SELECT DISTINCT unnest(ARRAY[conrelid, confrelid])::regclass FROM pg_constraint
      WHERE contype = 'f' AND (conrelid IN (${relations}) OR confrelid IN (${relations}))`,
  );
  for (const name of ends) await holdOffMaintenance(session, { name, sql: raw(name) });
  await session.run(sql`LOCK TABLE ${raw(ends.join(', '))} IN SHARE ROW EXCLUSIVE MODE`);
  await setRole('replica');
  return { isInert: () => true, refused: [], resume: async () => void (await setRole(before)) };
}

/** A key that is not deferrable is made so, if the account owns it, and is as before when the transaction commits. */
async function defer(session: Session, keys: ForeignKey[]): Promise<Suspension> {
  const altered: Sql[] = [];
  const refused: ForeignKey[] = [];
  const deferred = new Set<ForeignKey>();
  for (const key of keys) {
    const [row] = await session.records(
      sql`SELECT condeferrable, confdeltype, pg_has_role(relowner, 'USAGE') AS owned FROM pg_constraint
        JOIN pg_class c ON c.oid = conrelid WHERE conrelid = ${key.child.sql.parts[0]}::regclass AND conname = ${key.name}`,
    );
    if (row.condeferrable === 'f' && row.owned === 'f') {
      refused.push(key);
      continue;
    }
    if (row.condeferrable === 'f') {
      await holdOffMaintenance(session, { name: key.child.table.name, sql: key.child.sql });
      altered.push(sql`ALTER TABLE ${key.child.sql} ALTER CONSTRAINT ${quote(key.name)}`);
    }
    // Of the actions on a delete, only NO ACTION waits.
    if (row.confdeltype === 'a') deferred.add(key);
  }
  for (const alter of altered) await session.run(sql`${alter} DEFERRABLE`);
  const names = await session.texts(
    sql`SELECT DISTINCT format('%s.%I', connamespace::regnamespace, conname) FROM pg_constraint
      WHERE condeferrable AND (conrelid, conname::text) IN (${join(keys.map(({ child, name }) => sql`(${child.sql.parts[0]}::regclass::oid, ${name})`))})`,
  );
  if (names.length > 0) await session.run(raw(`SET CONSTRAINTS ${names.join(', ')} DEFERRED`));
  return {
    isInert: (key) => deferred.has(key),
    refused,
    async resume() {
      await session.run(raw('SET CONSTRAINTS ALL IMMEDIATE'));
      for (const alter of altered) await session.run(sql`${alter} NOT DEFERRABLE`);
    },
  };
}

export const copyRows: CopyRows = {
  scan,
  scanHoldsSession: false,
  listKeys,
  // Every account sees every foreign key, so the caller has ruled a cascade out.
  deleteAlone: (session, table, condition) => session.run(sql`DELETE FROM ${table.sql} WHERE ${condition}`),
  shareLock: raw(''),
  suspend: async (session, keys, tables) =>
    (await mayActAsReplica(session, tables)) ? actAsReplica(session, tables) : defer(session, keys),
};
