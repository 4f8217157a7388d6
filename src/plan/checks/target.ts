import type { Dialect } from '../../db/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { and, sql, type Sql } from '../../db/sql.js';
import { ColcodecError } from '../../errors.js';
import type { Job } from '../../ledger/jobs.js';
import type { ConvertSpec } from '../../ledger/specs.js';
import { columnJobs, writtenBy } from './history.js';

interface TargetCheck {
  table: Table;
  spec: ConvertSpec;
  /** By the position of their source. Undefined where the column is yet to be made. */
  targets: (Column | undefined)[];
  filter: Sql | undefined;
  jobs: Job[];
  overwrite: boolean;
}

/** Refuses to write over data that colcodec did not put there. Returns whether the whole of each target is its own. */
export async function checkTargetsFree(
  dialect: Dialect,
  session: Session,
  check: TargetCheck,
): Promise<boolean> {
  const { table, spec, filter, overwrite } = check;
  const holdsData = async (column: Column, condition?: Sql): Promise<boolean> =>
    (await session.number(
      sql`SELECT 1 FROM ${table.sql} WHERE ${and(sql`${dialect.values.length(column)} > 0`, condition)} LIMIT 1`,
    )) === 1;

  let ownsAll = true;
  for (const [i, target] of check.targets.entries()) {
    if (!target || (overwrite && !filter)) continue;
    const earlier = columnJobs(check.jobs).find((job) => writtenBy(job.spec).includes(target.name))?.spec;
    const fromSameSource =
      earlier?.into !== undefined && earlier.columns[earlier.into.indexOf(target.name)] === spec.columns[i];
    if ((fromSameSource && earlier.ownsTargets) || !(await holdsData(target))) continue;
    ownsAll = false;
    if (
      overwrite ||
      (fromSameSource && earlier.where === spec.where) ||
      (filter && !(await holdsData(target, filter)))
    )
      continue;
    throw new ColcodecError(
      'TARGET_NOT_EMPTY',
      `${table.name}.${target.name} holds data that colcodec did not convert from ${spec.columns[i]}. Name a new column, or add --overwrite.`,
    );
  }
  return ownsAll;
}
