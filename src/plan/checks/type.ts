import type { Dialect } from '../../db/dialect/dialect.js';
import type { Column, Table } from '../../db/schema.js';
import { usage } from '../../errors.js';
import { Pipeline } from '../../values/pipeline.js';
import type { Recipe } from '../../values/recipe.js';
import { findColumn } from './columns.js';

/** A column that is yet to be made: of the type that `--type` gives, or else of one that holds any result. */
export function newColumn(dialect: Dialect, name: string, recipe: Recipe, type: string | undefined): Column {
  if (type === undefined) return dialect.ddl.roomyColumn(name, Pipeline.of(recipe).resultFamily);
  const column = dialect.ddl.columnOfType(name, type);
  if (typeof column === 'string') throw usage(`--type ${JSON.stringify(type)} cannot be used: ${column}.`);
  return column;
}

export const typeOf = ({ type, collation }: Column): string =>
  collation ? `${type} COLLATE ${collation}` : type;

/** As a job records it: one spelling for each type, without the collation that is the default. */
export const typeSpec = (column: Column): string => typeOf(column).replace(' COLLATE utf8mb4_bin', '');

/** The column that `--into` names. `--type` never changes a column, so one that exists must have that type already. */
export function intoColumn(
  dialect: Dialect,
  table: Table,
  name: string,
  recipe: Recipe,
  type: string | undefined,
): Column {
  const existing = findColumn(dialect, table, name);
  if (existing && type === undefined) return existing;
  const wanted = newColumn(dialect, name, recipe, type);
  if (!existing || typeOf(existing) === typeOf(wanted)) return existing ?? wanted;
  throw usage(
    `${table.name}.${existing.name} exists as ${typeOf(existing)}, and --type is only for a column that colcodec makes. Leave --type out, or name a new column.`,
  );
}
