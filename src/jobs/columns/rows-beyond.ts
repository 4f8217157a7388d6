import { Reader } from '../../db/reading/reader.js';
import type { Control } from '../../engine/control.js';
import type { Range } from '../../ledger/ranges.js';
import type { Plan } from '../../plan/conversion.js';
import { plural } from '../../plural.js';
import { showKey } from '../../rows/warnings.js';

export interface JobEnd {
  /** Rows past the job's last key, which it leaves alone. */
  rowsBeyond: number;
  /** The table's last key when the job began, by column. Null if it had no rows, or the job never began. */
  lastKey: Record<string, string> | null;
}

export function lastKeyOf({ db, source }: Plan, ranges: Range[]): JobEnd['lastKey'] {
  const upto = ranges.at(-1)?.upto;
  return upto ? showKey(db.dialect, source.key, upto) : null;
}

/** Counts the rows past a job's last key, and tells of any. */
export async function reportRowsBeyond(
  control: Control,
  plan: Plan,
  job: number,
  ranges: Range[],
): Promise<JobEnd> {
  const reader = new Reader(plan.db.dialect, { ...plan.source, scope: plan.source.filter });
  const span = { after: ranges.at(-1)?.upto ?? null, upto: null };
  const rowsBeyond = await control.read(plan.db, (session) => reader.count(session, span));
  const lastKey = lastKeyOf(plan, ranges);
  if (rowsBeyond > 0) {
    const key = Object.entries(lastKey ?? {}).map((pair) => pair.join('='));
    control.noticeOnce({
      code: 'ROWS_BEYOND',
      message: `${plural(rowsBeyond, 'row was', 'rows were')} added past job ${job}'s last key${lastKey ? `, ${key.join(' ')}` : ''}, and left unconverted.`,
    });
  }
  return { rowsBeyond, lastKey };
}
