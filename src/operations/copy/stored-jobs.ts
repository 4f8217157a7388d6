/** The jobs of a copy, of which each run adds one for each table. Neither a look-up nor the ledger grows with the years. */
import type { TableName } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { runsOf } from '../../db/sql.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { CopyJob } from './kind.js';

/** Of each table's jobs before a run, which then adds its own. */
const KEPT_JOBS = 9;

/** The newest job in which the job file `name` copied the one table to the other. */
export async function latestCopyJob(
  session: Session,
  ledger: Ledger,
  { name, from, to }: { name: string; from: { table: TableName }; to: { table: TableName } },
): Promise<CopyJob | undefined> {
  if (!ledger.exists) return undefined;
  for await (const job of ledger.jobs.ofKind(session, 'copy', to.table))
    if (job.spec.name === name && job.spec.from === from.table.name) return job;
  return undefined;
}

/** Drops all but the newest few jobs of each table of the job file `name`. Only the newest has a watermark or rejects that count. */
export async function trimCopyJobs(session: Session, ledger: Ledger, name: string): Promise<void> {
  const counts = new Map<string, number>();
  const old: number[] = [];
  for await (const { id, table, spec } of ledger.jobs.ofKind(session, 'copy')) {
    if (spec.name !== name) continue;
    const which = JSON.stringify([table.schema, table.name, spec.from]);
    const count = (counts.get(which) ?? 0) + 1;
    counts.set(which, count);
    if (count > KEPT_JOBS) old.push(id);
  }
  for (const ids of runsOf(old, 1000)) {
    await ledger.ranges.drop(session, ...ids);
    await ledger.jobs.drop(session, ...ids);
  }
}
