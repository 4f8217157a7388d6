/** What colcodec has done to the columns that a copy reads. Its writes keep `updated_at`, so no cursor tells of them. */
import type { TableName } from '../../db/schema.js';
import type { Control } from '../../engine/control.js';
import { hasFinished, stands, type ColumnJob } from '../../ledger/jobs.js';
import { totalOf } from '../../ledger/ranges.js';
import { digest } from '../../ledger/rejects.js';
import { overlap, writtenBy } from '../rules/relations.js';
import type { KnownLedgers } from './ledgers.js';

export interface SourceChanges {
  /** The jobs that have written to the columns. */
  jobs: ColumnJob[];
  /** Changes whenever those may have changed a value. Ledgers hold it, so its form must stay. */
  digest: string;
}

/** A swap changes nothing before its exchange. */
export const hasWritten = (job: ColumnJob): boolean =>
  job.kind === 'convert' || job.state === 'exchanged' || hasFinished(job);

export async function sourceChanges(
  control: Control,
  ledgers: KnownLedgers,
  table: TableName,
  columns: string[],
): Promise<SourceChanges> {
  const { ledger, jobs: all } = await ledgers.conversionsOf(table);
  if (!ledger) return { jobs: [], digest: '' };
  const jobs = all.filter((job) => hasWritten(job) && overlap(writtenBy(job), columns));
  const marks = [];
  for (const job of jobs) {
    const { id, state, spec } = job;
    const figures = await control.read(ledger.db, async (session) => {
      const { converted = 0, cleared = 0 } = spec.into ? totalOf(await ledger.ranges.list(session, id)) : {};
      return { written: converted + cleared, rejects: await ledger.rejects.count(session, id) };
    });
    // A rerun of `into` that found nothing to do does not count.
    if (!spec.into || figures.written > 0)
      marks.push([id, stands(job), hasFinished(job), state === 'undoing', figures]);
  }
  return { jobs, digest: marks.length > 0 ? digest(JSON.stringify(marks)) : '' };
}
