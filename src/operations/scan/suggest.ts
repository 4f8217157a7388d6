import { MAX_CELL_BYTES } from '../../db/cells.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import { findColumn } from '../../plan/checks/columns.js';
import { commandLine } from '../../plan/options/command-line.js';
import type { Contents } from './contents.js';

/** Commands are for a POSIX shell. */
export interface Suggestion {
  /** The command to run next. */
  next?: string;
  /** For values that look like digests or UUIDs, which only their owner can confirm: the command that makes them bytes. */
  ifDigests?: string;
}

/** The dry run that a column's contents call for. */
export function suggest(dialect: Dialect, table: Table, column: Column, contents: Contents): Suggestion {
  const { holds, oneLength, repairs = [] } = contents;
  const codec = contents.codec ?? oneLength?.codec;
  if (!codec && holds !== 'binary') return { next: undefined };
  const direction = codec ? 'decode' : 'encode';
  let into = `${column.name.slice(0, 40)}_${direction}d`;
  while (findColumn(dialect, table, into)) into += '2';
  const { fittingType } = dialect.ddl;
  // Where one type holds bytes of any length, there is none to choose.
  const hasSizes = fittingType('binary', 1) !== fittingType('binary', MAX_CELL_BYTES);
  const command = commandLine(direction, {
    table: table.name,
    schema: table.schema !== dialect.server.currentSchema && table.schema,
    column: column.name,
    into,
    codec: codec !== 'base64' && codec,
    repair: repairs.length > 0 && repairs,
    type: oneLength && hasSizes && `binary(${oneLength.bytes})`,
    dryRun: true,
  });
  return codec && !contents.codec ? { next: undefined, ifDigests: command } : { next: command };
}
