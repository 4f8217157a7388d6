import type { Database } from '../../db/database.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader } from '../../db/reading/reader.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { checkKeyOrder } from '../../engine/key-order.js';
import type { LoopResult } from '../../engine/loop.js';
import {
  canHaveSnapshot,
  inSnapshot,
  isHeldStill,
  type Restart,
  startingOver,
} from '../../engine/snapshots.js';
import { Context } from '../../jobs/context.js';
import { figuresOf } from '../../ledger/counts.js';
import { newRange } from '../../ledger/ranges.js';
import { snapshotSources } from '../../plan/checks/snapshot-sources.js';
import { parseOptions } from '../../plan/options/parse.js';
import { exportCells } from './cells.js';
import {
  exportOptions,
  planExport,
  type ExportCount,
  type ExportOptions,
  type ExportSettings,
} from './plan.js';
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

const RESTART: Restart = { then: 'Starting over, with the table as it is now.', optOut: 'add --no-snapshot' };

async function exportFrom(context: Context, settings: ExportSettings): Promise<LoopResult<ExportCount>> {
  const { db, control } = context;
  const plan = await context.read((session) => planExport(db, session, settings));
  await context.checkSourceDamage(plan.source.table);
  await isHeldStill(control, db, plan.source.table);
  for (const { name } of 'file' in plan
    ? plan.columns.filter(({ variant }) => variant === 'large-object')
    : []) {
    const message = `${name} is an oid. If it refers to large objects, only their numbers are exported.`;
    control.noticeOnce({ level: 'warn', code: 'FILE', message });
  }
  const reader = new Reader(db.dialect, plan.source);
  await checkKeyOrder(db, reader, control);
  // Ending at today's last key, it cannot chase a table that grows.
  const upto = await context.read((session) => reader.lastKey(session));
  const range = { ...newRange(0, { after: null, upto: upto ?? null }), done: !upto };
  return 'file' in plan
    ? exportRows(context, plan, range, settings)
    : exportCells(context, plan, range, settings);
}

/** Writes a table's rows to a file, or a column's cells to a file each, in the order of the key. It only reads the database. */
export async function exportTable(knex: KnexInstance, options: ExportOptions): Promise<ExportResult> {
  const settings = parseOptions(exportOptions, options);
  const { db, control } = await Context.forFiles(knex, settings);
  const from = (source: Database): Promise<LoopResult<ExportCount>> =>
    exportFrom(new Context(source, control), settings);
  const named = { name: settings.table, schema: settings.schema, where: settings.where };
  async function fromSnapshot(): Promise<LoopResult<ExportCount>> {
    const { locked, leftOut } = await snapshotSources(control, db, [named]);
    return leftOut.size > 0 ? from(db) : inSnapshot(control, db, locked, from);
  }
  const result = await orEarlyEnd(() =>
    settings.snapshot !== false && canHaveSnapshot(control, db)
      ? startingOver(control, RESTART, fromSnapshot)
      : from(db),
  );
  const { status, counts } = typeof result === 'string' ? { status: result, counts: {} } : result;
  return { status, ...figuresOf(counts, 'exported', 'unchanged', 'rejected', 'nulls', 'bytes') };
}
