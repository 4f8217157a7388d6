import type { Database } from '../../db/database.js';
import type { Source } from '../../db/reader.js';
import type { Column, Keyed, Table } from '../../db/schema.js';
import { ColcodecError } from '../../errors.js';
import type { Problem } from '../../events.js';
import { digest } from '../../ledger/rejects.js';
import type { Recipe } from '../../values/recipe.js';
import { checkCharset, checkHoldsBytes, findColumn, requireColumn } from '../checks/columns.js';
import { checkFilter } from '../checks/filter.js';
import { chooseKey } from '../checks/key.js';
import { checkTransactional, checkWritable, requireSchema, requireTable } from '../checks/table.js';
import { makeFit } from '../../values/fit.js';
import { makeRecipe, resultFamily } from '../recipe.js';
import { makeTransform } from '../../values/transform.js';
import { makeCarry } from '../../values/carry.js';
import { planCursor, type Cursor } from './cursor.js';
import type { TableJob } from './job-schema.js';

export interface Ends {
  source: Database;
  target: Database;
}

/** A source column and what becomes of it. */
export interface ColumnMapping {
  from: Column;
  to: Column;
  recipe?: Recipe;
  carry(value: Buffer, warn?: (problem: Problem) => void): Buffer | null | Problem;
}

export interface CopyPlan extends Ends {
  mappings: ColumnMapping[];
  /** Reads each mapping's `from`. */
  from: Source;
  to: Keyed;
  /** False if the target table is yet to be made. */
  exists: boolean;
  /** The mapping of each column of the target's key. */
  keyMappings: number[];
  cursor?: Cursor;
  /** A digest of whatever decides the target's contents. */
  settings: string;
}

type Wanted = Pick<ColumnMapping, 'from' | 'recipe'> & { name: string };

function wantedColumns({ dialect }: Database, keyed: Keyed, job: TableJob): Wanted[] {
  const { table } = keyed;
  const listed = new Map(
    Object.entries(job.columns).map(([name, settings]) => [requireColumn(dialect, table, name), settings]),
  );
  return table.columns.flatMap((from) => {
    const { encode, decode, to: name = from.name, omit, ...options } = listed.get(from) ?? {};
    const codec = encode ?? decode;
    if (keyed.key.includes(from) && (omit || codec)) {
      throw new ColcodecError(
        'UNSUPPORTED',
        `${table.name}.${from.name} is part of the key that matches rows, so it must be copied as it is.`,
      );
    }
    if (codec) checkHoldsBytes(table, from);
    return omit
      ? []
      : [{ from, name, recipe: codec && makeRecipe(encode ? 'encode' : 'decode', { ...options, codec }) }];
  });
}

function refuseAll(problems: string[], wayOn: string): void {
  if (problems.length > 0) throw new ColcodecError('UNSUPPORTED', `${problems.join('; ')}. ${wayOn}.`);
}

function designTable({ source, target }: Ends, keyed: Keyed, wanted: Wanted[], job: TableJob): Table {
  const { copying, ddl, quote } = target.dialect;
  const columns = wanted.map(({ from, name, recipe }) => {
    if (recipe) return { ...ddl.roomyColumn(name, resultFamily(recipe)), nullable: from.nullable };
    const isKey = keyed.key.includes(from);
    const becomesNull =
      !isKey && job.zeroDates === 'to-null' && ['date', 'datetime', 'instant'].includes(from.family);
    const plain = {
      ...from,
      name,
      nullable: from.nullable || becomesNull,
      generated: false,
      autoUpdated: false,
    };
    return copying.mapColumn(plain, source.dialect.server, isKey ? 'key' : 'value');
  });
  refuseAll(
    wanted
      .filter((_, i) => !columns[i])
      .map(
        ({ from }) =>
          `${keyed.table.name}.${from.name} is ${from.type}, which has no safe match in ${target.dialect.server.product}`,
      ),
    'Leave it out with omit: true',
  );
  const [schema, name] = [requireSchema(target.dialect, job.toSchema), job.to ?? job.from];
  return {
    schema,
    name,
    sql: quote(schema, name),
    columns: columns as Column[],
    indexes: [],
    estimatedRows: 0,
    addColumnCost: 'instant',
  };
}

