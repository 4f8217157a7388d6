import type { Dialect } from '../../db/dialect/dialect.js';
import { holdsBytes, type Column, type Keyed, type Table } from '../../db/schema.js';
import { ColcodecError, unsupported } from '../../errors.js';

/** On some servers, a column's name has no case. */
export const foldColumn = ({ server }: Dialect, name: string): string =>
  server.foldsColumnNames ? name.toLowerCase() : name;

export function findColumn(dialect: Dialect, table: Table, name: string): Column | undefined {
  return table.columns.find((column) => foldColumn(dialect, column.name) === foldColumn(dialect, name));
}

export function requireColumn(dialect: Dialect, table: Table, name: string): Column {
  const column = findColumn(dialect, table, name);
  if (column) return column;
  throw new ColcodecError(
    'NO_COLUMN',
    `${table.name} has no column ${name}. Its columns are: ${table.columns.map((other) => other.name).join(', ')}.`,
  );
}

export function checkHoldsBytes(table: Pick<Table, 'name'>, column: Column): void {
  if (holdsBytes(column)) return;
  throw unsupported(
    `${table.name}.${column.name} is ${column.type}. Only binary and text columns can be converted; change its type first.`,
  );
}

export function checkTarget({ table, key }: Keyed, column: Column): void {
  const refuse = (reason: string): never => {
    throw unsupported(`${table.name}.${column.name} ${reason}.`);
  };
  if (column.generated) refuse('is generated, so it cannot be written. Use --into with another column');
  if (key.some(({ name }) => name === column.name))
    refuse(
      'is part of the key that tracks progress. Use --into with another column, or choose another key with --key',
    );
}
