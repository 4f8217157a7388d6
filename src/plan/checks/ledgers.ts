import type { Dialect } from '../../db/dialect.js';
import type { Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';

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
