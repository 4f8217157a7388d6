import type { Dialect } from '../../db/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import type { Recipe } from '../../values/recipe.js';
import { resultFamily } from '../recipe.js';

/** A column that is yet to be made: of the type that `--type` gives, or else of one that holds any result. */
export function newColumn(dialect: Dialect, name: string, recipe: Recipe, type: string | undefined): Column {
  if (type === undefined) return dialect.ddl.roomyColumn(name, resultFamily(recipe));
  const column = dialect.swapping.columnOfType(name, type);
  if (typeof column === 'string')
    throw new ColcodecError('USAGE', `--type ${JSON.stringify(type)} cannot be used: ${column}.`);
  return column;
}

export const typeOf = ({ type, collation }: Column): string =>
  collation ? `${type} COLLATE ${collation}` : type;

/** `--type` never changes a column, so one that exists must have that type already. */
export function checkHasType(table: Table, existing: Column, wanted: Column): void {
  if (typeOf(existing) === typeOf(wanted)) return;
  throw new ColcodecError(
    'USAGE',
    `${table.name}.${existing.name} exists as ${typeOf(existing)}, and --type is only for a column that colcodec makes. Leave --type out, or name a new column.`,
  );
}
