/** Where an existing target has fallen behind its source, and the statements that would bring it up. */
import { needsValue, type Column, type Table } from '../../../db/schema.js';
import type { Session } from '../../../db/session.js';
import type { Sql } from '../../../db/sql.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { designColumns, mayBecomeNull } from './design.js';
import { findConversion } from './mappings.js';
import type { SourceAndTarget, WantedColumn } from './source.js';
import type { TableJob } from './table-jobs.js';
import { widerType } from './widen.js';

export interface SchemaChange {
  /** Absent for a column that is added. */
  before?: Column;
  after: Column;
  statements: Sql[];
  /** Whether the run makes the change. The others are only shown. */
  followed: boolean;
}

export interface Existing {
  table: Table;
  /** Whether this job made it, so that its types are colcodec's choice and not the user's. */
  made: boolean;
}

export const showChanges = (changes: SchemaChange[]): string =>
  changes.flatMap(({ statements }) => statements.map(({ parts }) => `${parts[0]};`)).join(' ');

/** The columns that the run adds. */
export const addedColumns = (changes: SchemaChange[]): Column[] =>
  changes.flatMap(({ followed, before, after }) => (followed && !before ? [after] : []));

export function afterChanges(table: Table, changes: SchemaChange[]): Table {
  const followed = changes.filter((change) => change.followed);
  const kept = table.columns.map(
    (column) => followed.find(({ before }) => before === column)?.after ?? column,
  );
  return {
    ...table,
    columns: [...kept, ...addedColumns(changes)],
  };
}

export async function findSchemaChanges(
  session: Session,
  sides: SourceAndTarget,
  from: Table,
  { table, made }: Existing,
  wanted: WantedColumn[],
  job: TableJob,
): Promise<SchemaChange[]> {
  const { dialect } = sides.target;
  const follow = job.schemaChanges === 'follow';
  const designed = await designColumns(session, sides, from, wanted, job);
  const inKey = ({ name }: Column): boolean =>
    table.indexes.some(({ primary, columns }) => primary && columns.includes(name));
  const changes: SchemaChange[] = [];
  const widen = async (before: Column, after: Column, followed: boolean): Promise<void> => {
    const statements = await dialect.copying.widenStatements(session, table, before, after);
    changes.push({ before, after, statements, followed });
  };

  function typeFor(each: WantedColumn, column: Column, ideal: Column): Column | undefined {
    if (each.recipe) return undefined;
    const conversion = findConversion(dialect, each, column, job);
    const wider = widerType(column, conversion?.from ?? each.readings[0], ideal);
    if (!made || inKey(column) || ideal.family !== 'text') return wider;
    const roomy = { ...dialect.ddl.roomyColumn(column.name, 'text'), nullable: column.nullable };
    // The source has turned to text, which holds the old values too.
    if (!conversion && !wider) return ['binary', 'bit', 'other'].includes(column.family) ? undefined : roomy;
    if (column.family !== 'text' || ideal.charset !== 'utf8mb4' || column.charset === 'utf8mb4') return wider;
    return {
      ...(wider ?? column),
      charset: ideal.charset,
      collation: ideal.collation,
      maxBytes: ideal.maxBytes,
    };
  }

  for (const [i, each] of wanted.entries()) {
    const [column, ideal] = [findColumn(dialect, table, each.name), designed[i]];
    if (!column && ideal) {
      // Rows that the source no longer has get no value.
      const after = { ...ideal, nullable: true };
      changes.push({
        after,
        statements: [dialect.copying.addColumnStatement(table, after)],
        followed: follow,
      });
    }
    if (!column || column.generated) continue;
    const wider = ideal && typeFor(each, column, ideal);
    const mayLoosen = !column.nullable && !inKey(column) && !column.autoIncrement;
    const nullable = mayLoosen && (each.readings[0].nullable || mayBecomeNull(each, job));
    // `zeroDates: to-null` asks for NULLs. So in a table that colcodec made, NOT NULL goes even without `schemaChanges: follow`.
    if (nullable && !follow && made && mayBecomeNull(each, job))
      await widen(column, { ...column, nullable }, true);
    else if (wider || nullable)
      await widen(column, { ...(wider ?? column), nullable: column.nullable || nullable }, follow);
  }
  const named = new Set(wanted.map(({ name }) => findColumn(dialect, table, name)));
  for (const column of table.columns)
    if (!named.has(column) && needsValue(column) && !inKey(column))
      await widen(column, { ...column, nullable: true }, follow);
  return changes;
}
