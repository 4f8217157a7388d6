/** The target's side of a copy, where the table exists: what it is, and whether it may be written. */
import type { Database } from '../../../db/database.js';
import type { Doubt, TargetFacts } from '../../../db/dialect/copying.js';
import type { Table } from '../../../db/schema.js';
import { ColcodecError } from '../../../errors.js';
import { latestCopyJob } from '../../../ledger/copy-jobs.js';
import { isUnreadable, Ledger } from '../../../ledger/ledger.js';
import { checkWritable, requireTable } from '../../../plan/checks/table.js';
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

export interface Kinship {
  /** The source is a standby or a replica of the target, or another node of its cluster. */
  isReplica: boolean;
  /** Set if it may be. */
  doubt?: Doubt;
}

/** With the job's name. */
type NamedEnds = Ends & { name: string };

export async function sourceFollowsTarget({ source, target }: Ends): Promise<Kinship> {
  if (source.dialect.server.product !== target.dialect.server.product) return { isReplica: false };
  const { follows, doubt } = await source.read(source.dialect.copying.replication);
  if (follows.length === 0 && !doubt?.follows.length) return { isReplica: false };
  const { leads } = await target.read(target.dialect.copying.replication);
  const isLed = (name: string): boolean => leads.includes(name);
  return {
    isReplica: follows.some(isLed),
    doubt: doubt?.follows.some(isLed) ? doubt : undefined,
  };
}

/** Whether only the target has a record of this job's earlier runs. A replica of the target would have it too. */
async function hasRunOnTargetAlone({ source, target, name }: NamedEnds, table: Table): Promise<boolean> {
  const hasRecord = async (db: Database): Promise<boolean> => {
    const ledger = await Ledger.find(db, table.schema);
    const job = { name, from: table.name };
    return (
      ledger.exists && (await db.read((session) => latestCopyJob(session, ledger, table, job))) !== undefined
    );
  };
  try {
    return (await hasRecord(target)) && !(await hasRecord(source));
  } catch (error) {
    if (isUnreadable(error)) return false;
    throw error;
  }
}

/** A target that the job has `made` was not there when its source already was. */
export async function checkNotItself(
  scope: NamedEnds & Kinship,
  from: Table,
  to: Table,
  made: boolean,
): Promise<void> {
  const { source, target, isReplica, doubt } = scope;
  if (from.schema !== to.schema || from.name !== to.name) return;
  const sameServer = source.dialect.server.identity === target.dialect.server.identity;
  if (sameServer || isReplica) {
    const why = sameServer ? '' : ', since the source is a replica of the target';
    throw new ColcodecError(
      'USAGE',
      `${from.name} would be copied onto itself${why}. Name another table with to, or use encode or decode.`,
    );
  }
  if (!doubt || made) return;
  if (doubt.needsGrant || !(await hasRunOnTargetAlone(scope, to)))
    throw new ColcodecError(
      'UNSUPPORTED',
      `${from.name} would be copied onto itself if the source were a replica of the target. To let colcodec see that, ${doubt.advice}.`,
    );
}
