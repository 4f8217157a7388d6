/** The source's side of a copy: the table, its key, and the columns that are wanted of it. */
import type { Database } from '../../../db/database.js';
import type { SourceFacts } from '../../../db/dialect/copying.js';
import type { Column, Keyed, Table } from '../../../db/schema.js';
import type { Sql } from '../../../db/sql.js';
import { ColcodecError, unsupported, usage } from '../../../errors.js';
import { isSwapColumn } from '../../../ledger/swap-names.js';
import { requireColumn } from '../../../plan/checks/columns.js';
import { checkFilter } from '../../../plan/checks/filter.js';
import { checkSourceForm } from '../../../plan/checks/forms.js';
import { chooseKey } from '../../../plan/checks/key.js';
import { requireTable } from '../../../plan/checks/table.js';
import { conversionNamed, makeRecipe } from '../../../plan/recipe.js';
import type { Recipe } from '../../../values/recipe.js';
import type { TableJob } from './table-jobs.js';
import { viewKey } from './view-key.js';

export interface SourceAndTarget {
  source: Database;
  target: Database;
}

export interface SourceTable {
  table: Table;
  filter?: Sql;
  isView: boolean;
  storage: string;
}

export interface DescribedSource {
  table: Table;
  facts: SourceFacts;
  /** Only for a job with a cursor. */
  cascaded?: string[];
}

/** A source column that is to be copied. */
export interface WantedColumn {
  origin: Column;
  /** The ways to read it, best first: as it is, or through an expression of another type. */
  readings: Column[];
  /** Its name in the target. */
  name: string;
  isKey: boolean;
  recipe?: Recipe;
  cast?: 'text';
}

/** Whether the server takes a value's text for that value when it looks a key up. */
const FOUND_BY_TEXT = ['text', 'integer', 'decimal', 'date', 'datetime', 'uuid', 'interval', 'other'];

export async function describeSource(
  source: Database,
  job: TableJob,
  known?: DescribedSource,
): Promise<SourceTable> {
  const { catalog, copying } = source.dialect;
  if (known && !known.table.unreadable && (job.where ?? undefined) === undefined)
    return { table: known.table, ...known.facts };
  return source.read(async (session) => {
    const demand = (): Promise<Table> => requireTable(source.dialect, session, job.from, job.fromSchema);
    const table =
      known?.table ?? (await catalog.describe(session, job.from, job.fromSchema)) ?? (await demand());
    const facts = known?.facts ?? (await copying.sourceFacts(session, [table]))[0];
    if (table.unreadable && !facts.isView) await demand();
    return { table, ...facts, filter: await checkFilter(session, table, job.where ?? undefined) };
  });
}

export async function cascadedColumns(source: Database, table: Table, known?: string[]): Promise<Column[]> {
  const names =
    known ?? (await source.read((session) => source.dialect.copying.cascadedColumns(session, [table])))[0];
  return table.columns.filter(({ name }) => names.includes(name));
}

/** The key that matches rows, or why the table has none. */
export function findKey(
  { dialect }: Database,
  { table, isView }: SourceTable,
  job: TableJob,
): Keyed | string {
  if (isView && job.key) return viewKey(dialect, table, job.key);
  if (isView) return `${table.name} is a view, so it has no key unless the setting key names one.`;
  try {
    return chooseKey(dialect, table, job.key);
  } catch (error) {
    if (job.key || !(error instanceof ColcodecError) || error.code !== 'NO_KEY') throw error;
    return error.message;
  }
}

export function wantedColumns(
  { source, target }: SourceAndTarget,
  { table, key }: Keyed,
  job: TableJob,
): WantedColumn[] {
  const { copying, server } = source.dialect;
  const listed = new Map(
    Object.entries(job.columns ?? {}).map(([name, settings]) => [
      requireColumn(source.dialect, table, name),
      settings,
    ]),
  );
  const wanted = table.columns.flatMap((origin): WantedColumn[] => {
    const {
      encode,
      decode,
      recode,
      cast,
      to: name = job.fold(origin.name),
      omit,
      ...options
    } = listed.get(origin) ?? {};
    const chosen = conversionNamed({ encode, decode, ...recode });
    const isKey = key.includes(origin);
    if (isKey && (omit || chosen || (cast && !FOUND_BY_TEXT.includes(origin.family)))) {
      throw unsupported(
        `${table.name}.${origin.name} is part of the key that matches rows, so it must be copied as it is.`,
      );
    }
    if (omit || (isSwapColumn(origin.name) && !listed.has(origin))) return [];
    // The number of a large object means nothing in another database.
    const object =
      isKey || server.identity === target.dialect.server.identity ? undefined : copying.asLargeObject(origin);
    const first = cast ? copying.asText(origin) : (object ?? origin);
    const recipe = chosen && makeRecipe(chosen.verb, { ...options, ...chosen.forms });
    if (recipe) checkSourceForm(recipe, { table, column: first });
    return [{ origin, readings: [first, copying.asPortable(first) ?? []].flat(), name, isKey, recipe, cast }];
  });
  if (wanted.length === 0) throw usage(`${table.name} has no column left to copy.`);
  return wanted;
}
