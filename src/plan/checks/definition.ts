import type { Work } from '../../db/database.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import { type Column, namesOf, type Table } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
/** Notices an ALTER that was made after a command had planned its work. */

export interface Watched {
  table: Table;
  /** The key, and the columns that are read or written. */
  columns: Column[];
  /** A new column that sets itself on each UPDATE would lose its values. */
  isWritten: boolean;
}

function tableChanged({ name }: Table, how: string): ColcodecError {
  return new ColcodecError(
    'TABLE_CHANGED',
    `${name} was altered or made again while this was running: ${how}. The batch that met this was given up. Run the command again, and it will look at the table as it is now.`,
  );
}

/** Returns the check. It belongs at a batch's end, when the transaction's locks hold off any further ALTER. */
export function definitionGuard({ catalog }: Dialect, { table, columns, isWritten }: Watched): Work<void> {
  const known = new Map(table.columns.map(({ name, signature }) => [name, signature]));
  const autoUpdated = (some?: Table): string[] =>
    namesOf(some?.columns.filter((each) => each.autoUpdated) ?? []);
  const planned = columns.filter(({ name }) => known.get(name) !== undefined);
  return async (session) => {
    const now = await catalog.signatures(session, table);
    const changed = planned.find(({ name }) => now.get(name) !== known.get(name));
    if (changed) throw tableChanged(table, `${changed.name} is not the column that it was`);
    if (!isWritten || [...now].every(([name, signature]) => known.get(name) === signature)) return;

    const current = await catalog.describe(session, table.name, table.schema);
    const added = autoUpdated(current).find((name) => !autoUpdated(table).includes(name));
    if (added) throw tableChanged(table, `${added} now sets itself on each UPDATE`);
    for (const [name, signature] of now) known.set(name, signature);
  };
}
