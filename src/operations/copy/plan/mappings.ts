/** Pairs each wanted column with the target's, and finds the way from the one to the other. */
import type { Dialect } from '../../../db/dialect/dialect.js';
import { needsValue, type Column, type Table } from '../../../db/schema.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { checkTargetForm } from '../../../plan/checks/forms.js';
import { makeCast } from '../../../values/cast.js';
import { Pipeline } from '../../../values/pipeline.js';
import type { Recipe } from '../../../values/recipe.js';
import { notNull, type ColumnSteps } from '../../../values/steps.js';
import type { WantedColumn } from './source.js';
import type { TableJob } from './table-jobs.js';

/** A source column and what becomes of it. */
export interface ColumnMapping extends ColumnSteps {
  /** As the source's catalogue has it. */
  origin: Column;
  /** As it is read. */
  from: Column;
  to: Column;
  recipe?: Recipe;
  cast?: 'text';
}

/** The first way of reading the source column whose values can be converted safely for `to`, with the steps that do so. */
export function findConversion(
  { server }: Dialect,
  { readings, recipe }: WantedColumn,
  to: Column,
  { zeroDates }: TableJob,
): ({ from: Column } & ColumnSteps) | undefined {
  if (recipe) {
    const [from] = readings;
    return { from, ...Pipeline.of(recipe).into(from, to, server) };
  }
  for (const from of readings) {
    const convert = makeCast({ from, to, server, zeroDates });
    if (convert) return { from, convert };
  }
  return undefined;
}

export function mapColumns(
  dialect: Dialect,
  from: Table,
  to: Table,
  wanted: WantedColumn[],
  job: TableJob,
): { mappings: ColumnMapping[]; problems: string[] } {
  const problems: string[] = [];
  const mappings: ColumnMapping[] = [];
  const named = new Set<Column>();
  for (const each of wanted) {
    const { origin, name, recipe, cast, readings } = each;
    const column = findColumn(dialect, to, name);
    const place = `${from.name}.${origin.name}`;
    if (!column) problems.push(`${to.name} has no column ${name} for ${place}`);
    else if (named.has(column)) problems.push(`two columns go to ${to.name}.${name}`);
    else if (column.generated) {
      // A column that is generated on both sides is not copied, since the target computes it.
      if (!origin.generated) problems.push(`${to.name}.${name} is generated, so it cannot take ${place}`);
    } else {
      if (recipe) checkTargetForm(recipe, { table: to, column });
      const conversion = findConversion(dialect, each, column, job);
      const type = readings[0] === origin ? origin.type : `${origin.type}, read as ${readings[0].type}`;
      if (conversion)
        mappings.push({ origin, to: column, recipe, cast, ifNull: notNull(column), ...conversion });
      else problems.push(`${place} (${type}) has no safe way into ${to.name}.${name} (${column.type})`);
    }
    if (column) named.add(column);
  }
  for (const column of to.columns)
    if (!named.has(column) && needsValue(column))
      problems.push(`${to.name}.${column.name} is NOT NULL and has no source`);
  return { mappings, problems };
}
