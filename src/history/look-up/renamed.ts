/** Tells whether a job's values are still under its names, and where else those of a job without marks may be. */
import type { Database } from '../../db/database.js';
import { sameTable } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import { type ColumnJob, isInPlace } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';
import { findColumn } from '../../plan/checks/columns.js';
import { type Plan, planReading } from '../../plan/conversion.js';
import { hasExactRecords } from '../older-formats/adapter.js';
import { PageRecords } from '../records/pages.js';
import { type ColumnMatch, hasKeyOfSameTypes, namedColumns } from '../rules/comparable.js';
import { writtenBy } from '../rules/relations.js';
import { totalEvidence } from '../sampling/evidence.js';
import { examinePages, type SampledJob } from '../sampling/examine.js';
import { sampleJob } from '../sampling/pages.js';
import type { PlannedTable } from './ledgers.js';

/** Whether any cell in a sample of the job's pages holds what it wrote. */
async function showsItsValues(session: Session, sampled: SampledJob): Promise<boolean> {
  for (const end of ['first', 'last'] as const) {
    const page = await new PageRecords(sampled.ledger, sampled.job).edge(session, end);
    if (page && (await examinePages(session, sampled, [page.record]))[0].written > 0) return true;
    if (page && !page.record.hasWrites) return totalEvidence(await sampleJob(session, sampled)).written > 0;
  }
  return false;
}

/** A plan that reads the column which now has a name that the job wrote. Undefined if there is none that can be read. */
export function planByName(
  session: Session,
  db: Database,
  job: ColumnJob,
  column: string,
): Promise<Plan | undefined> {
  const request = { table: job.table.name, schema: job.table.schema, key: job.spec.key, column: [column] };
  return planReading(db, session, job.spec.recipe, { ...request, asStored: true }).catch((error: unknown) =>
    error instanceof ColcodecError && error.refused ? undefined : Promise.reject(error),
  );
}

/** Whether the column that now has the job's name is the one that it wrote. */
export async function isStillUnderItsName(
  session: Session,
  ledger: Ledger,
  job: ColumnJob,
  column: string,
): Promise<boolean> {
  const own = await planByName(session, ledger.db, job, column);
  return (
    own !== undefined && hasKeyOfSameTypes(own, job) && showsItsValues(session, { ledger, plan: own, job })
  );
}

/**
 * Returns a function that gives, for a job, the plan's columns that may be its own under another name: all, if its
 * table or column is gone, and otherwise those that have its values while its name no longer does. It gives `unknown`
 * for a job that is gone and has no fingerprints to tell by.
 */
export function renamedColumns(
  session: Session,
  table: PlannedTable,
): (job: ColumnJob) => Promise<ColumnMatch[] | 'unknown'> {
  const { ledger, plan } = table;
  const { dialect } = plan.db;
  const tables = new Map<string, string[]>();
  async function isGone(job: ColumnJob, column: string): Promise<boolean> {
    const { schema, name } = job.table;
    if (sameTable(plan.table, job.table)) return !findColumn(dialect, plan.table, column);
    if (!tables.has(schema)) tables.set(schema, await dialect.catalog.listTables(session, schema));
    return !tables.get(schema)?.includes(name);
  }
  return async (job) => {
    const named = sameTable(plan.table, job.table) ? namedColumns(plan, job) : [];
    // Only exact records can tell whether a column is the same one.
    const canTell = isInPlace(job) && hasExactRecords(job) && hasKeyOfSameTypes(plan, job);
    const found: ColumnMatch[] = [];
    for (const [column, name] of writtenBy(job).entries()) {
      const gone = await isGone(job, name);
      if (gone && !canTell) return 'unknown';
      for (const pair of canTell ? plan.pairs.keys() : []) {
        const match: ColumnMatch = [pair, column];
        if (named.some((each) => each[0] === pair && each[1] === column)) continue;
        const moved = async (): Promise<boolean> =>
          (await showsItsValues(session, { ledger, plan, job, columns: [match] })) &&
          !(await isStillUnderItsName(session, ledger, job, name));
        if (gone || (await moved())) found.push(match);
      }
    }
    return found;
  };
}
