import type { EarlyEnd } from '../../engine/control.js';
import type { ErrorCode } from '../../errors.js';
import type { Counts, RowCount } from '../../ledger/counts.js';
import type { TableJob } from './plan/table-jobs.js';

export interface CopiedTable {
  from: string;
  to: string;
  /** Null in a dry run of a new job, and for a table that the run did not reach. */
  job: string | null;
  /** A table is `refused` before any write to it, and `skipped` if another's error ended the run first. */
  status: 'done' | EarlyEnd | 'refused' | 'failed' | 'skipped';
  mode: 'upsert' | 'replace';
  /** Whether it read all rows, and not just those since the watermark. */
  full: boolean;
  /** Whether the target table was made, or in a dry run would be. */
  created: boolean;
  /** Rows inserted or updated. */
  copied: number;
  /** Rows that the target already had. */
  unchanged: number;
  /** Rows deleted because the source no longer has them. For `replace`, how many fewer there are than before. */
  deleted: number;
  /** Cells encoded or decoded. */
  converted: number;
  /** Rows left out or left behind, which the next run tries again. */
  rejected: number;
  /** Rows that a trigger of the target changed as they were written. */
  altered: number;
  watermark?: string;
  /** The watermark in ISO 8601, if it is a time. */
  watermarkAt?: string;
  error?: { code: ErrorCode; message: string };
}

export interface CopyResult {
  name: string;
  /** `failed` if any table was refused or failed. */
  status: 'done' | EarlyEnd | 'failed';
  /** Sums over the tables. */
  copied: number;
  deleted: number;
  converted: number;
  rejected: number;
  tables: CopiedTable[];
}

export function unreachedTable({ from, to, mode = 'upsert' }: TableJob): CopiedTable {
  const counts = { copied: 0, unchanged: 0, deleted: 0, converted: 0, rejected: 0, altered: 0 };
  return { from, to, job: null, status: 'skipped', mode, full: false, created: false, ...counts };
}

export function sumUp(name: string, tables: CopiedTable[], earlyEnd?: EarlyEnd): CopyResult {
  const sum = (field: 'copied' | 'deleted' | 'converted' | 'rejected'): number =>
    tables.reduce((total, table) => total + table[field], 0);
  const some = (status: EarlyEnd): boolean =>
    earlyEnd === status || tables.some((table) => table.status === status);
  if (earlyEnd) for (const table of tables) if (!table.error) table.status = earlyEnd;
  const failed = tables.some(({ error }) => error);
  return {
    name,
    status: some('interrupted') ? 'interrupted' : failed ? 'failed' : some('stopped') ? 'stopped' : 'done',
    copied: sum('copied'),
    deleted: sum('deleted'),
    converted: sum('converted'),
    rejected: sum('rejected'),
    tables,
  };
}

/** Rejects do not add up, since a later stage may deal with those of an earlier one. */
export function addToResult(result: CopiedTable, counts: Counts<RowCount>): void {
  for (const name of ['copied', 'unchanged', 'deleted', 'converted', 'altered'] as const)
    result[name] += counts[name] ?? 0;
}

/** For a run that was made again after a reconnect. What the server had lost is counted once. */
export function afterEarlierTry(table: CopiedTable, earlier: CopiedTable | undefined): CopiedTable {
  if (!earlier) return table;
  const most = (name: 'copied' | 'deleted' | 'converted' | 'altered'): number =>
    Math.max(table[name], earlier[name]);
  return {
    ...table,
    ...{
      copied: most('copied'),
      deleted: most('deleted'),
      converted: most('converted'),
      altered: most('altered'),
    },
    unchanged: earlier.status === 'done' ? earlier.unchanged : table.unchanged,
    full: table.full || earlier.full,
    created: table.created || earlier.created,
  };
}
