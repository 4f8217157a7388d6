/** Holds the cells that a job converted in place against its fingerprints. */
import type { Row } from '../../db/cells.js';
import type { Session } from '../../db/session.js';
import { outsideFilter } from '../../history/look-up/filter.js';
import { writtenAs } from '../../ledger/undo-store.js';
import { type Audit, Verdicts } from './verdicts.js';

const SAYS = {
  original: 'it holds its original again, not what the job wrote',
  rewritten: 'it was written after the job had converted it',
  added: 'it got its value after the job had passed, and the job did not convert that',
};

export async function auditInPlace(session: Session, audit: Audit, rows: Row[]): Promise<Verdicts> {
  const { ledger, plan, job } = audit;
  const verdicts = new Verdicts(audit);
  const records = await audit.index.recordsByRow(session, rows);
  const apart: { row: Row; column: number }[] = [];

  /** For a cell that does not hold the job's result. */
  function explain(row: Row, column: number, isResult: (value: Buffer) => boolean): void {
    const cell = row.cells[column];
    const result = Buffer.isBuffer(cell) && plan.pairs[column].transform(cell);
    if (Buffer.isBuffer(result) && isResult(result))
      verdicts.add(row.key, column, 'unconverted', SAYS.original);
    else verdicts.add(row.key, column, 'changed', SAYS.rewritten);
  }

  const unseen = rows.filter((row) => (records.get(row)?.entryOf(row.key, 0) ?? 'unseen') === 'unseen');
  const others = new Set(await outsideFilter(session, plan, unseen));
  for (const row of rows.filter((each) => !others.has(each))) {
    const record = records.get(row);
    for (const column of plan.pairs.keys()) {
      const [cell, entry] = [row.cells[column], record?.entryOf(row.key, column) ?? 'unseen'];
      verdicts.counts.checked++;
      // Only some of the cells that were skipped have a fingerprint.
      const isAsFound = entry === 'found' && Buffer.isBuffer(cell) && record?.holds(row.key, column, cell);
      if (isAsFound || entry === 'passed') verdicts.add(row.key, column, 'skipped');
      else if (entry === 'apart') apart.push({ row, column });
      else if (!record || entry === 'null' || entry === 'unseen') {
        if (cell !== null) verdicts.add(row.key, column, 'changed', SAYS.added);
      } else if (
        cell === null ? record.exact : !Buffer.isBuffer(cell) || !record.holds(row.key, column, cell)
      )
        explain(row, column, (result) => record.holds(row.key, column, result));
    }
  }

  const rejects = await verdicts.rejectsAmong(session, apart);
  const digests = await ledger.undo.digests(
    session,
    job.id,
    apart.map((cell) => verdicts.nameOf(cell)),
  );
  for (const { row, column } of apart) {
    const name = verdicts.nameOf({ row, column });
    if (rejects.has(name)) verdicts.add(row.key, column, 'rejected');
    else if (digests.get(name) !== writtenAs(row.cells[column]))
      explain(row, column, (result) => digests.get(name) === writtenAs(result));
  }
  return verdicts;
}
