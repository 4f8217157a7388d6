/** The target's side of a copy, where the table exists: what it is, and whether it may be written. */
import type { Database } from '../../../db/database.js';
import type { ReplicaDoubt, TargetFacts } from '../../../db/dialect/copying.js';
import { type ForeignKey, type Keyed, namesOf, type Table } from '../../../db/schema.js';
import { ColcodecError, unsupported, usage } from '../../../errors.js';
import type { KnownLedgers } from '../../../history/look-up/ledgers.js';
import { chooseKey, flawsOfKeys } from '../../../plan/checks/key.js';
import { checkWritable, requireTable } from '../../../plan/checks/table.js';
import type { CopyJob } from '../kind.js';
import { latestCopyJob } from '../stored-jobs.js';
import type { SourceAndTarget } from './source.js';
import type { TableJob } from './table-jobs.js';

export const NO_FACTS: TargetFacts = { triggers: [], uniques: [], sequenced: [], positions: {} };

export interface DescribedTarget {
  table: Table;
  facts: TargetFacts;
}

export async function describeTarget(
  { target }: SourceAndTarget,
  job: TableJob,
  known?: DescribedTarget,
): Promise<DescribedTarget | undefined> {
  const { catalog, copying } = target.dialect;
  if (known && !known.table.unreadable && !known.table.unwritable) return known;
  return target.read(async (session) => {
    const table = await catalog.describe(session, job.to, job.toSchema);
    if (!table) return undefined;
    if (table.unreadable) await requireTable(target.dialect, session, table.name, table.schema);
    checkWritable(table);
    return { table, facts: (await copying.targetFacts(session, [table]))[0] };
  });
}

/** The target's index on the columns of the source's key. A refusal names the keys of both sides. */
export function chooseTargetKey(
  { dialect }: Database,
  from: Keyed,
  to: Table,
  names: string[],
  made: boolean,
): Keyed {
  try {
    return chooseKey(dialect, to, names);
  } catch (error) {
    if (!(error instanceof ColcodecError) || error.code !== 'NO_KEY') throw error;
    const primary = to.indexes.find((index) => index.primary)?.columns.join(', ');
    const has = primary ? `Its primary key is (${primary}).` : 'It has no primary key.';
    const remake = made ? ', or drop the table, which the next run then makes again' : '';
    const flaws = flawsOfKeys(dialect, to, names);
    throw new ColcodecError(
      'NO_KEY',
      `${from.table.name} has the key (${namesOf(from.key).join(', ')}) in the source, but in the target ${to.name} has no usable unique index on (${names.join(', ')})${flaws ? `: ${flaws}` : ''}. ${has} ` +
        `Make (${names.join(', ')}) its primary key${remake}; or set key to columns that are unique on both sides.`,
    );
  }
}

/** The table's newest job in this job file. Undefined also if the account may not read the ledger. */
export async function latestJobIn(
  side: KnownLedgers,
  name: string,
  from: Table,
  to: Table,
): Promise<CopyJob | undefined> {
  const { ledger } = await side.conversionsOf(to);
  const which = { name, from: { table: from }, to: { table: to } };
  return ledger?.exists ? ledger.db.read((session) => latestCopyJob(session, ledger, which)) : undefined;
}

export interface ReplicaStatus {
  /** The source is a standby or a replica of the target, or another node of its cluster. */
  isReplica: boolean;
  /** Set if it may be. */
  doubt?: ReplicaDoubt;
}

/** What is the same for all tables of a job. */
export interface JobScope extends SourceAndTarget, ReplicaStatus {
  name: string;
  foreignKeys: ForeignKey[];
  ledgers: Record<keyof SourceAndTarget, KnownLedgers>;
}

export async function sourceFollowsTarget({ source, target }: SourceAndTarget): Promise<ReplicaStatus> {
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
async function hasRunOnTargetAlone({ ledgers, name }: JobScope, table: Table): Promise<boolean> {
  /** Undefined if the account may not read that. */
  const hasRecord = async (side: KnownLedgers): Promise<boolean | undefined> =>
    (await side.conversionsOf(table)).ledger && (await latestJobIn(side, name, table, table)) !== undefined;
  return (await hasRecord(ledgers.target)) === true && (await hasRecord(ledgers.source)) === false;
}

/** Refuses to copy a table onto itself. A target that the job has `made` is newer than its source, and so is another table. */
export async function checkNotItself(scope: JobScope, from: Table, to: Table, made: boolean): Promise<void> {
  const { source, target, isReplica, doubt } = scope;
  if (from.schema !== to.schema || from.name !== to.name) return;
  const sameServer = source.dialect.server.identity === target.dialect.server.identity;
  if (sameServer || isReplica) {
    const why = sameServer ? '' : ', since the source is a replica of the target';
    throw usage(
      `${from.name} would be copied onto itself${why}. Name another table with to, or use encode or decode.`,
    );
  }
  if (!doubt || made) return;
  if (doubt.needsGrant || !(await hasRunOnTargetAlone(scope, to)))
    throw unsupported(
      `${from.name} would be copied onto itself if the source were a replica of the target. To let colcodec see that, ${doubt.advice}.`,
    );
}
