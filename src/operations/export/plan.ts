import type { z } from 'zod';
import { UTF8 } from '../../codec/charsets.js';
import type { Row } from '../../db/cells.js';
import type { Database, Work } from '../../db/database.js';
import type { KeyedIn } from '../../db/dialect/dialect.js';
import type { Source } from '../../db/reading/reader.js';
import type { Column } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { usage } from '../../errors.js';
import type { Problem, Warning } from '../../events.js';
import { Template } from '../../files/folder/template.js';
import { locate, type RowFile } from '../../files/location.js';
import type { TextRow } from '../../files/row-format.js';
import { applicationColumns } from '../../ledger/swap-names.js';
import { requireColumn } from '../../plan/checks/columns.js';
import { definitionGuard } from '../../plan/checks/definition.js';
import { checkFilter } from '../../plan/checks/filter.js';
import { chooseKey } from '../../plan/checks/key.js';
import { requireTable } from '../../plan/checks/table.js';
import {
  cellColumn,
  checkWritesText,
  CODEC_OPTIONS,
  FILE_OPTIONS,
  refuseUnused,
} from '../../plan/options/files.js';
import { optionsOf } from '../../plan/options/parse.js';
import { makeRecipe } from '../../plan/recipe.js';
import { RowConverter } from '../../rows/converter.js';
import { warningAt } from '../../rows/warnings.js';
import { stringAt } from '../../values/json-path.js';
import { Pipeline } from '../../values/pipeline.js';
import type { Recipe } from '../../values/recipe.js';
import { isProblem, type ColumnSteps } from '../../values/steps.js';
import { asBytes, charsetOf, recode } from '../../values/text.js';
import { toField } from '../../values/to-field.js';

export const exportOptions = optionsOf(
  ...FILE_OPTIONS,
  'to',
  'where',
  'decode',
  'jsonPath',
  'overwrite',
  'snapshot',
)
  .omit({ charset: true })
  .partial({ column: true });

export type ExportOptions = z.input<typeof exportOptions>;
export type ExportSettings = z.output<typeof exportOptions>;

export type ExportCount = 'exported' | 'unchanged' | 'rejected' | 'nulls' | 'bytes';

interface Reading {
  source: Source & KeyedIn;
  /** The source's first columns, which become text: a row's fields, or the parts of a file's name. */
  columns: Column[];
  fields: RowConverter<string>;
}

export interface RowExport extends Reading {
  file: RowFile;
  /** For the columns of bytes. */
  recipe: Recipe;
}

export interface CellExport extends Reading {
  template: Template;
  /** The source's last column. */
  column: Column;
  /** From its cell to the file's bytes. */
  contents: RowConverter;
}

const fieldsOf = (columns: Column[], recipe: Recipe): RowConverter<string> =>
  new RowConverter(columns.map((column) => ({ convert: toField(column, recipe) })));

function contentsOf(column: Column, settings: ExportSettings): ColumnSteps {
  const { codec = 'base64', repair = [], jsonPath } = settings;
  if (settings.decode) {
    const recipe = makeRecipe('decode', {
      ...settings,
      codec,
      repair: codec.split('+')[0] === 'base64' ? [...repair, 'data-uri'] : repair,
    });
    const pipeline = Pipeline.of(recipe);
    return {
      convert: pipeline.transform(column, asBytes(column)),
      mediaTypeOf: pipeline.mediaTypeReader(column),
      growthOf: pipeline.growth(column),
    };
  }
  refuseUnused(settings, CODEC_OPTIONS, 'needs --decode, since files otherwise get the cells as they are');
  if (jsonPath !== undefined) return { convert: stringAt(jsonPath, column) };
  const charset = charsetOf(column);
  return { convert: (cell) => (charset ? recode(cell, charset, UTF8) : cell) };
}

/** Checks an export against its table. It only reads. */
export async function planExport(
  { dialect }: Database,
  session: Session,
  settings: ExportSettings,
): Promise<RowExport | CellExport> {
  const place = locate(settings.to, settings.format);
  const table = await requireTable(dialect, session, settings.table, settings.schema);
  const keyed = { ...chooseKey(dialect, table, settings.key), dialect };
  const filter = await checkFilter(session, table, settings.where);
  const named = (names: string[]): Column[] => names.map((name) => requireColumn(dialect, table, name));

  if (place instanceof Template) {
    const [columns, column] = [named(place.columns), cellColumn(dialect, table, keyed.key, settings.column)];
    const inNames = makeRecipe('encode', { codec: 'hex', lower: true });
    const contents = contentsOf(column, settings);
    return {
      source: {
        ...keyed,
        columns: [...columns, column],
        filter,
        growth: new Map([[column, contents.growthOf]]),
      },
      columns,
      fields: fieldsOf(columns, inNames),
      template: place,
      column,
      contents: new RowConverter([contents]),
    };
  }
  if (settings.decode || settings.jsonPath !== undefined)
    throw usage(
      `--${settings.decode ? 'decode' : 'json-path'} is for a file for each cell, with a path such as out/{id}.{ext}.`,
    );
  checkWritesText(settings);
  const columns = settings.column ? [...new Set(named(settings.column))] : applicationColumns(table);
  const recipe = makeRecipe('encode', {
    ...settings,
    wrap: settings.wrap ?? 0,
  });
  return {
    source: { ...keyed, columns, filter },
    columns,
    fields: fieldsOf(columns, recipe),
    file: place,
    recipe,
  };
}

/** Some ALTERs change what a snapshot shows, with no error from the server. */
export function guardOf({ source }: Reading): Work<void> {
  const columns = [...source.key, ...(source.columns as Column[])];
  return definitionGuard(source.dialect, { table: source.table, columns, isWritten: false });
}

/** The text of each of the plan's columns, or the warning for the first that has none. */
export function textOf({ source, columns, fields }: Reading, { key, cells }: Row): TextRow | Warning {
  const { results } = fields.convert(cells);
  const bad = results.findIndex(isProblem);
  return bad < 0 ? (results as TextRow) : warningAt(source, key, columns[bad].name, results[bad] as Problem);
}
