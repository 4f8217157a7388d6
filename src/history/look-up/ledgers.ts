import type { Dialect } from '../../db/dialect/dialect.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { allOf } from '../../db/statement-queue.js';
import { ColcodecError } from '../../errors.js';
import type { Job } from '../../ledger/jobs.js';
import type { Ledger } from '../../ledger/ledger.js';

/** Refuses to convert a table whose history may lie outside the ledger in schema `ledger`. */
export async function checkOneLedger(
  dialect: Dialect,
  session: Session,
  ledger: string,
  table: Table,
): Promise<void> {
  const rival = await dialect.catalog.rivalLedger?.(session, ledger, table);
  if (rival) throw new ColcodecError('JOB_CONFLICT', `${table.name} could be converted twice: ${rival}.`);
}

/** The jobs on a table that is about to be converted, once it is sure that there are no others. */
export async function wholeHistory(session: Session, ledger: Ledger, table: Table): Promise<Job[]> {
  const [, jobs] = await allOf([
    checkOneLedger(ledger.db.dialect, session, ledger.schema, table),
    ledger.exists ? ledger.jobs.onTable(session, table) : [],
  ]);
  return jobs;
}
