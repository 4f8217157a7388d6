/** Where an existing target has fallen behind its source, and the statements that would bring it up. */
import { needsValue, sameTable, type Column, type ForeignKey, type Table } from '../../../db/schema.js';
import type { Sql } from '../../../db/sql.js';
import { findColumn } from '../../../plan/checks/columns.js';
import { designColumns, mayBecomeNull } from './design.js';
import { findConversion } from './mappings.js';
import type { SourceHistory } from './source-record.js';
import type { WantedColumn } from './source.js';
import type { TableJob } from './table-jobs.js';
import type { JobScope } from './target.js';
import { widerType } from './widen.js';

export interface SchemaChange {
  /** The source's column, if there is one. */
  origin?: Column;
  /** Absent for a column that is added. */
  before?: Column;
  after: Column;
  statements: Sql[];
  /** Whether `schemaChanges: follow` makes the change: the source has brought it about, and the server allows it. */
  isFollowable: boolean;
  /** Whether the run makes the change. The others are only shown. */
  followed: boolean;
  /** The foreign key for which the server would refuse it. */
  obstacle?: ForeignKey;
}

export interface Existing {
  table: Table;
  /** Whether this job made it, so that its types are colcodec's choice and not the user's. */
  made: boolean;
  history: SourceHistory;
}

export const showChanges = (changes: { statements: Sql[] }[]): string =>
  changes.flatMap(({ statements }) => statements.map(({ parts }) => `${parts[0]};`)).join(' ');

/** What the user can do about the changes that the run does not make. It is empty if there are none. */
export function adviceOn(changes: SchemaChange[]): string {
  const left = changes.filter(({ followed }) => !followed);
  if (left.length === 0) return '';
  const keys = new Set(
    left.flatMap(({ obstacle: key }) => (key ? `${key.name} of ${key.child.table.name}` : [])),
  );
  if (keys.size > 0)
    return `The server changes the type of no column in a foreign key. Drop ${[...keys].join(' and ')}, change both its ends, and add it again. For this table, run: ${showChanges(left)}`;
  const start = left.every(({ isFollowable }) => isFollowable)
    ? 'Set schemaChanges: follow, or run'
    : 'To change it, run';
  return `${start}: ${showChanges(left)}`;
}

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
  sides: JobScope,
  from: Table,
  { table, made, history }: Existing,
  wanted: WantedColumn[],
  job: TableJob,
): Promise<SchemaChange[]> {
  const { dialect } = sides.target;
  const follow = job.schemaChanges === 'follow';
  const designed = await designColumns(sides, from, wanted, job);
  const inKey = ({ name }: Column): boolean =>
    table.indexes.some(({ primary, columns }) => primary && columns.includes(name));
  const changes: SchemaChange[] = [];
  const keyOn = ({ name }: Column): ForeignKey | undefined =>
    sides.foreignKeys.find(({ child, parent }) =>
      [child, parent].some((end) => sameTable(end.table, table) && end.columns.includes(name)),
    );
  async function widen(
    before: Column,
    after: Column,
    how: Pick<SchemaChange, 'origin' | 'isFollowable'> & { followed?: boolean },
  ): Promise<void> {
    const statements = await sides.target.read((session) =>
      dialect.copying.widenStatements(session, table, before, after),
    );
    const isRetyped = after.type !== before.type || after.charset !== before.charset;
    const obstacle = isRetyped && !dialect.copying.retypesColumnsOfKeys ? keyOn(before) : undefined;
    const isFollowable = how.isFollowable && !obstacle;
    changes.push({
      followed: follow && isFollowable,
      ...how,
      before,
      after,
      statements,
      obstacle,
      isFollowable,
    });
  }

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
        isFollowable: true,
        followed: follow,
      });
    }
    if (!column || column.generated) continue;
    const wider = ideal && typeFor(each, column, ideal);
    const mayLoosen = !column.nullable && !inKey(column) && !column.autoIncrement;
    const nullable = mayLoosen && (each.readings[0].nullable || mayBecomeNull(each, job));
    const { origin } = each;
    const isTypeFollowable = wider !== undefined && history.hasNewType(origin);
    const isNullFollowable = nullable && history.isNewlyNullable(origin);
    // `zeroDates: to-null` asks for NULLs. So in a table that colcodec made, NOT NULL goes even without `schemaChanges: follow`.
    if (nullable && !follow && made && mayBecomeNull(each, job))
      await widen(column, { ...column, nullable }, { origin, isFollowable: true, followed: true });
    else if (isTypeFollowable || isNullFollowable) {
      const after = { ...(isTypeFollowable ? wider : column), nullable: column.nullable || isNullFollowable };
      await widen(column, after, { origin, isFollowable: true });
    } else if (wider || nullable)
      await widen(
        column,
        { ...(wider ?? column), nullable: column.nullable || nullable },
        { origin, isFollowable: false },
      );
  }
  const named = new Set(wanted.map(({ name }) => findColumn(dialect, table, name)));
  for (const column of table.columns)
    if (!named.has(column) && needsValue(column) && !inKey(column))
      await widen(column, { ...column, nullable: true }, { isFollowable: history.wasFilled(column.name) });
  return changes;
}
