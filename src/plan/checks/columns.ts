import type { Dialect } from '../../db/dialect/dialect.js';
import { holdsBytes, type Column, type Keyed, type Table } from '../../db/schema.js';
import { ColcodecError, unsupported, usage } from '../../errors.js';
import type { Recipe } from '../../values/recipe.js';

export function findColumn({ server }: Dialect, table: Table, name: string): Column | undefined {
  const fold = (text: string): string => (server.foldsColumnNames ? text.toLowerCase() : text);
  return table.columns.find((column) => fold(column.name) === fold(name));
}

export function requireColumn(dialect: Dialect, table: Table, name: string): Column {
  const column = findColumn(dialect, table, name);
  if (column) return column;
  throw new ColcodecError(
    'NO_COLUMN',
    `${table.name} has no column ${name}. Its columns are: ${table.columns.map((other) => other.name).join(', ')}.`,
  );
}

export function checkHoldsBytes(table: Table, column: Column): void {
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

/** A character set is of the side that is not encoded, which must then be text. */
export function checkCharset({ direction, charset }: Recipe, source: Column, target: Column): void {
  const plain = direction === 'encode' ? source : target;
  if (charset === undefined || plain.family === 'text') return;
  throw usage(
    `A charset converts text, but ${plain.name} is ${plain.type}, whose bytes are taken as they are. Leave the charset out.`,
  );
}
