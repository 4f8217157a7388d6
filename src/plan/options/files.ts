/** The options of `export` and `import`, and the checks that the two share. */
import { isCodec } from '../../codec/codecs.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import { usage } from '../../errors.js';
import { applicationColumns } from '../../ledger/swap-names.js';
import { checkHoldsBytes, requireColumn } from '../checks/columns.js';
import { TABLE_OPTIONS } from './parse.js';

export const FILE_OPTIONS = [...TABLE_OPTIONS, 'format', 'escapeFormulas'] as const;

export const CODEC_OPTIONS = ['codec', 'wrap', 'pad', 'lower', 'strict', 'repair'] as const;

/** An option that would do nothing is a sign that the user expects something else. */
export function refuseUnused<T extends object>(
  settings: T,
  options: readonly (keyof T & string)[],
  reason: string,
): void {
  const given = options.filter((option) => settings[option] !== undefined);
  if (given.length > 0) throw usage(`Bad options: ${given.join(', ')} ${reason}.`);
}

/** The column that has a file for each cell: the one that is named, or the table's only binary one. */
export function cellColumn(
  dialect: Dialect,
  table: Table,
  key: Column[],
  given: string[] | undefined,
): Column {
  const columns =
    given?.map((each) => requireColumn(dialect, table, each)) ??
    applicationColumns(table).filter((column) => column.family === 'binary' && !key.includes(column));
  if (columns.length !== 1)
    throw usage(
      'A path with placeholders has a file for each cell of one column. Name that one with --column.',
    );
  if (columns[0].family !== 'json') checkHoldsBytes(table, columns[0]);
  return columns[0];
}

/** A field of a file of rows is text. */
export function checkWritesText({ codec = 'base64' }: { codec?: string }): void {
  if (!isCodec(codec.split('+')[0]))
    throw usage(
      `A file of rows holds text, and ${codec} gives bytes. Use a chain, such as --codec base64+${codec}.`,
    );
}
