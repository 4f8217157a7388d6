/** Pairs each wanted column with the target's, and finds the way from the one to the other. */
import type { Dialect } from '../../../db/dialect/dialect.js';
import type { Column, Table } from '../../../db/schema.js';
import type { Problem } from '../../../events.js';
import { checkCharset, checkHoldsBytes, findColumn } from '../../../plan/checks/columns.js';
import { makeCarry } from '../../../values/carry.js';
import { makeFit } from '../../../values/fit.js';
import { mediaTypeReader, type MediaTypeReader } from '../../../values/media-type.js';
import type { Recipe } from '../../../values/recipe.js';
import { makeTransform } from '../../../values/transform.js';
import type { WantedColumn } from './source.js';
import type { TableJob } from './table-jobs.js';

/** A source column and what becomes of it. */
export interface ColumnMapping {
  /** As the source's catalogue has it. */
  origin: Column;
  /** As it is read. */
  from: Column;
  to: Column;
  recipe?: Recipe;
  cast?: 'text';
  mediaTypeOf?: MediaTypeReader;
  carry(value: Buffer, warn?: (problem: Problem) => void): Buffer | null | Problem;
}

/** The first reading that has a safe way into the column. */
export function findWay(
  { server }: Dialect,
  { readings, recipe }: WantedColumn,
  to: Column,
  { zeroDates }: TableJob,
): Pick<ColumnMapping, 'from' | 'carry' | 'mediaTypeOf'> | undefined {
  if (recipe) {
    const [from] = readings;
    checkCharset(recipe, from, to);
    const [transform, fit] = [makeTransform(recipe, from, to), makeFit(to, server)];
    const carry: ColumnMapping['carry'] = (value, warn) => {
      const result = transform(value, warn);
      return Buffer.isBuffer(result) ? (fit(result) ?? result) : result;
    };
    return { from, carry, mediaTypeOf: mediaTypeReader(recipe, from) };
  }
  for (const from of readings) {
    const carry = makeCarry({ from, to, server, zeroDates });
    if (carry) return { from, carry };
  }
  return undefined;
}

export const needsValue = (column: Column): boolean =>
  !column.nullable && column.default === undefined && !column.autoIncrement && !column.generated;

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
      // Where both compute it, the target does so for itself.
      if (!origin.generated) problems.push(`${to.name}.${name} is generated, so it cannot take ${place}`);
    } else {
      if (recipe) checkHoldsBytes(to, column);
      const way = findWay(dialect, each, column, job);
      const type = readings[0] === origin ? origin.type : `${origin.type}, read as ${readings[0].type}`;
      if (way) mappings.push({ origin, to: column, recipe, cast, ...way });
      else problems.push(`${place} (${type}) has no safe way into ${to.name}.${name} (${column.type})`);
    }
    if (column) named.add(column);
  }
  for (const column of to.columns)
    if (!named.has(column) && needsValue(column))
      problems.push(`${to.name}.${column.name} is NOT NULL and has no source`);
  return { mappings, problems };
}
