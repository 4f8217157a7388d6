import { isUtf8 } from 'node:buffer';
import type { z } from 'zod';
import type { Growth } from '../../db/cells.js';
import type { Database } from '../../db/database.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import { namesOf, type Column, type Keyed, type Table } from '../../db/schema.js';
import type { Session } from '../../db/session.js';
import { ColcodecError, usage } from '../../errors.js';
import { Template } from '../../files/folder/template.js';
import { locate, type RowFile } from '../../files/location.js';
import type { Note } from '../../files/source.js';
import { checkTarget, requireColumn } from '../../plan/checks/columns.js';
import { checkTargetForm } from '../../plan/checks/forms.js';
import { chooseKey } from '../../plan/checks/key.js';
import { checkTransactional, checkWritable, requireTable } from '../../plan/checks/table.js';
import {
  cellColumn,
  checkWritesText,
  CODEC_OPTIONS,
  FILE_OPTIONS,
  refuseUnused,
} from '../../plan/options/files.js';
import { optionsOf } from '../../plan/options/parse.js';
import { makeRecipe } from '../../plan/recipe.js';
import type { Cast } from '../../values/cast.js';
import { makeFit } from '../../values/fit.js';
import { fromField } from '../../values/from-field.js';
import { Pipeline } from '../../values/pipeline.js';
import { asBytes } from '../../values/text.js';
import { isEncodedInFiles } from '../../values/to-field.js';

export const importOptions = optionsOf(
  ...FILE_OPTIONS,
  'from',
  'encode',
  'dryRun',
  'null',
  'maxRecordBytes',
).partial({ column: true });

export type ImportOptions = z.input<typeof importOptions>;
export type ImportSettings = z.output<typeof importOptions>;

export interface ImportPlan {
  db: Database;
  target: Keyed;
  from: RowFile | Template;
  /** Those that may be read, with their readers. From a folder: the key's, and then the one that takes the files. */
  readers: Map<Column, Cast>;
  /** Of the fields of a file of rows. */
  growth?: Growth;
  /** From a folder: the column of each placeholder. */
  placeholders: Column[];
  /** Of a file of rows, as `TextDecoder` names it. */
  charset?: string;
  note: Note;
}

function charsetNamed(given: string): string {
  try {
    return new TextDecoder(
      given.replace(/^utf8mb[34]$|^utf8$/i, 'utf-8').replace(/^utf16(?=[lb]e)/i, 'utf-16'),
    ).encoding;
  } catch {
    throw usage(
      `${given} is not a known character set for a file. Give a name such as windows-1251 or shift_jis.`,
    );
  }
}

/** The unique index that the placeholders cover. */
function keyAmong(
  dialect: Dialect,
  table: Table,
  placeholders: Column[],
  given: string[] | undefined,
): Keyed {
  const covers = (names: string[]): boolean =>
    names.every((name) => placeholders.some((column) => column.name === name));
  const usual = chooseKey(dialect, table, given);
  const names = namesOf(usual.key);
  if (covers(names)) return usual;
  const other = given ? undefined : table.indexes.find(({ unique, columns }) => unique && covers(columns));
  if (other) return chooseKey(dialect, table, other.columns);
  throw new ColcodecError(
    'NO_KEY',
    `The path must give each file's key: ${names.map((name) => `{${name}}`).join(' and ')}.`,
  );
}

function contentsReader(column: Column, { server }: Dialect, settings: ImportSettings, note: Note): Cast {
  const recipe = makeRecipe('encode', settings);
  if (!settings.encode)
    refuseUnused(settings, CODEC_OPTIONS, 'needs --encode, since cells otherwise get the files as they are');
  if (!settings.encode && column.charset) {
    const text = fromField(column, { server, recipe, note });
    return (bytes) =>
      isUtf8(bytes)
        ? text(bytes)
        : { code: 'NOT_TEXT', message: 'the file is not UTF-8 text; to store it encoded, add --encode' };
  }
  if (settings.encode)
    checkTargetForm(recipe, {
      table: { name: settings.table },
      column: { ...column, family: column.family === 'json' ? 'text' : column.family },
    });
  return settings.encode
    ? Pipeline.of(recipe).into(asBytes(column), column, server).convert
    : makeFit(column, server);
}

/** Checks an import against its table. It only reads, and not yet the file. */
export async function planImport(
  db: Database,
  session: Session,
  settings: ImportSettings,
  note: Note,
): Promise<ImportPlan> {
  const { dialect } = db;
  const from = locate(settings.from, settings.format);
  const table = await requireTable(dialect, session, settings.table, settings.schema);
  checkWritable(table);
  checkTransactional(table, 'Convert it to InnoDB');
  const named = (names: string[]): Column[] => names.map((name) => requireColumn(dialect, table, name));
  const readersOf = (columns: Column[], recipe: Parameters<typeof makeRecipe>[1]): ImportPlan['readers'] => {
    const target = { server: dialect.server, recipe: makeRecipe('decode', recipe), note };
    return new Map(columns.map((column) => [column, fromField(column, target)]));
  };

  if (from instanceof Template) {
    refuseUnused(settings, ['charset', 'null', 'maxRecordBytes', 'escapeFormulas'], 'is for a file of rows');
    const placeholders = named(from.columns);
    const target = keyAmong(dialect, table, placeholders, settings.key);
    const column = cellColumn(dialect, table, target.key, settings.column);
    checkTarget(target, column);
    const readers = readersOf(target.key, { codec: 'hex', strict: true });
    return {
      db,
      target,
      from,
      placeholders,
      note,
      readers: readers.set(column, contentsReader(column, dialect, settings, note)),
    };
  }
  if (settings.encode)
    throw usage('--encode is for a file for each cell, with a path such as in/{id}.{ext}.');
  if (from.format === 'jsonl') refuseUnused(settings, ['null'], 'is for CSV and TSV');
  const target = chooseKey(dialect, table, settings.key);
  const columns = settings.column
    ? named(settings.column)
    : table.columns.filter(({ generated }) => !generated);
  for (const column of columns) if (!target.key.includes(column)) checkTarget(target, column);
  const { pad, lower, strict, repair, wrap, codec } = settings;
  checkWritesText(settings);
  const decoding = Pipeline.of(makeRecipe('decode', { codec, pad, lower, strict, repair, wrap }));
  const readers = readersOf([...target.key, ...columns], { codec, pad, lower, strict, repair, wrap });
  return {
    db,
    target,
    from,
    readers,
    growth: new Map(
      [...readers.keys()]
        .filter(isEncodedInFiles)
        .map((column) => [column, decoding.growth(asBytes(column))]),
    ),
    placeholders: [],
    note,
    charset: settings.charset && charsetNamed(settings.charset),
  };
}
