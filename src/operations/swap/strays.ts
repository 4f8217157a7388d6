/** Finds a swap's columns on tables other than its own: a detached partition, a copy, or the table under a new name. */
import { sameTable, type Table, type TableName } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import type { Swap } from './steps.js';

export async function describeAll(session: Session, { context }: Swap, names: TableName[]): Promise<Table[]> {
  const tables = new Map<string, Table>();
  for (const { schema, name } of names) {
    const table = await context.db.dialect.catalog.describe(session, name, schema);
    // A view may have taken the name.
    if (table && (!table.unreadable || table.indexes.length > 0)) tables.set(table.sql.parts[0], table);
  }
  return [...tables.values()];
}

/** A sentence for each table, other than `known`, that has the shadow. They are not colcodec's to change. */
export async function strayShadows(
  session: Session,
  { context }: Swap,
  job: SwapJob,
  known: TableName[] = [],
): Promise<string[]> {
  const { shadow } = namesOfSwap(job);
  const tables = await context.db.dialect.swapping.tablesWith(session, job.table.schema, shadow);
  return tables
    .filter((table) => !known.some((other) => sameTable(table, other)))
    .map(
      ({ name }) =>
        `${name} has the column ${shadow} too, as a copy or a detached partition would. Its values are not converted. Drop that column and any index on it.`,
    );
}
