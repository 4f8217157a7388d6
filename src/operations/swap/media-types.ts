import type { Session } from '../../db/session.js';
import { sql } from '../../db/sql.js';
import { ColcodecError } from '../../errors.js';
import { sameColumns } from '../../history/rules/relations.js';
import { columnJobs, type Job } from '../../ledger/jobs.js';
import type { Plan } from '../../plan/conversion.js';

/**
 * Whether the column for a new swap's media types has values from an earlier swap, which was aborted or turned back. Any other
 * values are refused, since a swap keeps the column in step with the application's writes.
 */
export async function holdsEarlierMediaTypes(session: Session, plan: Plan, jobs: Job[]): Promise<boolean> {
  const { db, table, mediaTypes } = plan;
  if (!mediaTypes?.exists) return false;
  const { column } = mediaTypes;
  const hasValue = sql`SELECT 1 FROM ${table.sql} WHERE ${db.dialect.values.length(column)} > 0 LIMIT 1`;
  if (!(await session.number(hasValue))) return false;
  if (columnJobs(jobs).some((job) => job.spec.mediaTypeInto === column.name && sameColumns(job, plan)))
    return true;
  throw new ColcodecError(
    'TARGET_NOT_EMPTY',
    `${table.name}.${column.name} holds data, which a swap would replace with media types. Name a new column for --media-type-into, or empty this one if its data is of no use.`,
  );
}