function makeMappings(
  { target }: Ends,
  from: Table,
  to: Table,
  wanted: Wanted[],
  { zeroDates }: TableJob,
): ColumnMapping[] {
  const { server } = target.dialect;
  const problems: string[] = [];
  const mappings: ColumnMapping[] = [];
  for (const { from: source, name, recipe } of wanted) {
    const column = findColumn(target.dialect, to, name);
    const place = `${from.name}.${source.name}`;
    let carry: ColumnMapping['carry'] | undefined;
    if (column && recipe) {
      checkHoldsBytes(to, column);
      checkCharset(recipe, source, column);
      const [transform, fit] = [makeTransform(recipe, source, column), makeFit(column, server)];
      carry = (value, warn) => {
        const result = transform(value, warn);
        return Buffer.isBuffer(result) ? (fit(result) ?? result) : result;
      };
    } else if (column) carry = makeCarry({ from: source, to: column, server, zeroDates });

    if (!column) problems.push(`${to.name} has no column ${name} for ${place}`);
    else if (column.generated) problems.push(`${to.name}.${name} is generated, so it cannot take ${place}`);
    else if (mappings.some((mapping) => mapping.to === column))
      problems.push(`two columns go to ${to.name}.${name}`);
    else if (!carry)
      problems.push(`${place} (${source.type}) has no safe way into ${to.name}.${name} (${column.type})`);
    else mappings.push({ from: source, to: column, recipe, carry });
  }
  refuseAll(problems, 'Change the target, or use to or omit in the job file');
  const unfilled = to.columns.filter((column) => !mappings.some((mapping) => mapping.to === column));
  refuseAll(
    unfilled
      .filter(
        (column) =>
          !column.nullable && column.default === undefined && !column.autoIncrement && !column.generated,
      )
      .map(({ name }) => `${to.name}.${name} is NOT NULL and has no source`),
    'Give it a default',
  );
  return mappings;
}

/** Checks one table of a job against both databases. It only reads. */
export async function planCopy(ends: Ends, job: TableJob): Promise<CopyPlan> {
  const { source, target } = ends;
  const table = await source.read((session) =>
    requireTable(source.dialect, session, job.from, job.fromSchema),
  );
  const keyed = chooseKey(source.dialect, table, job.key);
  const filter = await source.read((session) => checkFilter(session, table, job.where));
  const wanted = wantedColumns(source, keyed, job);

  const existing = await target.read(async (session) => {
    const found = await target.dialect.catalog.describe(session, job.to ?? job.from, job.toSchema);
    return found && requireTable(target.dialect, session, found.name, found.schema);
  });
  if (existing) {
    if (
      source.dialect.server.identity === target.dialect.server.identity &&
      existing.schema === table.schema &&
      existing.name === table.name
    ) {
      throw new ColcodecError(
        'USAGE',
        `${table.name} would be copied onto itself. Name another table with to, or use encode or decode.`,
      );
    }
    checkWritable(existing);
    checkTransactional(existing, 'Convert it to InnoDB');
  }
  const targetTable = existing ?? designTable(ends, keyed, wanted, job);
  const mappings = makeMappings(ends, table, targetTable, wanted, job);
  const key = keyed.key.flatMap((column) =>
    mappings.filter(({ from }) => from === column).map(({ to }) => to),
  );
  const to = existing
    ? chooseKey(
        target.dialect,
        existing,
        key.map(({ name }) => name),
      )
    : { table: targetTable, key };
  const columns = mappings.map(({ from, to: column, recipe }) => [from.name, column.name, recipe]);
  return {
    ...ends,
    mappings,
    from: { ...keyed, columns: mappings.map(({ from }) => from), filter },
    to,
    exists: existing !== undefined,
    keyMappings: to.key.map((column) => mappings.findIndex((mapping) => mapping.to === column)),
    cursor: planCursor(source.dialect, table, job),
    settings: digest(JSON.stringify([table.schema, job.where, job.cursor, job.zeroDates, columns])),
  };
}
