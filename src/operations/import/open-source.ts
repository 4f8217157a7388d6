import type { Column } from '../../db/schema.js';
import { FolderSource } from '../../files/folder/source.js';
import { Template } from '../../files/folder/template.js';
import { STANDARD_STREAM } from '../../files/location.js';
import { RowSource } from '../../files/row-source.js';
import type { Note, RecordSource } from '../../files/source.js';
import { canonical } from '../../values/canonical.js';
import type { ImportPlan, ImportSettings } from './plan.js';

const MAX_RECORD_BYTES = 64 * 2 ** 20;

/** Opens the file or folder, and reads it through. */
export function openSource(
  { from, target, readers, placeholders, charset }: ImportPlan,
  settings: ImportSettings,
  note: Note,
): Promise<RecordSource> {
  const { table, key } = target;
  const { signal, escapeFormulas = true, maxRecordBytes = MAX_RECORD_BYTES } = settings;
  const columns = [...readers.keys()];
  if (from instanceof Template) {
    const identify = (parts: Buffer[]): string | undefined => {
      const values = key.map((column, i) => readers.get(column)?.(parts[i]));
      return values.every(Buffer.isBuffer)
        ? JSON.stringify(values.map((value, i) => canonical(key[i], value)))
        : undefined;
    };
    return FolderSource.open(from, {
      placeholders,
      key,
      column: columns.at(-1) as Column,
      identify,
      note,
      signal,
    });
  }
  return RowSource.open(from, {
    name: from.path === STANDARD_STREAM ? 'standard input' : from.path,
    format: from.format,
    table: table.name,
    all: table.columns,
    named: settings.column !== undefined,
    nullText: settings.null,
    ...{ key, columns, escapeFormulas, charset, maxRecordBytes, note, signal },
  });
}
