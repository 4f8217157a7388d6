import { Reader, type Cell, type Row } from '../../db/reader.js';
import { keyId } from '../../db/schema.js';
import type { Batch, Findings, Step } from '../../engine/loop.js';
import { sameCell, writeChanges, type Change } from '../../engine/write.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { unpackRecord, type BatchRecord } from '../../ledger/batch-record.js';
import { cellId, digest, type Reject } from '../../ledger/rejects.js';
import { NULLED, type Kept } from '../../ledger/undo-store.js';
import type { Plan } from '../../plan/conversion.js';
import type { Transform } from '../../values/transform.js';
import { isProblem, warningFor } from '../../cells/conversion.js';
import type { JobLedger } from '../../cells/convert-step.js';
import { givesBack, inverseOf } from '../../values/inverse.js';

const CHANGED: Problem = {
  code: 'CHANGED',
  message: 'this is not the value that the job wrote, so undo leaves it',
};

function fromOriginal(cell: Cell, original: Kept | undefined): Buffer | Problem | undefined {
  // A reject that stayed as it was.
  if (!original) return undefined;
  const now = cell === null ? NULLED : Buffer.isBuffer(cell) && digest(cell);
  return now === original.written ? original.data : CHANGED;
}

/** The filter can pass a changed value. Even that is replaced only by one that the job would turn into it again. */
function byInverse(cell: Buffer, inverse: Transform, forward: Transform): Buffer | Problem {
  const back = inverse(cell);
  return Buffer.isBuffer(back) && givesBack(forward, back, cell) ? back : CHANGED;
}

async function restore(
  batch: Batch,
  plan: Plan,
  { ledger, job }: JobLedger,
  record: BatchRecord,
  rows: Row[],
): Promise<Findings> {
  const { session } = batch;
  const { recipe, columns } = plan.spec;
  const except = new Set(record.except);
  const idOf = (key: Row['key'], i: number): string => cellId(key, columns[i]);
  const excepted =
    except.size === 0
      ? []
      : rows.flatMap(({ key }) => columns.map((_, i) => idOf(key, i))).filter((id) => except.has(id));
  const originals = await ledger.undo.get(session, job, excepted);
  const inverses = plan.pairs.map(({ source }, i) => inverseOf(recipe, source, record.layouts[i]));
  const rejects: Reject[] = [];
  const reject = (key: Row['key'], i: number, problem: Problem): void =>
    void rejects.push({ cell: idOf(key, i), key, warning: warningFor(plan, key, columns[i], problem) });

  let restored = 0;
  const changes = rows.flatMap(({ key, cells }): Change[] => {
    const values = plan.pairs.map(({ transform, fit }, i) => {
      const cell = cells[i];
      let back: Buffer | Problem | undefined;
      if (except.size > 0 && except.has(idOf(key, i))) back = fromOriginal(cell, originals.get(idOf(key, i)));
      else if (cell !== null)
        back =
          Buffer.isBuffer(cell) && record.written.has(keyId(key), i, cell)
            ? byInverse(cell, inverses[i], transform)
            : CHANGED;
      const misfit = Buffer.isBuffer(back) ? fit(back) : undefined;
      if (misfit?.code === 'TOO_LARGE') {
        const place = JSON.stringify(warningFor(plan, key, columns[i], misfit).key);
        throw new ColcodecError(
          'DATABASE',
          `The original of ${columns[i]} at ${place} cannot be written: ${misfit.message}. Raise that, and run undo again.`,
        );
      }
      const result = misfit ?? back;
      if (isProblem(result)) return reject(key, i, result) as undefined;
      if (result) restored++;
      return result && !sameCell(cell, result) ? result : undefined;
    });
    return values.some((value) => value !== undefined) ? [{ key, values }] : [];
  });

  const refused = await writeChanges(batch, plan.destination, changes);
  for (const { change, column, problem } of refused) reject(change.key, column, problem);
  await ledger.rejects.add(session, job, rejects);
  // The original of a cell that could not go back stays until the job is forgotten.
  for (const { cell } of rejects) originals.delete(cell);
  await ledger.undo.remove(session, job, [...originals.keys()]);
  return {
    counts: { restored: restored - refused.length, left: rejects.length },
    warnings: rejects.map(({ warning }) => warning),
  };
}

/** Undoes the earliest page that is left of a range. The checkpoint is a key within that page. */
export function undoStep(plan: Plan, records: JobLedger): Step {
  const reader = new Reader(plan.db.dialect, { ...plan.source, lock: true });
  return async (batch) => {
    const { session, range } = batch;
    const stored = await records.ledger.undo.firstRecord(session, records.job, range.no);
    if (!stored) return { after: null, done: true, passed: 0, bytes: 0, counts: {}, warnings: [] };
    const record = unpackRecord(stored.data);
    const page = await reader.page(
      session,
      { after: range.after ?? record.span.after, upto: record.span.upto },
      batch.budget,
    );
    const only = record.only && new Set(record.only);
    const findings = await restore(
      batch,
      plan,
      records,
      record,
      only ? page.rows.filter(({ key }) => only.has(keyId(key))) : page.rows,
    );
    if (page.last) await records.ledger.undo.remove(session, records.job, [stored.name]);
    return {
      ...findings,
      after: page.last ? null : page.span.upto,
      done: false,
      passed: page.passed,
      bytes: page.bytes,
    };
  };
}
