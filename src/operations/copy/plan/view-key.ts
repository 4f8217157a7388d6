/** A view's key, which only the job file can name, and which no index vouches for. */
import type { Database } from '../../../db/database.js';
import type { Dialect } from '../../../db/dialect/dialect.js';
import type { KeySource } from '../../../db/reading/key-reader.js';
import { type Column, columnList, type Keyed, namesOf, type Table } from '../../../db/schema.js';
import { and, join, sql } from '../../../db/sql.js';
import type { Control } from '../../../engine/control.js';
import { ColcodecError } from '../../../errors.js';
import { requireColumn } from '../../../plan/checks/columns.js';

const refusal = (view: Table, key: Column[], flaw: string): ColcodecError =>
  new ColcodecError(
    'NO_KEY',
    `${view.name} cannot have the key (${namesOf(key).join(', ')}): ${flaw}. Name columns that tell all its rows apart, or use mode: replace without a key.`,
  );

/** Reads the whole view, since rows with one key would pass for one row. It does nothing for any other source. */
export async function checkViewKey(
  control: Control,
  { source, from, origin }: { source: Database; from: KeySource; origin: { isView: boolean } },
): Promise<void> {
  const { table, key, filter } = from;
  if (!origin.isView || key.length === 0) return;
  const hasNull = join(
    key.map((column) => sql`COUNT(${column.sql}) = 0`),
    ' OR ',
  );
  const [flaw] = await control.read(source, (session) =>
    session.texts(
      sql`SELECT CASE WHEN ${hasNull} THEN 'NULL' ELSE 'the same value twice' END FROM ${table.sql} WHERE ${and(filter)}
        GROUP BY ${columnList(key)} HAVING COUNT(*) > 1 OR ${hasNull} LIMIT 1`,
    ),
  );
  if (flaw) throw refusal(table, key, `it holds ${flaw}`);
}

/** The result has the key's columns as NOT NULL, which `checkViewKey` must bear out. */
export function viewKey(dialect: Dialect, view: Table, names: string[]): Keyed {
  const given = [...new Set(names.map((name) => requireColumn(dialect, view, name)))];
  const inexact = given.find(({ keyable }) => !keyable);
  if (inexact)
    throw refusal(
      view,
      given,
      `${inexact.name} is ${inexact.type}, whose values cannot be found again exactly`,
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
