/** What a job records of its source's definition, by which a later run tells what the source has changed since. */
import type { Column, Table } from '../../../db/schema.js';
import { digest } from '../../../ledger/rejects.js';
import type { CopySpec, SourceRecord } from '../kind.js';

const typeOf = ({ type, charset, labels }: Column): string =>
  digest(JSON.stringify([type, charset, labels])).slice(0, 8);

/** Says which differences between the source and the target are the source's doing. Only those are followed. */
export interface SourceHistory {
  hasNewType(column: Column): boolean;
  isNewlyNullable(column: Column): boolean;
  /** Whether this column of the target had a source. */
  wasFilled(name: string): boolean;
  wasUnique(columns: string[]): boolean;
}

/**
 * A table that the job has `made` began as its source was, so every difference is the source's. A job of an earlier
 * release has no record, and followed every difference.
 */
export function sourceHistory(latest: CopySpec | undefined, made: boolean): SourceHistory {
  const record = latest?.source;
  const isAll = made || (latest !== undefined && !record);
  const recorded = ({ name }: Column): SourceRecord['columns'][string] | undefined =>
    record && Object.hasOwn(record.columns, name) ? record.columns[name] : undefined;
  return {
    hasNewType: (column) => isAll || (recorded(column)?.type ?? typeOf(column)) !== typeOf(column),
    isNewlyNullable: (column) => isAll || (column.nullable && recorded(column)?.nullable === false),
    wasFilled: (name) => isAll || latest?.filled?.includes(name) === true,
    wasUnique: (columns) => record?.uniques.some((unique) => isSameSet(unique, columns)) ?? false,
  };
}

export const isSameSet = (a: string[], b: string[]): boolean =>
  a.length === b.length && a.every((name) => b.includes(name));

/** What the target has yet to follow stays as it was recorded, so that a later run can still follow it. */
export function recordSource(
  table: Table,
  earlier: SourceRecord | undefined,
  pending: { columns: string[]; uniques: string[][] },
): SourceRecord {
  const kept = Object.entries(earlier?.columns ?? {}).filter(([name]) => pending.columns.includes(name));
  const now = table.columns.map((column) => [
    column.name,
    { type: typeOf(column), nullable: column.nullable },
  ]);
  return {
    columns: Object.fromEntries([...now, ...kept]) as SourceRecord['columns'],
    uniques: [
      ...table.indexes.filter(({ unique }) => unique).map(({ columns }) => columns),
      ...pending.uniques,
    ],
  };
}
