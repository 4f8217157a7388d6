import type { Database } from '../../db/database.js';
import type { Dialect } from '../../db/dialect/dialect.js';
import { namesOf, type Column, type Index, type Keyed, type Table } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import type { KeySpec } from '../../ledger/specs.js';
import { requireColumn } from './columns.js';

const columnsOf = (table: Table, index: Index): Column[] =>
  index.columns.flatMap((name) => table.columns.find((column) => column.name === name) ?? []);

function flawOf(table: Table, index: Index): string | undefined {
  const columns = columnsOf(table, index);
  const find = (
    test: (column: Column) => boolean | undefined,
    flaw: (column: Column) => string,
  ): string | undefined => columns.filter(test).map(flaw)[0];
  if (!index.ordered || columns.length < index.columns.length)
    return 'is partial, hashed, hidden or in an order of its own';
  return (
    find(
      (column) => column.nullable,
      ({ name }) => `allows NULL in ${name}`,
    ) ??
    find(
      (column) => !column.keyable,
      ({ name, type }) => `has ${name} of type ${type}, whose values cannot be found again exactly`,
    ) ??
    find(
      (column) => column.generated,
      ({ name }) => `has the generated column ${name}`,
    )
  );
}

/** The unique indexes on just these columns, or all. */
function uniqueIndexes(dialect: Dialect, table: Table, given?: string[]): Index[] {
  const wanted = given?.map((name) => requireColumn(dialect, table, name).name);
  return table.indexes.filter(
    ({ unique, columns }) =>
      unique &&
      (!wanted || (columns.length === wanted.length && columns.every((name) => wanted.includes(name)))),
  );
}

/** Why none of those indexes will do as a key. It is empty if there is none. */
export const flawsOfKeys = (dialect: Dialect, table: Table, given?: string[]): string =>
  uniqueIndexes(dialect, table, given)
    .map((index) => `index ${index.name} ${flawOf(table, index)}`)
    .join('; ');

/** The primary key, or else the shortest unique index that can order the rows; one clear of `written`, if there is one. */
export function chooseKey(dialect: Dialect, table: Table, given?: string[], written: string[] = []): Keyed {
  const unique = uniqueIndexes(dialect, table, given);
  const rank = (index: Index): number =>
    (index.columns.some((name) => written.includes(name)) ? 1000 : 0) +
    (index.primary ? 0 : index.columns.length);
  const [best] = unique.filter((index) => !flawOf(table, index)).sort((a, b) => rank(a) - rank(b));
  if (best) return { table, key: columnsOf(table, best), index: best.name };

  const flaws = flawsOfKeys(dialect, table, given);
  const lack = given ? `no usable unique index on (${given.join(', ')})` : 'no key that can track progress';
  throw new ColcodecError(
    'NO_KEY',
    `${table.name} has ${lack}${flaws && `: ${flaws}`}. Add a primary key, or a unique index on NOT NULL columns such as an auto-numbered id.`,
  );
}

export function keySpecOf({ key }: Keyed): KeySpec {
  const order = ({ family, collation, members, sortedBy }: Column): unknown[] => [
    family,
    collation?.replace('utf8mb3', 'utf8'),
    members,
    ...(sortedBy === undefined ? [] : [sortedBy]),
  ];
  return { key: namesOf(key), keyOrder: JSON.stringify(key.map(order)) };
}

/** Local time has an hour twice each year, so a key with an instant needs UTC. Otherwise a filter keeps the session's zone. */
export function databaseFor(db: Database, { key }: Keyed): Database {
  return key.some(({ family }) => family === 'instant') ? db.inUtc() : db;
}
