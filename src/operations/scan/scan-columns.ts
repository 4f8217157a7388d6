import type { z } from 'zod';
import type { Row } from '../../db/cells.js';
import { DatabaseError } from '../../db/failure.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { countRows } from '../../db/reading/keys.js';
import { Reader } from '../../db/reading/reader.js';
import { holdsBytes, type Column, type Keyed, type Table } from '../../db/schema.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { requireDone, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { pastPage, type Step } from '../../engine/step.js';
import type { ColcodecError } from '../../errors.js';
import { Context } from '../../jobs/context.js';
import { TableRunner } from '../../jobs/tables.js';
import type { Counts } from '../../ledger/counts.js';
import { applicationColumns } from '../../ledger/swap-names.js';
import { chooseKey, databaseFor } from '../../plan/checks/key.js';
import { requireSchema, requireTable } from '../../plan/checks/table.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { names } from '../../plan/options/schemas.js';
import { otherForm, summarise, type Contents } from './contents.js';
import { suggest, type Suggestion } from './suggest.js';
import { tallyCells } from './tally.js';

export const scanOptions = optionsOf(...RUN_OPTIONS, 'schema', 'full').extend({ table: names.optional() });
export type ScanOptions = z.input<typeof scanOptions>;

export interface ScannedColumn extends Contents, Suggestion {
  table: string;
  column: string;
  type: string;
  charset?: string;
  rows: number;
  /** Rows that were read. If that is not all of them, bytes and shares are estimates. */
  sampled: number;
  note?: string;
}

export interface ScanResult {
  status: 'done' | EarlyEnd;
  columns: ScannedColumn[];
  /** Tables that were not named and could not be read. */
  skipped: { table: string; reason: string }[];
}

/** From the start of each key range. A small table's ranges are read whole. */
const SAMPLE = { rows: 100, bytes: 2 ** 20 };
const KEYLESS_SAMPLE = { rows: 200, bytes: 16 * 2 ** 20 };

/** One set of counts for all columns, with each name prefixed by its column's number. */
function tallyRows(columns: Column[], rows: Row[], weight: number): Counts<string> {
  const entries = columns.flatMap((column, i) =>
    Object.entries(
      tallyCells(
        column,
        rows.map(({ cells }) => cells[i]),
        weight,
      ),
    ).map(([label, amount]) => [`${i} ${label}`, amount]),
  );
  return {
    ...(Object.fromEntries(entries) as Counts<string>),
    sampled: rows.length,
    rows: rows.length * weight,
  };
}

async function tallyKeyed(
  context: Context,
  keyed: Keyed,
  columns: Column[],
  full: boolean,
): Promise<Counts<string>> {
  const db = databaseFor(context.db, keyed);
  const reader = new Reader(db.dialect, { ...keyed, columns });
  const step: Step<string> = async ({ session, budget }, range) => {
    const page = await reader.page(session, range, full ? budget : SAMPLE);
    const weight = full || page.last ? 1 : range.size / Math.max(page.rows.length, 1);
    return { ...pastPage(page), done: page.last || !full, counts: tallyRows(columns, page.rows, weight) };
  };
  const ranges = await splitKeys(db, reader, context.control, { mayMissRows: true });
  const checkpoints = memoryCheckpoints(db, 'read', ranges);
  return requireDone(await runBatches(context.control, { checkpoints, step, table: keyed.table.name }))
    .counts;
}

function tallyKeyless(context: Context, table: Table, columns: Column[]): Promise<Counts<string>> {
  return context.read(async (session) => {
    const rows = await new Reader(context.db.dialect, { table, key: [], columns }).sample(
      session,
      KEYLESS_SAMPLE,
    );
    const total = await countRows(session, table);
    return tallyRows(columns, rows, total / Math.max(rows.length, 1));
  });
}

async function scanTable(
  context: Context,
  tableName: string,
  schema: string | undefined,
  full: boolean,
): Promise<ScannedColumn[]> {
  const table = await context.read((session) => requireTable(context.db.dialect, session, tableName, schema));
  const columns = applicationColumns(table).filter((column) => holdsBytes(column) || otherForm(column));
  if (columns.length === 0) return [];
  let keyed: Keyed | undefined;
  let note: string | undefined;
  try {
    keyed = chooseKey(context.db.dialect, table);
  } catch (error) {
    note = `Only its first rows were read. ${(error as ColcodecError).message}`;
  }
  const counts = keyed
    ? await tallyKeyed(context, keyed, columns, full)
    : await tallyKeyless(context, table, columns);
  return columns.map((column, i) => {
    const own = Object.entries(counts).flatMap(([label, amount]) =>
      label.startsWith(`${i} `) ? [[label.slice(`${i} `.length), amount]] : [],
    );
    const contents = summarise(column, Object.fromEntries(own) as Counts<string>);
    return {
      table: table.name,
      column: column.name,
      type: column.type,
      charset: column.charset && (context.db.dialect.server.textHoldsNul ? column.charset : 'utf8'),
      rows: Math.round(counts.rows ?? 0),
      sampled: counts.sampled ?? 0,
      ...contents,
      ...(keyed ? suggest(context.db.dialect, table, column, contents) : {}),
      note,
    };
  });
}

/** Lists binary, text, JSON and large-object columns with what they seem to hold. It only reads. */
export async function scanColumns(knex: KnexInstance, options: ScanOptions = {}): Promise<ScanResult> {
  const settings = parseOptions(scanOptions, options);
  const context = await Context.open(knex, settings);
  const { dialect } = context.db;
  const result: Omit<ScanResult, 'status'> = { columns: [], skipped: [] };
  const runner = new TableRunner<string>({
    onFailure: (table, { message }) => result.skipped.push({ table, reason: message }),
    // A table that the user has named must be read.
    goesOnAfter: (error) =>
      !settings.table && (error instanceof DatabaseError ? error.failure !== 'lost' : error.refused),
  });
  const status = await orEarlyEnd(async () => {
    const all = (): Promise<string[]> =>
      context.read((session) => dialect.catalog.listTables(session, requireSchema(dialect, settings.schema)));
    for (const table of settings.table ?? (await all()).filter((each) => !each.startsWith('colcodec_'))) {
      if (context.control.earlyEnd) return context.control.earlyEnd;
      await runner.attempt([table], async () => {
        result.columns.push(...(await scanTable(context, table, settings.schema, settings.full)));
      });
    }
    return 'done' as const;
  });
  return { status, ...result };
}
