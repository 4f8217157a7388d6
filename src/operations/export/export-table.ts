import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader } from '../../db/reading/reader.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { checkKeyOrder } from '../../engine/key-order.js';
import { Context } from '../../jobs/context.js';
import { figuresOf } from '../../ledger/counts.js';
import { newRange } from '../../ledger/ranges.js';
import { parseOptions } from '../../plan/options/parse.js';
import { exportCells } from './cells.js';
import { exportOptions, planExport, type ExportOptions } from './plan.js';
import { exportRows } from './rows.js';

export interface ExportResult {
  /** A file of rows appears only with `done`. */
  status: 'done' | EarlyEnd;
  /** Rows written; with a file for each cell, files. */
  exported: number;
  /** Those that were there already. */
  unchanged: number;
  /** Rows left out, each with a warning. */
  rejected: number;
  /** NULL cells, which have no file of their own. */
  nulls: number;
  /** Of what is exported or unchanged, before any compression. */
  bytes: number;
}

/** Writes a table's rows to a file, or a column's cells to a file each, in the order of the key. It only reads the database. */
export async function exportTable(knex: KnexInstance, options: ExportOptions): Promise<ExportResult> {
  const settings = parseOptions(exportOptions, options);
  const context = await Context.forFiles(knex, settings);
  const result = await orEarlyEnd(async () => {
    const plan = await context.read((session) => planExport(context.db, session, settings));
    await context.checkSourceDamage(plan.source.table);
    for (const { name } of 'file' in plan
      ? plan.columns.filter(({ variant }) => variant === 'large-object')
      : []) {
      const message = `${name} is an oid. If it refers to large objects, only their numbers are exported.`;
      context.control.warn('FILE', message);
    }
    const reader = new Reader(context.db.dialect, plan.source);
    await checkKeyOrder(context.db, reader, context.control);
    // Ending at today's last key, it cannot chase a table that grows.
    const upto = await context.read((session) => reader.lastKey(session));
    const range = { ...newRange(0, { after: null, upto: upto ?? null }), done: !upto };
    return 'file' in plan
      ? exportRows(context, plan, range, settings)
      : exportCells(context, plan, range, settings);
  });
  const { status, counts } = typeof result === 'string' ? { status: result, counts: {} } : result;
  return { status, ...figuresOf(counts, 'exported', 'unchanged', 'rejected', 'nulls', 'bytes') };
}
