/** How a copy reads the rows of MariaDB and MySQL without a key, and writes them past foreign keys. */
import { createHash } from 'node:crypto';
import { lengthOf, type Budget, type Cell } from '../../cells.js';
import type { CopyRows, KeyList, Scan, Suspension } from '../../dialect/copying.js';
import { CappedList } from '../../reading/capped.js';
import type { Column, Keyed, Table } from '../../schema.js';
import type { Session } from '../../session.js';
import { and, join, raw, sql, type Sql } from '../../sql.js';
import { hasGlobalPrivilege } from '../catalog/grants.js';
import { quote } from '../core/server.js';
import { withSettings } from '../core/settings.js';
import { values } from '../core/values.js';
import { streamRows } from './stream.js';

/** Room for 40,000 keys of 20 digits. */
const LIST_BYTES = 2 ** 20;

/** The server has no cursors outside stored programs, so this is one statement whose rows are taken as they come. */
async function* scan(
  session: Session,
  { table, columns, filter }: Scan,
  budget: Budget,
): AsyncGenerator<Cell[][]> {
  const list = new CappedList(values, columns);
  // Such an engine keeps writers out for as long as it reads, so the server gathers the rows before it sends them.
  const buffered = raw(table.nonTransactional ? 'SQL_BUFFER_RESULT' : '');
  const statement = sql`SELECT ${buffered} ${join(list.items)} FROM ${table.sql} WHERE ${and(filter)}`;
  let page: Cell[][] = [];
  let bytes = 0;
  for await (const rows of streamRows(session, statement)) {
    for (const fields of rows) {
      const cells = list.cellsOf(fields);
      page.push(cells);
      for (const cell of cells) bytes += lengthOf(cell);
      if (page.length < budget.rows && bytes < budget.bytes) continue;
      yield page;
      [page, bytes] = [[], 0];
    }
  }
  yield page;
}

async function listKeys(
  session: Session,
  keyed: Keyed,
  condition: Sql,
  limit: number,
  also: Column[] = [],
): Promise<KeyList> {
  const rest = join(
    also.map((column) => sql`, ':', IFNULL(${column.sql} + 0, '')`),
    '',
  );
  const id = keyed.key[0].sql;
  const [row] = await withSettings(session, { group_concat_max_len: String(LIST_BYTES) }, () =>
    session.records(
      sql`SELECT GROUP_CONCAT(${raw(also.length > 0 ? 'k, rest' : 'k')}) AS text, COUNT(*) AS count, CAST(MAX(k) AS CHAR) AS last
        FROM (SELECT ${id} + 0 AS k, CONCAT(''${rest}) AS rest FROM ${values.from(keyed)} WHERE ${condition} ORDER BY ${keyed.table.sql}.${id} LIMIT ${limit}) AS r`,
    ),
  );
  return { text: row.text ?? '', count: Number(row.count), last: row.last };
}

/** With its checks off, a session's deletes and updates do not cascade either. */
async function suspend(session: Session): Promise<Suspension> {
  await session.run(raw('SET foreign_key_checks = 0'));
  return {
    isInert: () => true,
    refused: [],
    resume: async () => void (await session.run(raw('SET foreign_key_checks = 1'))),
  };
}

class Trial extends Error {}

/**
 * The catalogue hides the foreign keys of tables on which the account has no privilege. So the delete is tried with the
 * checks on, for such a key to refuse it, and is then done with them off, so that none cascades.
 */
async function deleteAlone(session: Session, table: Table, condition: Sql): Promise<number> {
  const remove = (): Promise<number> => session.run(sql`DELETE FROM ${table.sql} WHERE ${condition}`);
  const checked = (await session.number(raw('SELECT @@session.foreign_key_checks'))) === 1;
  if (!checked || table.nonTransactional || (await hasGlobalPrivilege(session, 'DELETE'))) return remove();
  await session
    .savepoint(() => remove().then(() => Promise.reject(new Trial())))
    .catch((error: unknown) => {
      if (!(error instanceof Trial)) throw error;
    });
  const { resume } = await suspend(session);
  return remove().finally(resume);
}

async function replaceByTwin(
  session: Session,
  table: Table,
  fill: (twin: Table) => Promise<void>,
): Promise<void> {
  const stem = `colcodec_${createHash('sha256').update(table.name).digest('hex').slice(0, 16)}`;
  const [twin, old] = [quote(table.schema, `${stem}_new`), quote(table.schema, `${stem}_old`)];
  // A run that was killed may have left them.
  const dropBoth = (): Promise<number> => session.run(sql`DROP TABLE IF EXISTS ${twin}, ${old}`);
  await dropBoth();
  await session.run(sql`CREATE TABLE ${twin} LIKE ${table.sql}`);
  try {
    await fill({ ...table, sql: twin });
    await session.run(sql`RENAME TABLE ${table.sql} TO ${old}, ${twin} TO ${table.sql}`);
  } finally {
    await dropBoth();
  }
}

export const copyRows: CopyRows = {
  scan,
  scanHoldsSession: true,
  listKeys,
  deleteAlone,
  shareLock: values.shareRows,
  suspend,
  replaceByTwin,
};
