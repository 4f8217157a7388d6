import type { Key } from '../../db/schema.js';
import type { Context } from '../../jobs/context.js';
import type { JobRecord } from '../../jobs/record.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { TableClaims } from './claims.js';
import type { CopyPlan } from './plan/plan.js';
import type { CopiedTable } from './result.js';
import type { CopiedRow } from './rows.js';

/** One table during one run. Each stage of the run reads this, and adds what it has done. */
export interface TableRun {
  /** On the target. */
  readonly context: Context;
  readonly claims: TableClaims;
  readonly ledger: Ledger;
  /** Whether all reads of the source table see one instant. */
  readonly isHeldStill: boolean;
  readonly dryRun: boolean;
  readonly full: boolean;
  readonly result: CopiedTable;
  /** Planned again once the table has been made or altered. */
  plan: CopyPlan;
  /** The job that holds its rejects, once that has begun. Never set in a dry run. */
  record?: JobRecord;
  /** A digest of the conversions of its source columns. */
  conversions?: string;
  /** It is loaded beside other tables, each of which has one worker. */
  isSideBySide?: boolean;
  /** Whether its rows have passed the checks that read them all. */
  isChecked?: boolean;
  /** The target lacks rows that the job it has resumed had passed. */
  lacksRows?: boolean;
  /** Whether the types of either side differ from those of the previous run. */
  reshaped?: boolean;
  /** The target rows that are still to be deleted, and their keys if they were few enough to hold. */
  extra?: { count: number; keys?: Key[] };
  /** The columns that a trigger was seen to change. */
  readonly alteredColumns: Set<string>;
  /** The source's columns in which a data: URI was seen to lose its media type. */
  readonly columnsLosingMediaTypes: Set<string>;
}

export function noteLostMediaTypes({ columnsLosingMediaTypes }: TableRun, rows: CopiedRow[]): void {
  for (const { losingMediaTypes, problems } of rows)
    if (losingMediaTypes && !problems) for (const name of losingMediaTypes) columnsLosingMediaTypes.add(name);
}
