import type { z } from 'zod';
import type { Row } from '../../db/cells.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import { DatabaseError } from '../../db/failure.js';
import type { KnexInstance } from '../../db/knex-instance.js';
import { Reader, type Source } from '../../db/reading/reader.js';
import { holdsBytes, WHOLE_SPAN, type Column, type Keyed, type Table } from '../../db/schema.js';
import { memoryCheckpoints } from '../../engine/checkpoints.js';
import { orEarlyEnd, type EarlyEnd } from '../../engine/control.js';
import { requireDone, runBatches } from '../../engine/loop.js';
import { splitKeys } from '../../engine/split.js';
import { pastPage, type Step } from '../../engine/step.js';
import { usage, ColcodecError } from '../../errors.js';
import { Context } from '../../jobs/context.js';
import { TableRunner } from '../../jobs/tables.js';
import type { Counts } from '../../ledger/counts.js';
import { applicationColumns } from '../../ledger/swap-names.js';
import { requireColumn, findColumn, checkHoldsBytes, foldColumn } from '../../plan/checks/columns.js';
import { checkFilter } from '../../plan/checks/filter.js';
import { chooseKey, databaseFor } from '../../plan/checks/key.js';
import { requireSchema, requireTable } from '../../plan/checks/table.js';
import { optionsOf, parseOptions, RUN_OPTIONS } from '../../plan/options/parse.js';
import { names } from '../../plan/options/schemas.js';
import { otherForm, summarise, type Contents } from './contents.js';
import { type FormChange, FormRuns, findFormChange } from './form-change.js';
import { suggest, type Suggestion } from './suggest.js';
import { tallyCells } from './tally.js';

export const scanOptions = optionsOf(...RUN_OPTIONS, 'schema', 'full', 'where').extend({
  table: names.optional(),
  column: names.optional(),
});
type ScanSettings = z.output<typeof scanOptions>;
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
  /** For a mixed column whose form changes at one key. */
  changes?: FormChange;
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

/** A column, with what is noted of it besides its counts. */
interface Watched {
  column: Column;
  paths: Set<string>;
  runs: FormRuns;
}

/** One set of counts for all columns, with each name prefixed by its column's number. */
function tallyRows(columns: Watched[], rows: Row[], weight: number, range = 0): Counts<string> {
  const entries = columns.flatMap(({ column, paths, runs }, i) =>
    Object.entries(
      tallyCells(
        column,
        rows.map(({ cells }) => cells[i]),
        weight,
        { paths, see: (row, isEncoded) => runs.add(range, rows[row].key, isEncoded) },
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
  source: Source,
  columns: Watched[],
  full: boolean,
): Promise<Counts<string>> {
  const db = databaseFor(context.db, source);
  const reader = new Reader(db.dialect, source);
  const step: Step<string> = async ({ session, budget }, range) => {
    const page = await reader.page(session, range, full ? budget : SAMPLE);
    const weight = full || page.last ? 1 : range.size / Math.max(page.rows.length, 1);
    return {
      ...pastPage(page),
      done: page.last || !full,
      counts: tallyRows(columns, page.rows, weight, range.no),
    };
  };
  const ranges = await splitKeys(db, reader, context.control, { mayMissRows: true });
  const checkpoints = memoryCheckpoints(db, 'read', ranges);
  return requireDone(await runBatches(context.control, { checkpoints, step, table: source.table.name }))
    .counts;
}

function tallyKeyless(context: Context, source: Source, columns: Watched[]): Promise<Counts<string>> {
  return context.read(async (session) => {
    const reader = new Reader(context.db.dialect, source);
    const rows = await reader.sample(session, KEYLESS_SAMPLE, WHOLE_SPAN);
    return tallyRows(columns, rows, (await reader.count(session, WHOLE_SPAN)) / Math.max(rows.length, 1));
  });
}

/** In a table that the user has not named, a column that is named need not be there. */
function columnsToScan(dialect: Dialect, table: Table, settings: ScanSettings): Column[] {
  const canBeScanned = (column: Column): boolean => holdsBytes(column) || otherForm(column) !== undefined;
  if (!settings.column) return applicationColumns(table).filter(canBeScanned);
  const named = [
    ...new Set(
      settings.column.flatMap(
        (name) => (settings.table?.length === 1 ? requireColumn : findColumn)(dialect, table, name) ?? [],
      ),
    ),
  ];
  for (const column of settings.table ? named : []) if (!canBeScanned(column)) checkHoldsBytes(table, column);
  return named.filter(canBeScanned);
}

async function scanTable(
  context: Context,
  tableName: string,
  settings: ScanSettings,
): Promise<ScannedColumn[]> {
  const { dialect } = context.db;
  const table = await context.read((session) => requireTable(dialect, session, tableName, settings.schema));
  const columns = columnsToScan(dialect, table, settings);
  if (columns.length === 0) return [];
  let keyed: Keyed | undefined;
  let note: string | undefined;
  try {
    keyed = chooseKey(dialect, table);
  } catch (error) {
    note = `Only its first rows were read. ${(error as ColcodecError).message}`;
  }
  const scope = await context.read((session) => checkFilter(session, table, settings.where));
  const source = { table, key: [], ...keyed, columns, scope };
  const watched = columns.map((column) => ({ column, paths: new Set<string>(), runs: new FormRuns() }));
  const counts = await (keyed
    ? tallyKeyed(context, source, watched, settings.full)
    : tallyKeyless(context, source, watched));

  const scanned: ScannedColumn[] = [];
  for (const [i, { column, runs }] of watched.entries()) {
    const own = Object.entries(counts).flatMap(([label, amount]) =>
      label.startsWith(`${i} `) ? [[label.slice(`${i} `.length), amount]] : [],
    );
    const contents = summarise(column, Object.fromEntries(own) as Counts<string>);
    const border =
      keyed && contents.form && (contents.holds === 'mixed' || !contents.codec) ? runs.border : undefined;
    const changes =
      border &&
      (await context.control.read(databaseFor(context.db, source), (session) =>
        findFormChange(session, dialect, { ...source, columns: [column] }, border),
      ));
    scanned.push({
      table: table.name,
      column: column.name,
      type: column.type,
      charset: column.charset && (dialect.server.textHoldsNul ? column.charset : 'utf8'),
      rows: Math.round(counts.rows ?? 0),
      sampled: counts.sampled ?? 0,
      ...contents,
      changes,
      ...(keyed ? suggest(dialect, keyed, column, { ...contents, changes }, settings.where) : {}),
      note,
    });
  }
  return scanned;
}

/** Lists binary, text, JSON and large-object columns with what they seem to hold. It only reads. */
export async function scanColumns(knex: KnexInstance, options: ScanOptions = {}): Promise<ScanResult> {
  const settings = parseOptions(scanOptions, options);
  if (settings.where !== undefined && !settings.table) throw usage('--where needs --table.');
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
        result.columns.push(...(await scanTable(context, table, settings)));
      });
    }
    return 'done' as const;
  });
  const isFound = (name: string): boolean =>
    result.columns.some(({ column }) => foldColumn(dialect, column) === foldColumn(dialect, name));
  const missing = status === 'done' ? settings.column?.find((name) => !isFound(name)) : undefined;
  if (missing !== undefined)
    throw new ColcodecError(
      'NO_COLUMN',
      `No table that was scanned has a binary, text or JSON column ${missing}.`,
    );
  return { status, ...result };
}
