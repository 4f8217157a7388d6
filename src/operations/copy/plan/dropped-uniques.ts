/** The target's unique indexes that its source lacks. They would reject rows that are valid there. */
import { type Column, type Index, type Keyed, namesOf, sameTable, type Table } from '../../../db/schema.js';
import type { Sql } from '../../../db/sql.js';
import type { ColumnMapping } from './mappings.js';
import { isSameSet, type SourceHistory } from './source-record.js';
import type { TableJob } from './table-jobs.js';
import type { JobScope } from './target.js';

export interface DroppedUnique {
  index: Index;
  /** By their names in the source. */
  columns: string[];
  /** The source once had it. If not, it is the target's own, and is never followed. */
  wasDropped: boolean;
  /** They leave a plain index in its place. There are none for a primary key, or where a foreign key needs the index. */
  statements: Sql[];
  followed: boolean;
}

export async function findDroppedUniques(
  { target, foreignKeys }: JobScope,
  { from, to, mappings }: { from: Keyed; to: Table; mappings: ColumnMapping[] },
  history: SourceHistory,
  job: TableJob,
): Promise<DroppedUnique[]> {
  const { copying } = target.dialect;
  async function statementsFor(index: Index, columns: Column[]): Promise<Sql[]> {
    const isReferredTo = foreignKeys.some(
      ({ parent }) => sameTable(parent.table, to) && isSameSet(parent.columns, index.columns),
    );
    if (index.primary || isReferredTo) return [];
    const hasPlain = to.indexes.some((other) => !other.unique && isSameSet(other.columns, index.columns));
    const plain = hasPlain ? undefined : copying.indexStatement(to, index.name, columns, false);
    return [
      plain ?? [],
      await target.read((session) => copying.dropIndexStatement(session, to, index)),
    ].flat();
  }

  const uniques = [
    namesOf(from.key),
    ...from.table.indexes.flatMap(({ unique, columns }) => (unique ? [columns] : [])),
  ];
  const found: DroppedUnique[] = [];
  for (const index of to.indexes.filter(({ unique }) => unique)) {
    const parts = index.columns.flatMap((name) => mappings.find((mapping) => mapping.to.name === name) ?? []);
    const columns = namesOf(parts.map(({ origin }) => origin));
    const isUnique = uniques.some((own) => own.length > 0 && own.every((name) => columns.includes(name)));
    const wasDropped = history.wasUnique(columns);
    if (parts.length < index.columns.length || isUnique || !(wasDropped || index.ordered)) continue;
    const statements = await statementsFor(
      index,
      parts.map((mapping) => mapping.to),
    );
    const followed = wasDropped && job.schemaChanges === 'follow' && statements.length > 0;
    found.push({ index, columns, wasDropped, statements, followed });
  }
  return found;
}
