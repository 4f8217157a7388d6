/** The target's side of a copy, where the table exists: what it is, and whether it may be written. */
import type { TargetFacts } from '../../db/copying.js';
import type { Table } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import { checkWritable, requireTable } from '../checks/table.js';
import type { Ends } from './source.js';
import type { TableJob } from './table-jobs.js';

export const NO_FACTS: TargetFacts = { triggers: [], uniques: [], sequenced: [], positions: {} };

export function describeTarget(
  { target }: Ends,
  job: TableJob,
): Promise<{ table: Table; facts: TargetFacts } | undefined> {
  const { catalog, copying } = target.dialect;
  return target.read(async (session) => {
    const table = await catalog.describe(session, job.to, job.toSchema);
    if (!table) return undefined;
    if (table.unreadable) await requireTable(target.dialect, session, table.name, table.schema);
    checkWritable(table);
    return { table, facts: await copying.targetFacts(session, table) };
  });
}

/** Whether the source is a standby or a replica of the target, or another node of its cluster. */
export async function sourceFollowsTarget({ source, target }: Ends): Promise<boolean> {
  if (source.dialect.server.product !== target.dialect.server.product) return false;
  const { follows } = await source.read(source.dialect.copying.replication);
  if (follows.length === 0) return false;
  const { leads } = await target.read(target.dialect.copying.replication);
  return follows.some((name) => leads.includes(name));
}

export function checkNotItself({ source, target }: Ends, isReplica: boolean, from: Table, to: Table): void {
  const sameServer = source.dialect.server.identity === target.dialect.server.identity;
  if (from.schema !== to.schema || from.name !== to.name || !(sameServer || isReplica)) return;
  const why = sameServer ? '' : ', since the source is a replica of the target';
  throw new ColcodecError(
    'USAGE',
    `${from.name} would be copied onto itself${why}. Name another table with to, or use encode or decode.`,
  );
}
