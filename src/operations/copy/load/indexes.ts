/** Gives a table that colcodec made the source's indexes. After the load that is faster than during it. */
import { DatabaseError, isAboutRow } from '../../../db/failure.js';
import { namesOf, type Column, type Index } from '../../../db/schema.js';
import type { TableRun } from '../table-run.js';

/** False if the server has no such index. It does nothing where an earlier or an overlapping run has made it. */
function addIndex(
  { context, plan }: TableRun,
  name: string,
  columns: Column[],
  unique: boolean,
): Promise<boolean> {
  const { copying } = plan.target.dialect;
  const names = JSON.stringify(namesOf(columns));
  return context.altering(plan.to.table, async (session, table) => {
    if (table.indexes.some((index) => JSON.stringify(index.columns) === names && (index.unique || !unique)))
      return true;
    const statement = copying.indexStatement(table, plan.job.fold(name), columns, unique);
    if (!statement) return false;
    await copying.holdOffMaintenance(session, table);
    await session.run(statement);
    return true;
  });
}

/** Returns how the target's index falls short of the source's, if it does. */
async function copyIndex(run: TableRun, index: Index, columns: Column[]): Promise<string | undefined> {
  const attempt = (unique: boolean): Promise<string | undefined> =>
    addIndex(run, index.name, columns, unique).then(
      (made) => (made ? undefined : 'the server has no such index on these types'),
      (error: unknown) => {
        if (!(error instanceof DatabaseError)) throw error;
        if (error.failure === 'fatal') return error.message.replace(/\.$/, '');
        if (isAboutRow(error)) return 'some rows do not fit it';
        throw error;
      },
    );
  const flaw = await attempt(index.unique);
  if (flaw === undefined) return undefined;
  return index.unique && !(await attempt(false)) ? `is not unique: ${flaw}` : `was not made: ${flaw}`;
}

export async function copyIndexes(run: TableRun): Promise<void> {
  const { from, to, mappings } = run.plan;
  for (const index of from.table.indexes.toSorted((a, b) => Number(b.unique) - Number(a.unique))) {
    if (index.name === from.index) continue;
    const columns = index.columns.flatMap(
      (name) => mappings.find(({ origin, recipe }) => origin.name === name && !recipe)?.to ?? [],
    );
    let flaw: string | undefined;
    if (!index.ordered) flaw = 'was not made: it is not a plain, visible index of whole columns';
    else if (columns.length < index.columns.length)
      flaw = 'was not made: a column of it is converted or left out';
    else flaw = await copyIndex(run, index, columns);
    if (flaw)
      run.context.control.warn('NOT_CARRIED', `In ${to.table.name}, the index ${index.name} ${flaw}.`);
  }
}
