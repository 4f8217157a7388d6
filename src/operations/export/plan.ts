import { UTF8 } from '../../codec/charsets.js';
import type { Database } from '../../db/database.js';
import type { Source } from '../../db/reading/reader.js';
import type { Column } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError } from '../../errors.js';
import { Template } from '../../files/folder/template.js';
import { locate, type RowFile } from '../../files/location.js';
import { applicationColumns } from '../../ledger/swap-names.js';
import { requireColumn } from '../../plan/checks/columns.js';
import { checkFilter } from '../../plan/checks/filter.js';
import { chooseKey } from '../../plan/checks/key.js';
import { requireTable } from '../../plan/checks/table.js';
import { cellColumn, CODEC_OPTIONS, refuseUnused, type ExportSettings } from '../../plan/file-options.js';
import { makeRecipe } from '../../plan/recipe.js';
import { asBytes } from '../../values/from-field.js';
import { mediaTypeReader, type MediaTypeReader } from '../../values/media-type.js';
import { toField, type ToField } from '../../values/to-field.js';
import { charsetOf, makeTransform, recode, type Transform } from '../../values/transform.js';

interface Reading {
  source: Source;
  /** The source's first columns, which become text: a row's fields, or the parts of a file's name. */
  columns: Column[];
  fields: ToField[];
}

export interface RowExport extends Reading {
  file: RowFile;
}

export interface CellExport extends Reading {
  template: Template;
  /** The source's last column. */
  column: Column;
  /** From its cell to the file's bytes. */
  contents: Transform;
  mediaTypeOf?: MediaTypeReader;
}

function contentsOf(column: Column, settings: ExportSettings): Pick<CellExport, 'contents' | 'mediaTypeOf'> {
  const { codec = 'base64', repair = [] } = settings;
  if (settings.decode) {
    const recipe = makeRecipe('decode', {
      ...settings,
      codec,
      repair: codec === 'base64' ? [...repair, 'data-uri'] : repair,
    });
    return {
      contents: makeTransform(recipe, column, asBytes(column)),
      mediaTypeOf: mediaTypeReader(recipe, column),
    };
  }
  refuseUnused(settings, CODEC_OPTIONS, 'needs --decode, since files otherwise get the cells as they are');
  const charset = charsetOf(column);
  return { contents: (cell) => (charset ? recode(cell, charset, UTF8) : cell) };
}

/** Checks an export against its table. It only reads. */
export async function planExport(
  { dialect }: Database,
  session: Session,
  settings: ExportSettings,
): Promise<RowExport | CellExport> {
  const place = locate(settings.to, settings.format);
  const table = await requireTable(dialect, session, settings.table, settings.schema);
  const keyed = chooseKey(dialect, table, settings.key);
  const filter = await checkFilter(session, table, settings.where);
  const named = (names: string[]): Column[] => names.map((name) => requireColumn(dialect, table, name));

  if (place instanceof Template) {
    const [columns, column] = [named(place.columns), cellColumn(dialect, table, keyed.key, settings.column)];
    const inNames = makeRecipe('encode', { codec: 'hex', lower: true });
    return {
      source: { ...keyed, columns: [...columns, column], filter },
      columns,
      fields: columns.map((each) => toField(each, inNames)),
      template: place,
      column,
      ...contentsOf(column, settings),
    };
  }
  if (settings.decode)
    throw new ColcodecError(
      'USAGE',
      '--decode is for a file for each cell, with a path such as out/{id}.{ext}.',
    );
  const columns = settings.column ? [...new Set(named(settings.column))] : applicationColumns(table);
  const recipe = makeRecipe('encode', {
    ...settings,
    codec: settings.codec ?? 'base64',
    wrap: settings.wrap ?? 0,
  });
  return {
    source: { ...keyed, columns, filter },
    columns,
    fields: columns.map((each) => toField(each, recipe)),
    file: place,
  };
}
