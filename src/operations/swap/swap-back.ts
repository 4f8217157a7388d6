/** What a swap in the other direction needs to be the true inverse of a finished one. */
import { type Cell, sameCell, type Row } from '../../db/cells.js';
import { Reader } from '../../db/reading/reader.js';
import type { Session } from '../../db/session.js';
import { sql } from '../../db/sql.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { type LoopResult, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { type Step, pastPage } from '../../engine/step.js';
import { untilUnbroken } from '../../jobs/closing.js';
import type { Context } from '../../jobs/context.js';
import { cellId } from '../../ledger/rejects.js';
import { namesOfSwap, type SwapJob } from '../../ledger/swap-names.js';
import { requireColumn, findColumn } from '../../plan/checks/columns.js';
import { requireTable } from '../../plan/checks/table.js';
import { typeSpec, newColumn } from '../../plan/checks/type.js';
import { planWriting, guardOf } from '../../plan/conversion.js';
import { writeChanges } from '../../rows/update.js';
import { warningAt } from '../../rows/warnings.js';
import { isExchanged } from './checks.js';
import { findOldColumn } from './old-column.js';
import { standingOfSwap } from './restored.js';
import type { Swap } from './steps.js';

/** Whether the column of a finished swap is still in the form that the swap gave it. */
export async function isStillInNewForm(session: Session, swap: Swap): Promise<boolean> {
  const { context, job, record } = swap;
  const { dialect } = context.db;
  const table = await requireTable(dialect, session, job.table.name, job.table.schema);
  const column = requireColumn(dialect, table, job.spec.columns[0]);
  const standing = await standingOfSwap(session, swap, job);
  const { converted = job.result?.converted } = await record.counts(session);
  // The application may have written every value since. Then the table's definition tells.
  const { former } = job.spec;
  const hasSigns =
    (former && typeSpec(column) !== former.type) || findColumn(dialect, table, namesOfSwap(job).old);
  return standing === 'holds' || (Boolean(hasSigns) && (standing === 'unknown' || !converted));
}

/** Whether its columns are exchanged, even if the process that did so was killed before it could record that. */
export async function hasExchangedColumns({ db, read }: Context, job: SwapJob): Promise<boolean> {
  const table = await read((session) => requireTable(db.dialect, session, job.table.name, job.table.schema));
  return isExchanged(db.dialect, job, table);
}

/**
 * After the column has been swapped back: gives each value the very bytes that `swap`'s old column has for it, unless the
 * application has changed it. A value that `swap` rejected comes back too. This is safe to repeat.
 */
export async function restoreOldValues(swap: Swap): Promise<LoopResult<'rejected'>> {
  const { context, job, record } = swap;
  const { recipe, columns, key, allowSideEffects } = job.spec;
  const found = await context.read((session) => findOldColumn(session, context, job));
  if (!found) return { status: 'done', counts: {}, passed: 0 };
  const request = {
    table: job.table.name,
    schema: job.table.schema,
    column: columns,
    key,
    allowSideEffects,
    asStored: true,
  };
  const plan = await context.read((session) => planWriting(context.db, session, recipe, request));
  const { db, destination } = plan;
  const [{ source }] = plan.pairs;
  const convert = plan.pipeline.transform(source, newColumn(db.dialect, source.name, recipe, job.spec.type));
  const { old } = found;
  const reader = new Reader(db.dialect, {
    ...plan.source,
    columns: [source, old],
    filter: sql`${old.sql} IS NOT NULL`,
    lock: true,
  });

  function isUnchanged(now: Cell, before: Buffer, wasRejected: boolean): boolean {
    const result = Buffer.isBuffer(now) && convert(now);
    // A rejected value became NULL, or was copied as it was.
    if (wasRejected) return now === null || (Buffer.isBuffer(result) && result.equals(before));
    const former = Buffer.isBuffer(result) && convert(before);
    return Buffer.isBuffer(former) && former.equals(result as Buffer);
  }

  const step: Step<'rejected'> = async (batch, range) => {
    const page = await reader.page(batch.session, range, batch.budget);
    const differing = page.rows.filter(
      ({ cells }) => Buffer.isBuffer(cells[1]) && !sameCell(cells[0], cells[1]),
    );
    const nameOf = (row: Row): string => cellId(row.key, columns[0]);
    const rejects = await record.rejects.among(batch.session, differing.map(nameOf));
    const changes = differing
      .filter((row) => isUnchanged(row.cells[0], row.cells[1] as Buffer, rejects.has(nameOf(row))))
      .map((row) => ({ key: row.key, values: [row.cells[1] as Buffer] }));
    const refused = changes.length > 0 ? await writeChanges(batch, destination, changes) : [];
    const warnings = refused.map(({ change, problem }) =>
      warningAt(destination, change.key, source.name, problem),
    );
    return { ...pastPage(page), warnings, counts: { rejected: warnings.length } };
  };
  return untilUnbroken(context, async () =>
    runBatches(context.control, {
      checkpoints: memoryCheckpoints(db, 'write', await splitKeys(db, reader, context.control)),
      step,
      table: job.table.name,
      checkDefinition: guardOf(plan),
    }),
  );
}
