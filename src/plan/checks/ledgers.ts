import { allOf } from '../../db/pipeline.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import type { Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';

/** All jobs on a table that is about to be converted. It is refused if another ledger may hold some. */
export async function wholeHistory(session: Session, ledger: Ledger, table: Table): Promise<Job[]> {
  const [rival, jobs] = await allOf([
    ledger.db.dialect.catalog.rivalLedger?.(session, ledger.schema, table),
    ledger.exists ? ledger.jobs.onTable(session, table) : [],
  ]);
  if (rival) throw new ColcodecError('JOB_CONFLICT', `${table.name} could be converted twice: ${rival}.`);
  return jobs;
}
