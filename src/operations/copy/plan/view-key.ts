/** A view's key, which only the job file can name, and which no index vouches for. */
import type { Database } from '../../../db/database.js';
import { columnList, type Column, type Keyed, type Table } from '../../../db/schema.js';
import { and, join, sql, type Sql } from '../../../db/sql.js';
import { ColcodecError } from '../../../errors.js';
import { requireColumn } from '../../../plan/checks/columns.js';

async function flawOf(
  source: Database,
  view: Table,
  key: Column[],
  filter?: Sql,
): Promise<string | undefined> {
  const inexact = key.find(({ keyable }) => !keyable);
  if (inexact) return `${inexact.name} is ${inexact.type}, whose values cannot be found again exactly`;
  const hasNull = join(
    key.map((column) => sql`COUNT(${column.sql}) = 0`),
    ' OR ',
  );
  const [flaw] = await source.read((session) =>
    session.texts(
      sql`SELECT CASE WHEN ${hasNull} THEN 'NULL' ELSE 'the same value twice' END FROM ${view.sql} WHERE ${and(filter)}
        GROUP BY ${columnList(key)} HAVING COUNT(*) > 1 OR ${hasNull} LIMIT 1`,
    ),
  );
  return flaw && `it holds ${flaw}`;
}

/** Reads the whole view, since rows with one key would pass for one row. The result has the key's columns as NOT NULL. */
export async function viewKey(source: Database, view: Table, names: string[], filter?: Sql): Promise<Keyed> {
  const given = [...new Set(names.map((name) => requireColumn(source.dialect, view, name)))];
  const flaw = await flawOf(source, view, given, filter);
  if (flaw)
    throw new ColcodecError(
      'NO_KEY',
      `${view.name} cannot have the key (${names.join(', ')}): ${flaw}. Name columns that tell all its rows apart, or use mode: replace without a key.`,
    );
  const columns = view.columns.map((column) =>
    given.includes(column) ? { ...column, nullable: false } : column,
  );
  const key = given.map((column) => columns[view.columns.indexOf(column)]);
  // A materialized view may have one. The target gets it as its primary key.
  const index = view.indexes.find(
    (each) => each.unique && each.ordered && each.columns.join() === key.map(({ name }) => name).join(),
  );
  return { table: { ...view, columns }, key, index: index?.name };
}
